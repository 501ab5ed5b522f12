"""Contrasts, standardized curves and subgroups meet the four kinds of check."""

import functools

import numpy as np
import pandas as pd
import pytest
from crossings import EFFECT, Design, in_pieces, in_unit, repeated, survival
from estimators import (
    DESIGNS,
    METHODS,
    SEEDED,
    TIMES,
    assert_close,
    curve_answers,
    quietly,
)
from montecarlo import Z, share_error
from test_same_data import SIMULATION, SOLVER

from fidsurv import CoxRankFitter
from fidsurv.statistics import compare, subgroup_effects

CROSSED = [
    pytest.param(x, marks=[pytest.mark.slow] * (k > 1)) for k, x in enumerate(DESIGNS["cox"])
]
across = pytest.mark.parametrize("design", CROSSED, ids=str)


def subgroups(table):
    names = {"entry": "entry_col", "weights": "weights_col", "clusters": "cluster_col"}
    options = {names.get(x, x): x for x in (*names, "strata") if x in table}
    options |= {"lower_bound_col": "lower", "upper_bound_col": "upper", "formula": "x + g"}
    table, method = table.assign(half=table.successes % 2), "fit_interval_censoring"
    fitter = CoxRankFitter(**SEEDED)
    return subgroup_effects(fitter, table, "x", "half", fit_method=method, **options).summary


@quietly
def answers(table, over=None, unit=1.0, x_unit=1.0):
    fit = METHODS["cox"].fit(table)
    curves = fit.standardized_curves(
        "g", [*"bc"], over=table if over is None and "entry" in table else over
    )
    found = curve_answers(curves["b"], unit)
    window = TIMES[0] * unit, TIMES[1] * unit
    effects = compare(curves["b"], curves["c"], window=window).at(TIMES * unit).to_numpy()
    found |= {f"difference at {t:g}": row[:3] for t, row in zip(TIMES, effects, strict=True)}
    contrast = fit.contrast({"g": "b", "x": x_unit}, {"g": "c", "x": 0})
    found["contrast"] = contrast.iloc[0, [0, 3, 4]].to_numpy()
    return pd.DataFrame(found, ["estimate", "lower", "upper"]).T


@functools.cache
def answers_to(design):
    return answers(design.table())


@across
def test_another_order_other_units_and_repeated_rows(design):
    table = repeated(design.table()) if design.weights else design.table()
    table = in_unit(table, 2.0**-400).sample(frac=1, random_state=0).iloc[:, ::-1]
    found = answers(table.assign(x=table.x * 2.0**20), unit=2.0**-400, x_unit=2.0**20)
    # Clusters of repeated rows get other multipliers than clusters of counts.
    is_redrawn = (found.index != "contrast") & design.weights & design.clusters
    assert_close(found[~is_redrawn], answers_to(design), SOLVER)
    assert_close(found[is_redrawn], answers_to(design), SIMULATION)
    assert found.query("not lower <= estimate <= upper").empty


def test_another_reference_level_and_rows_cut_into_pieces():
    design = Design(weights=True, strata=True)
    pieces = in_pieces(design.table()).astype({"g": pd.CategoricalDtype([*"cba"])})
    assert_close(answers(pieces, design.table()), answers_to(design), SIMULATION)


@pytest.mark.parametrize("design", [x for x in DESIGNS["aft"] if x.weights][:2], ids=str)
@quietly
def test_a_time_ratio_of_reordered_and_repeated_rows_in_other_units(design):
    other = in_unit(repeated(design.table()), 2.0**-400).sample(frac=1, random_state=0)
    found, expected = (
        METHODS["aft"].fit(table).contrast({"x": x_unit}, {"x": 0}).iloc[:, [0, 3, 4]]
        for table, x_unit in [(other.assign(x=other.x * 2.0**20), 2.0**20), (design.table(), 1)]
    )
    names = ["estimate", "lower", "upper"]
    assert_close(found.set_axis(names, axis=1), expected.set_axis(names, axis=1), SOLVER)


def test_each_row_is_its_own_cluster():
    table = Design(n=300).table()
    assert_close(answers(table.assign(clusters=table.index)), answers(table), SIMULATION)


@pytest.mark.parametrize("design", CROSSED[::3], ids=str)
@quietly
def test_subgroups_of_reordered_and_repeated_rows(design):
    table = design._replace(n=2 * design.n).table()
    other = (repeated(table) if design.weights else table).sample(frac=1, random_state=0)
    found, expected = (subgroups(x).rename(columns={"ratio": "estimate"}) for x in (other, table))
    assert_close(*(np.log(x[["estimate", "lower", "upper"]]) for x in (found, expected)), SOLVER)
    others = ["n", "events", "p_interaction"]
    np.testing.assert_allclose(found[others], expected[others], rtol=SOLVER)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design", [Design(strata=True), Design("interval", clusters=True)], ids=str
)
def test_large_samples_find_the_truth(design):
    found = answers(design._replace(n=2000).table())
    x = np.random.default_rng(0).normal(size=(200_000, 1))
    b, c = (survival(TIMES, EFFECT * (x + k)).mean(axis=0) for k in (1, 0))
    found, truth = found.drop("curve mean"), np.r_[b, b - c, 2 * EFFECT]
    assert (np.abs(found.estimate - truth) < Z * (found.upper - found.lower) / 3.92).all()
    assert (found.upper - found.lower).drop("contrast").max() < 0.15


@pytest.mark.slow
@quietly
def test_a_true_null_of_no_interaction_is_rejected_at_about_its_level():
    runs = 60
    p_values = np.array([subgroups(Design().table(k)).p_interaction.iloc[1] for k in range(runs)])
    for level in (0.05, 0.5):
        assert abs(np.mean(p_values < level) - level) < share_error(level, runs)
