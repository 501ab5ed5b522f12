"""Large samples find the truth, and a true null is rejected at about its level."""

import numpy as np
import pytest
from crossings import EFFECT, Design, in_pieces, survival
from estimators import CURVES, METHODS, OF_RISKS, REGRESSIONS, ROWS, TIMES, across, answers, quietly
from lifelines import KaplanMeierFitter
from montecarlo import Z, share_error
from scipy.stats import norm

pytestmark = pytest.mark.slow
# Rounding moves the truth between whole times, and no smooth model has it.
WHOLE = TIMES % 2 == 0


def assert_near(found, truth):
    errors = (found.upper - found.lower) / 3.92
    assert (np.abs(found.estimate - truth) < Z * errors).all(), found.assign(truth=truth)


def is_true_to_the_model(name, design):
    return (
        "counted" not in name
        and not design.eventless
        and not (design.ties and name not in ("right", "incidence"))
    )


@across(lambda name, design: name in CURVES and is_true_to_the_model(name, design), 3)
def test_a_curve_is_near_the_truth_and_no_wider_than_it_need_be(name, design):
    table = design._replace(n=3000, weights=False).table(effect=0)
    found = answers(name, table).iloc[: len(TIMES)]
    truth = {"incidence": (1 - survival(TIMES)) / 2}.get(name, survival(TIMES))
    if name in ("binomial", "poisson"):
        truth = (np.random.default_rng(0).beta(3, 5, (100_000, 1)) < TIMES / 20).mean(axis=0)
    assert_near(found[WHOLE], truth[WHOLE])
    if design.censoring == "right" and name in ("right", "interval"):
        peer = KaplanMeierFitter().fit(table.lower, table.cause > 0, TIMES, table.get("entry"))
        usual = np.ptp(peer.confidence_interval_.to_numpy(), axis=1)
        assert ((found.upper - found.lower) < 1.25 * usual).all()


@across(lambda name, design: name in REGRESSIONS and is_true_to_the_model(name, design), 3)
def test_a_regression_is_near_the_truth(name, design):
    effect = EFFECT * (name != "fine-gray")  # both kinds of hazard cannot be proportional
    found = answers(name, design._replace(n=3000, weights=False).table(effect=effect))
    assert_near(found.loc[["x"]], -effect / 1.3 if name == "aft" else effect)
    for k, row in ROWS.iterrows():
        for kind in ("row", "prediction"):
            truth = survival(TIMES, effect * (row.x + (row.g == "b")))
            truth = (1 - truth) / 2 if name in OF_RISKS else truth
            assert_near(found.loc[[f"{kind} {k} at {t:g}" for t in TIMES]], truth)


def one_group_enters_later(table):
    start = np.where(table.g == "a", 5.0, 0)
    return table.assign(entry=np.maximum(table.get("entry", 0), start))[table.lower > start]


def few_are_exposed(table):
    lower = np.minimum(table.lower, 2.5)
    upper = np.where(table.upper > 2.5, np.inf, table.upper)
    return table.assign(lower=lower, upper=upper, g=np.where(table.index < 10, "a", "b"))


def in_waves(table):
    """A change of the time scale, which keeps hazards proportional, crowds the events."""
    rng = np.random.default_rng(table.successes.tolist())
    hazards = rng.exponential(size=len(table)) / np.exp(EFFECT * (table.x + (table.g == "b")))
    times = np.interp(hazards, [0, 0.01, 0.5, 0.52, 1.2, 1.22, 3], [0, 1, 1.5, 5, 5.5, 9, 9.5])
    gaps = rng.uniform(0.5, 2.5, len(table))
    lower = gaps * np.floor(times / gaps)
    return table.assign(lower=lower, upper=lower + gaps)


def p_of(result):
    return result.p_value


def p_of_g(fit):
    return fit.log_likelihood_ratio_test("g").p_value


def p_of_drift(fit):
    return fit.proportional_hazard_test().p["x"]


NULLS = {
    "logrank": ("logrank", Design(entry="open", n=300), one_group_enters_later, p_of),
    "wilcoxon": ("wilcoxon", Design(entry="late", n=300), one_group_enters_later, p_of),
    "gray": ("gray", Design(n=600), one_group_enters_later, p_of),
    "compare": ("compare", Design(entry="late", n=100), in_pieces, p_of),
    "robust": ("cox", Design(clusters=True, n=200), few_are_exposed, p_of_g),
    "waves": ("cox", Design(n=2000), in_waves, p_of_drift),
}


@pytest.mark.parametrize("null", NULLS)
@quietly
def test_a_true_null_is_rejected_at_about_its_level(null):
    (name, design, change, p_value), runs = NULLS[null], 150
    tables = (design.table(seed, EFFECT * (null == "waves")) for seed in range(runs))
    p_values = np.array([p_value(METHODS[name].fit(change(table))) for table in tables])
    assert np.mean(p_values < 0.05) < 0.05 + share_error(0.05, runs)
    assert np.mean(p_values < 0.5) > 0.5 - 2 * share_error(0.5, runs)
    assert p_values.min() > norm.sf(Z)
