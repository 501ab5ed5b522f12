"""Someone who sees only the output knows what it shows."""

import pytest
from cases import ALL, BINOMIAL, COMPETING, INTERVAL, POSSIBILITY, RIGHT, STATUS, across

from fidsurv import Estimate
from fidsurv.statistics import compare

LONG = "a long label " * 12


@pytest.fixture
def printed(capsys):
    def text(fit):
        fit.print_summary()
        return capsys.readouterr().out

    return text


@across(ALL)
def test_a_summary_fits_the_page_and_says_what_its_numbers_are(case, printed):
    text = printed(case.fit(label=LONG))
    assert max(map(len, text.splitlines())) <= 100
    what = {"binomial": "the distribution of rates", "poisson": "the distribution of rates"}
    what |= {"competing": "cumulative incidence of cause 1", "possibility": "parameters"}
    assert f"table of = {what.get(case.name.split('-')[0], 'survival')}" in text
    assert "exact" not in text


def test_events_are_counted_and_medians_have_limits(printed):
    assert " events = 7\n" in printed(RIGHT.fit())
    assert " events = 10\n" in printed(INTERVAL.fit())
    assert "of them interval-censored = 7\n" in printed(INTERVAL.fit())
    for fit in (POSSIBILITY.fit(), STATUS.fit()):
        median = fit.quantile_interval()
        assert f"median = {median.estimate:.4g} ({median.lower:.4g} to " in printed(fit)
    assert "given survival to = 2\n" in printed(RIGHT.fit().given_survival_to(2))


def test_a_median_beyond_follow_up_is_not_reached(printed):
    fit = RIGHT.fit([5] * 10, [0] * 10)
    assert "median = not reached (5 to not reached)" in printed(fit)
    assert fit.median_survival_time_ == float("inf")


@pytest.mark.parametrize(
    ("case", "what"),
    [
        (RIGHT, "survival"),
        (COMPETING, "cumulative incidence of cause 1"),
        (BINOMIAL, "share of rates above theta"),
    ],
)
def test_a_comparison_says_which_group_is_subtracted(case, what):
    assert f"{what} in drug minus placebo\n" in repr(
        compare(case.fit(label="drug"), case.fit(label="placebo"))
    )
    assert max(map(len, repr(compare(*[case.fit(label=LONG)] * 2)).splitlines())) <= 100


def test_an_estimate_prints_a_few_digits():
    assert (
        repr(Estimate(22796.9504, 1 / 3, float("inf")))
        == "Estimate(estimate=22797, lower=0.3333, upper=inf)"
    )
