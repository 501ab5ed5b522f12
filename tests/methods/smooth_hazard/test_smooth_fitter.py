"""What SmoothHazardFitter answers, and that the form of the data does not change it."""

import os
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from montecarlo import Z, share_error
from scipy import stats

from fidsurv import IntervalFiducialFitter, RightCensoredFiducialFitter, SmoothHazardFitter
from fidsurv.exceptions import LimitError, NoEstimateError, StatisticalWarning
from fidsurv.simulation import SCENARIOS, Scenario, coverage_study
from fidsurv.statistics import compare, goodness_of_fit

TIMES = np.linspace(0.5, 8, 16)
LOWER, UPPER = SCENARIOS["interval-some-exact"].sample(200, 0).to_numpy().T


def smooth(seed=0):
    return SmoothHazardFitter(random_state=seed, n_jobs=1)


def table(fit, times=TIMES):
    return np.c_[fit.predict(times), fit.confidence_interval_at_times(times)]


@pytest.fixture(scope="module")
def fit():
    return smooth().fit(LOWER, UPPER)


def test_no_estimate_depends_on_the_seed(fit):
    def estimates(seed):
        a, b = smooth(seed).fit(LOWER, UPPER), smooth(seed).fit(2 * LOWER, 2 * UPPER)
        effect = compare(a, b)
        found = [a.restricted_mean(6), a.quantile_interval(), effect.quantile_difference()]
        found += [effect.restricted_mean_difference(6), effect.restricted_mean_ratio(6)]
        curves = a.predict(TIMES), a.given_survival_to(2).predict(TIMES), effect.difference.estimate
        return np.r_[[x.estimate for x in found], a.hazard_at_times(TIMES), *curves]

    np.testing.assert_allclose(estimates(1), estimates(2), atol=1e-12)
    assert not np.allclose(table(fit), table(smooth(1).fit(LOWER, UPPER)))


@pytest.mark.parametrize("rounded", [False, True])
def test_rows_cut_into_pieces_give_the_same_fit(rounded):
    lower, upper = np.ceil([LOWER, UPPER]) if rounded else (LOWER, UPPER)
    cuts = lower * np.random.default_rng(0).random(200)
    pieces = np.r_[cuts, lower], np.r_[np.full(200, np.inf), upper]
    cut = smooth().fit(*pieces, entry=np.r_[np.zeros(200), cuts])
    np.testing.assert_allclose(table(cut), table(smooth().fit(lower, upper)), atol=1e-7)


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_the_unit_of_time_does_not_matter(fit, unit):
    other = smooth().fit(LOWER * unit, UPPER * unit)
    np.testing.assert_allclose(table(other, TIMES * unit), table(fit), atol=1e-7)
    hazard = other.hazard_at_times(TIMES * unit) * unit
    np.testing.assert_allclose(hazard, fit.hazard_at_times(TIMES), rtol=1e-6)


def test_harmless_changes_move_it_little(fit):
    late = smooth().fit(LOWER, UPPER, entry=1e-9 * (np.arange(200) == LOWER.argmin()))
    np.testing.assert_allclose(table(late), table(fit), atol=1e-4)
    for width in (1e-14, 1e-4):
        narrow = smooth().fit(LOWER, UPPER + width * (np.arange(200) == (LOWER == UPPER).argmax()))
        np.testing.assert_allclose(table(narrow), table(fit), atol=1e-4)


def test_the_answers_agree_with_each_other(fit):
    fine = np.linspace(0, 8, 4001)
    for curve in (fit, fit.given_survival_to(2)):
        total = curve.cumulative_hazard_at_times(8).item()
        assert np.trapezoid(curve.hazard_at_times(fine), fine) == pytest.approx(total, rel=0.005)
        assert curve.predict(8) == pytest.approx(np.exp(-total))
        area = np.trapezoid(curve.predict(fine), fine)
        assert curve.restricted_mean(8).estimate == pytest.approx(area, rel=1e-5)
        median = list(vars(curve.quantile_interval()).values())
        np.testing.assert_allclose(np.diag(table(curve, median)), 0.5, atol=1e-3)
    np.testing.assert_allclose(
        curve.predict(fine[1000:]) * fit.predict(2), fit.predict(fine[1000:]), atol=1e-3
    )
    np.testing.assert_allclose(np.exp(-fit.cumulative_hazard_), fit.survival_function_)


def test_it_does_not_extrapolate():
    last = np.where(np.isfinite(UPPER), UPPER, LOWER).max()
    fit = smooth().fit(LOWER, UPPER, timeline=[last, last + 1])
    at_the_end, beyond = fit.summary.to_numpy()
    assert beyond.tolist() == [at_the_end[0], 0, at_the_end[2]]
    assert fit.hazard_.iloc[1].item() == 0
    assert fit.confidence_interval_hazard_.iloc[1].tolist() == [0, np.inf]
    assert fit.percentile(at_the_end[0] / 2) == np.inf


def test_a_large_late_sample_finds_the_curve_and_the_hazard():
    law, times = stats.gompertz(0.05, scale=3), np.linspace(3, 10, 8)
    rows = Scenario.right_censored(law, 4, entry=stats.uniform(2, 6)).sample(20_000, 0)
    fit, start = smooth().fit_right_censoring(**rows, timeline=times), rows.entry.min()
    for estimate, limits, truth in [
        (fit.survival_function_, fit.confidence_interval_, law.sf(times) / law.sf(start)),
        (fit.hazard_, fit.confidence_interval_hazard_, law.pdf(times) / law.sf(times)),
    ]:
        assert (np.abs(estimate.iloc[:, 0] - truth) < Z * np.ptp(limits, axis=1) / 3.92).all()
        assert (np.ptp(limits, axis=1) < truth / 2).all()
    assert table(fit, [1, start]).tolist() == [[1, 1, 1]] * 2


def test_each_fit_method_reads_entry():
    seen, entry = np.isfinite(UPPER), np.minimum(LOWER, 1) / 2
    expected = table(smooth().fit(LOWER, UPPER, entry=entry))
    assert (table(smooth().fit_interval_censoring(LOWER, UPPER, entry=entry)) == expected).all()
    exact, upper, entry = (LOWER == UPPER)[seen], UPPER[seen], entry[seen]
    left = smooth().fit_left_censoring(upper, exact, entry=entry)
    bounds = smooth().fit(np.where(exact, upper, 0), upper, entry=entry)
    np.testing.assert_allclose(table(left), table(bounds))
    np.testing.assert_allclose(left.npmle_, bounds.npmle_)


def test_rounded_times_give_the_curve_after_each_jump():
    days = np.ceil(np.random.default_rng(0).exponential(3, 5000))
    errors = smooth().fit(days).predict([1, 2, 3]) - np.exp(-np.array([1, 2, 3]) / 3)
    assert np.abs(errors).max() < share_error(0.5, 5000)


def test_one_inspection_time_gives_the_binomial_answer_there_and_little_before():
    fit = smooth().fit_current_status([3], [300], trials=[1000])
    exact = stats.binomtest(700, 1000).proportion_ci()
    before, there = table(fit, [1, 3])
    np.testing.assert_allclose(there, [0.7, *exact], atol=0.005)
    assert before[2] - before[1] > 0.25


def test_more_subjects_say_no_more_about_the_times_between_visits():
    some, many = (
        smooth().fit([0, 1, 2, 3], [1, 2, 3, np.inf], weights=np.array([1, 3, 1, 2]) * size)
        for size in (10**4, 10**8)
    )
    np.testing.assert_allclose(table(many, [0.5, 1.5]), table(some, [0.5, 1.5]), atol=0.02)


def test_an_abrupt_hazard_warns():
    with pytest.warns(StatisticalWarning, match="abruptly.*IntervalFiducialFitter"):
        smooth().fit(**SCENARIOS["interval-plateau"].sample(2000, 0))


@pytest.mark.parametrize(
    ("lower", "upper", "entry", "error", "message"),
    [
        ([5, 5], [np.inf, np.inf], None, NoEstimateError, "no event"),
        ([1, -1], [2, 3], None, ValueError, "negative.*row 1"),
        ([1, 0], [2, 0], None, ValueError, "event at time 0.*row 1"),
        ([3, 2], [4, 2], [2, 2], ValueError, "event at entry.*row 1"),
    ],
)
def test_rows_without_an_answer_are_refused(lower, upper, entry, error, message):
    with pytest.raises(error, match=message):
        smooth().fit(lower, upper, entry=entry)


def test_too_many_draws_are_refused():
    with pytest.raises(LimitError, match="n_samples"):
        SmoothHazardFitter(n_samples=10**8).fit(LOWER, UPPER)


ROW = st.tuples(
    st.sampled_from([0, 0, 0.5, 20]),
    st.sampled_from([0, 1e-6, 1, 2, 2.5, 7, 1e4]),
    st.sampled_from([0, 1e-9, 1, 5, np.inf]),
    st.sampled_from([1, 1, 2, 1000]),
)


@given(st.lists(ROW, max_size=8))
def test_any_rows_give_ordered_monotone_numbers(rows):
    rows = [row for row in rows if row[1] + row[2] > 0]
    entry, wait, width, weights = np.array([(0.5, 1, 1, 1), *rows]).T
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        fit = smooth().fit(entry + wait, entry + wait + width, entry=entry, weights=weights)
    curve = table(fit, np.r_[0, np.geomspace(1e-7, 1e5, 200)])[:, [1, 0, 2]]
    assert (np.diff(curve, axis=0) <= 1e-12).all()
    assert (np.diff(curve, axis=1, prepend=0, append=1) >= 0).all()
    hazard = np.c_[fit.confidence_interval_hazard_, fit.hazard_][:, [0, 2, 1]]
    assert (hazard[:, :-1] <= hazard[:, 1:]).all()
    assert np.isfinite(hazard[:, 1]).all()


def test_a_saved_conditional_fit_keeps_its_hazard(fit):
    later = fit.given_survival_to(2)
    reopened = pickle.loads(pickle.dumps(later))
    assert reopened.confidence_interval_hazard_.equals(later.confidence_interval_hazard_)
    assert reopened.summary.equals(later.summary)


def test_the_hazard_is_plotted_with_its_limits(fit):
    ax = fit.plot_hazard(loc=slice(1, 6))
    times, hazard = ax.lines[0].get_data()
    assert 1 <= times[0] < times[-1] <= 6
    np.testing.assert_allclose(hazard, fit.hazard_at_times(times))
    limits = smooth().fit(LOWER, UPPER, timeline=times).confidence_interval_hazard_
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == set(limits.to_numpy().ravel())


def test_the_guarded_fitter_leads_here():
    arms = [SCENARIOS["interval-common-visits"].sample(200, seed) for seed in (0, 1)]
    guarded = [IntervalFiducialFitter(random_state=0, n_jobs=1).fit(**arm) for arm in arms]
    assert "SmoothHazardFitter" in compare(*guarded).note
    assert "SmoothHazardFitter" in compare(*guarded, norm="l2").to_ascii()
    exact = IntervalFiducialFitter(random_state=0, n_jobs=1).fit(range(1, 100))
    assert not hasattr(compare(exact, exact), "note")
    with pytest.raises(ValueError, match="SmoothHazardFitter"):
        IntervalFiducialFitter().fit_interval_censoring([1], [2], entry=[1])


def test_a_test_starts_at_the_first_known_event():
    early, late = (smooth().fit([0, t], [t, np.inf], weights=[20, 20]) for t in (2, 4))
    early.fit([0, 2, 4], [2, 4, np.inf], weights=[20, 10, 10])
    assert compare(early, late).window == goodness_of_fit(early, stats.expon()).window == (2, 4)
    assert compare(early, late, window=(0, 3)).window == (0, 3)
    assert compare(early, late).method == "smooth hazard"
    assert compare(early, RightCensoredFiducialFitter().fit(range(1, 9))).window == (0, 4)


@pytest.mark.slow
def test_a_first_fit_compiles_nothing(tmp_path):
    code = "import fidsurv; fidsurv.SmoothHazardFitter().fit(range(1, 20)).print_summary()"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=os.environ | cache, check=True)
    assert not list(tmp_path.rglob("*.nbc"))


@pytest.mark.slow
def test_the_limits_cover_between_scheduled_visits_and_no_more():
    options = {"replicates": 400, "times": [1.5, 3.5, 6.5], "random_state": 0, "n_jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StatisticalWarning)
        study = coverage_study(SmoothHazardFitter(alpha=0.2), "interval-trial", 300, **options)
    np.testing.assert_allclose(study.coverage, 0.8, atol=share_error(0.8, 400))
