"""Options that need more than a line in METHODS: many terms, and standardized incidences."""

import numpy as np
import pandas as pd
import pytest
from crossings import Design, in_pieces, in_unit, repeated, survival
from estimators import METHODS, SEEDED, TIMES, assert_close, curve_answers, quietly
from montecarlo import Z
from test_same_data import SIMULATION, SOLVER

from fidsurv import CauseSpecificCoxFitter, FineGrayFitter
from fidsurv._core.likelihood.chords import MANY_TERMS

NOISE = [f"z{k}" for k in range(MANY_TERMS)]
UNIT = 2.0**-30
WIDE = [
    ("cox", Design(ties=True, entry="open", weights=True, strata=True, skewed=True)),
    ("cox", Design(entry="late", eventless=True)),
    ("fine-gray", Design(ties=True, weights=True, eventless=True)),
    ("cox", Design("interval", ties=True, weights=True)),
    ("aft", Design(entry="late", weights=True)),
]
RISKS = [
    (CauseSpecificCoxFitter, Design(ties=True, weights=True, strata=True)),
    (CauseSpecificCoxFitter, Design(clusters=True, eventless=True, skewed=True)),
    (FineGrayFitter, Design(ties=True, weights=True, strata=True)),
    (FineGrayFitter, Design(strata=True, clusters=True, eventless=True, skewed=True)),
]


def in_another_form(table):
    """Repeated rows in another order, with other units of time and of x."""
    table = repeated(table) if "weights" in table else table
    table = in_unit(table, UNIT).sample(frac=1, random_state=0).iloc[:, ::-1]
    return table.assign(x=table.x * 2.0**20)


def wide_table(design):
    """With fewer events, Firth's penalty bends too much for the shortcuts to be taken."""
    table = design._replace(n=1000).table()
    noise = np.random.default_rng(1).normal(size=(len(table), len(NOISE)))
    return table.join(pd.DataFrame(noise, columns=NOISE))


@quietly
def coefficients(name, table, x_unit=1.0):
    summary = METHODS[name].fit(table, " + ".join(["x", "g", *NOISE])).summary
    summary = summary.set_axis(summary.index.get_level_values(-1)).loc[["x", *NOISE]]
    found = summary.iloc[:, [0, 3, 4]].set_axis(["estimate", "lower", "upper"], axis=1)
    assert ((summary.p < 0.05) == ((found.lower > 0) | (found.upper < 0))).all()
    return found.mul(np.where(found.index == "x", x_unit, 1), axis=0)


@pytest.mark.parametrize(("name", "design"), WIDE, ids=str)
def test_many_terms_in_another_form(name, design):
    table = wide_table(design)
    found = coefficients(name, in_another_form(table), 2.0**20)
    assert_close(found, coefficients(name, table), SOLVER)


def test_many_terms_with_rows_cut_into_pieces_and_another_reference_level():
    table = wide_table(Design(weights=True, strata=True))
    pieces = in_pieces(table).astype({"g": pd.CategoricalDtype([*"cba"])})
    assert_close(coefficients("cox", pieces), coefficients("cox", table), SOLVER)


@quietly
def standardized(fitter, table, unit=1.0):
    """Fine and Gray's model takes the strata as those of its censoring."""
    names = {"weights": "weights_col", "clusters": "cluster_col"}
    names["strata"] = "censoring_strata" if fitter is FineGrayFitter else "strata"
    options = {argument: name for name, argument in names.items() if name in table}
    fit = fitter(**SEEDED).fit(table, "lower", "cause", 1, formula="x + g", **options)
    curve = fit.standardized_curves("g", ["b"])["b"]
    each = fit.predict_cumulative_incidence(table.assign(g="b"), TIMES * unit)
    mean = np.average(each, axis=1, weights=table.get("weights"))
    np.testing.assert_allclose(curve.predict(TIMES * unit), mean, atol=1 / len(table))
    return pd.DataFrame(curve_answers(curve, unit), ["estimate", "lower", "upper"]).T


@pytest.mark.parametrize(("fitter", "design"), RISKS, ids=lambda x: getattr(x, "__name__", str(x)))
def test_a_standardized_incidence_in_another_form(fitter, design):
    found = standardized(fitter, in_another_form(design.table()), UNIT)
    assert_close(found, standardized(fitter, design.table()), SOLVER)
    assert found.query("not lower <= estimate <= upper").empty


def test_one_stratum_of_censoring_is_none():
    table = Design(ties=True, weights=True).table()
    found = standardized(FineGrayFitter, table.assign(strata=0))
    assert_close(found, standardized(FineGrayFitter, table), SOLVER)


@pytest.mark.parametrize("fitter", [CauseSpecificCoxFitter, FineGrayFitter])
def test_a_standardized_incidence_when_each_row_is_its_own_cluster(fitter):
    table = Design(strata=True, n=300).table()
    found = standardized(fitter, table.assign(clusters=table.index))
    assert_close(found, standardized(fitter, table), SIMULATION)


@pytest.mark.slow
@pytest.mark.parametrize("fitter", [CauseSpecificCoxFitter, FineGrayFitter])
def test_a_standardized_incidence_finds_the_truth_when_censoring_goes_by_stratum(fitter):
    table = Design(strata=True, n=3000).table(effect=0)
    ends = np.random.default_rng(1).uniform(0, 14, len(table))
    lost = (table.strata == 1) & (ends < table.lower)
    table = table.assign(lower=table.lower.mask(lost, ends), cause=table.cause.mask(lost, 0))
    found = standardized(fitter, table).drop("curve time lost")
    widths = found.upper - found.lower
    assert (np.abs(found.estimate - (1 - survival(TIMES)) / 2) < Z * widths / 3.92).all()
    assert widths.max() < 0.1


def after_a_thin_start(fitter, n):
    """Four early entrants have two events, of different causes, before the others arrive."""
    table = Design(entry="late", n=n).table()
    table[["entry", "lower"]] += 10
    table.loc[:3, ["entry", "lower", "cause"]] = [[0, 2, 2], [0, 5, 1], [0, 20, 0], [0, 20, 0]]
    return fitter.fit(table, "lower", "cause", 1, formula="x + g", entry_col="entry"), table


@pytest.mark.parametrize("n", [1000, 4000])
@quietly
def test_a_standardized_incidence_keeps_the_order_of_large_early_jumps(n):
    fit, table = after_a_thin_start(CauseSpecificCoxFitter(**SEEDED), n)
    times, over = np.r_[3, 5, 10 + TIMES], table.head(200)
    mean = fit.predict_cumulative_incidence(over.assign(g="b"), times).mean(axis=1)
    curve = fit.standardized_curves("g", ["b"], over=over)["b"]
    np.testing.assert_allclose(curve.predict(times), mean, atol=1 / n)

    def limits(curve):
        return curve.confidence_interval_at_times(times).assign(estimate=curve.predict(times))

    alike = fit.standardized_curves("g", ["b"], over={"x": [0, 1e-6]})["b"]
    assert_close(limits(alike), limits(fit.curve_for({"x": 0, "g": "b"})), SOLVER)


@pytest.mark.parametrize("fitter", [CauseSpecificCoxFitter, FineGrayFitter])
def test_a_standardized_incidence_follows_rows_that_fail_at_the_first_events(fitter):
    table = Design(n=2000).table()
    fit = fitter(**SEEDED).fit(table, "lower", "cause", 1, formula="x + g")
    over = table.head(100).assign(x=np.linspace(-15, 15, 100), g="b")
    times = np.sort(table.lower[table.cause > 0])[:30]
    mean = fit.predict_cumulative_incidence(over, times).mean(axis=1)
    curve = fit.standardized_curves("g", ["b"], over=over)["b"]
    np.testing.assert_allclose(curve.predict(times), mean, atol=1 / len(table))
