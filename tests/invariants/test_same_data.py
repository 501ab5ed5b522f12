"""The same data in another form give the same answer, and a harmless change moves it little."""

import numpy as np
import pandas as pd
import pytest
from crossings import (
    FEATURES,
    Design,
    in_pieces,
    in_unit,
    one_enters_just_after_0,
    one_narrow_interval,
    repeated,
)
from estimators import (
    DRAWS,
    METHODS,
    REGRESSIONS,
    across,
    answers,
    answers_to,
    assert_close,
    quietly,
)
from montecarlo import Z
from scipy.stats import norm

# Forms that use the same random numbers differ only by the searches' tolerances.
SOLVER = 0.01
# Others differ by the error of two 2.5% quantiles of the draws, over the interval's width.
SIMULATION = Z * np.sqrt(2 * 0.025 * 0.975 / DRAWS) / norm.pdf(1.96) / 3.92
# A change of method may move an answer by one standard error.
METHOD = 0.25


def takes_entry(name, design):
    method = METHODS[name]
    return "entry" in method.features and method.serves(design._replace(entry="late"))


def assert_alike(found, expected, name, switches):
    """Cox's curves for interval rows have another sampler than those for durations, and a third
    after late entry. Across such a switch their limits are not the same quantity."""
    if name != "cox" or not switches:
        return assert_close(found, expected, METHOD if switches else SIMULATION)
    is_curve = found.index.str.startswith(("row", "prediction"))
    assert_close(found[~is_curve], expected, METHOD)
    both = found[is_curve].join(expected.add_suffix("_0"))
    assert both.query("not (lower_0 <= estimate <= upper_0 and lower <= estimate_0 <= upper)").empty
    assert 0.5 < both.eval("upper - lower").mean() / both.eval("upper_0 - lower_0").mean() < 2
    return None


@across(takes_entry)
def test_rows_cut_into_pieces(name, design):
    found = answers(name, in_pieces(design.table()))
    switches = name == "cox" and design.censoring != "right"
    assert_alike(found, answers_to(name, design), name, switches)


@across(lambda name, design: design.weights)
def test_weights_against_repeated_rows(name, design):
    found, expected = answers(name, repeated(design.table())), answers_to(name, design)
    # Clusters are numbered by the rows that they hold, so these two forms get other multipliers.
    is_redrawn = found.index.str.startswith(("row", "prediction")) & design.clusters
    assert_close(found[~is_redrawn], expected, SOLVER)
    assert_close(found[is_redrawn], expected, SIMULATION)


@across(lambda name, design: "eventless" in METHODS[name].features)
def test_another_reference_level(name, design):
    table = design.table()
    table["g"] = pd.Categorical(table.g, [*"bca"])
    assert_close(answers(name, table), answers_to(name, design), SIMULATION)


@across()
def test_another_order_and_other_units(name, design):
    units = {"unit": 2.0**-400} | ({"x_unit": 2.0**20} if name in REGRESSIONS else {})
    table = in_unit(design.table(), units["unit"]).sample(frac=1, random_state=0).iloc[:, ::-1]
    table["x"] *= units.get("x_unit", 1)
    assert_close(answers(name, table, **units), answers_to(name, design), SOLVER)


@pytest.mark.parametrize("name", ["cox", "plain cox"])
@pytest.mark.parametrize("trend", [-20, 20])
@quietly
def test_a_covariate_whose_origin_moves_with_time(name, trend):
    table = in_pieces(Design(ties=True).table())
    plain, moved = (
        METHODS[name].fit(table.assign(x=table.x + k * table.entry)) for k in (0, trend)
    )
    pd.testing.assert_frame_equal(moved.summary, plain.summary, rtol=1e-3)
    for kind in ("martingale", "score"):
        found, expected = (fit.compute_residuals(kind=kind) for fit in (moved, plain))
        pd.testing.assert_frame_equal(found, expected, atol=1e-5)


@across(takes_entry)
def test_one_row_enters_just_after_0(name, design):
    table = one_enters_just_after_0(design.table())
    switches = name == "cox" and design.censoring != "right" and not design.entry
    assert_alike(answers(name, table), answers_to(name, design), name, switches)


@across(
    lambda name, design: (
        design.censoring == "right"
        and "censoring" in METHODS[name].features
        and METHODS[name].serves(design._replace(censoring="interval"))
    )
)
def test_one_exact_time_becomes_a_narrow_interval(name, design):
    table = one_narrow_interval(design.table())
    assert_alike(answers(name, table), answers_to(name, design), name, True)


@across(lambda name, design: name == "cox" and design.clusters and not design.weights)
@quietly
def test_each_row_is_its_own_cluster(name, design):
    table, fit = design.table().drop(columns="clusters"), METHODS[name].fit
    clustered, robust, plain = (
        fit(table.assign(clusters=table.index)).summary,
        fit(table, robust=True).summary,
        fit(table).summary,
    )
    pd.testing.assert_frame_equal(clustered, robust)
    # The rows are independent, so the sandwich has no ground to find much more than the profile.
    assert (norm.isf(robust.p / 2) < 1.5 * norm.isf(plain.p / 2) + 0.5).all()


SWITCHES = [
    ("right", Design(n=2000)),
    ("right", Design(entry="open", n=2000)),
    ("incidence", Design(entry="late", n=2000)),
    ("cox", Design(n=2000)),
    ("cox", Design("interval", n=150)),
    ("parametric", Design(n=199)),
    ("parametric", Design("interval", n=260)),
    pytest.param("logrank", Design(n=20_000), marks=pytest.mark.slow),
    pytest.param("wilcoxon", Design(ties=True, n=20_000), marks=pytest.mark.slow),
]


@pytest.mark.parametrize(("name", "design"), SWITCHES, ids=str)
def test_one_more_row_crosses_a_switch_of_method(name, design):
    table = design._replace(n=design.n + 1).table(effect=0)
    assert_close(answers(name, table), answers(name, table.head(design.n)), SIMULATION)


@pytest.mark.parametrize("name", REGRESSIONS)
@pytest.mark.parametrize("formula", ["scale(x)", "bs(x, df=4)", "poly(x, 2)"])
def test_a_formula_learns_from_every_row_of_a_long_table(name, formula):
    table = Design(skewed=True, n=600).table()
    twice, once = pd.concat([table] * 2), table.assign(weights=2)
    fits = [METHODS[name].fit(rows, formula) for rows in (twice, once)]
    np.testing.assert_allclose(fits[0].coef_, fits[1].coef_, rtol=1e-6)


@pytest.mark.parametrize("name", [x for x in METHODS if "censoring" in METHODS[x].features])
def test_a_crossing_that_a_method_cannot_serve_is_refused(name):
    entries = FEATURES["entry"] if "entry" in METHODS[name].features else [""]
    designs = [Design(kind, entry=x) for kind in ("right", "interval", "status") for x in entries]
    for design in designs:
        if not METHODS[name].serves(design):
            with pytest.raises((TypeError, ValueError), match=r"entry|Fitter"):
                METHODS[name].fit(design.table())


@quietly
def test_two_events_that_hardly_show_the_shape_still_give_limits():
    """A plain profile likelihood has roots of 1.2 and 1.1 at -5 and 5, and 3.6 and 4.4 at 1,000."""
    table = Design("status", entry="open", eventless=True, skewed=True).table()
    _, lower, upper = answers("aft", table).loc["x"]
    assert -1000 < lower < -5
    assert 5 < upper < 1000
