"""Life tests as they are run, and the rest of an engineer's report."""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from montecarlo import Z, share_error
from scipy import special, stats

from fidsurv import PossibilityAFTFitter, PossibilityParametricFitter, fit_groups
from fidsurv.exceptions import NoEstimateError, StatisticalWarning

HOURS, FAILED = [120, 260] + [340] * 10, [1, 1, 1] + [0] * 9
Z_B10 = np.log(-np.log(0.9))


def stresses(seed=0, count=8, shapes=(2, 2, 2)):
    rng, x = np.random.default_rng(seed), np.repeat([0.0, 1, 2], 8)
    times = np.exp(-x) * rng.weibull(np.repeat(shapes, 8))
    stops = np.repeat(np.sort(times.reshape(3, 8))[:, count - 1], 8)
    return pd.DataFrame({"x": x, "t": np.minimum(times, stops), "e": times <= stops})


def aft(frame, **params):
    return PossibilityAFTFitter(**{"random_state": 0} | params).fit(frame, "t", "e")


def printed(fit, capsys):
    fit.set_params(progress=False).print_summary()
    return capsys.readouterr().out


def weibull_estimates(logs, n):
    """mu and sigma from each row's smallest logs among n, by bisection on the shape."""
    weights = np.r_[np.ones(logs.shape[1] - 1), n - logs.shape[1] + 1]
    centred, low, high = logs - logs[:, -1:], np.full(len(logs), -8.0), np.full(len(logs), 12.0)
    for _ in range(50):
        shape = np.exp(middle := (low + high) / 2)
        powers = weights * np.exp(shape[:, None] * centred)
        excess = (powers * centred).sum(1) / powers.sum(1) - centred.mean(1) - 1 / shape
        low, high = np.where(excess < 0, middle, low), np.where(excess < 0, high, middle)
    return logs[:, -1] + np.log(powers.sum(1) / logs.shape[1]) / shape, 1 / shape


def test_limits_after_a_stop_at_a_count_are_those_of_the_weibull_pivots():
    size = 8000
    draws = np.log(np.sort(np.random.default_rng(0).exponential(size=(200_000, 12)))[:, :3])
    mus, sigmas = weibull_estimates(draws, 12)
    (mu,), (sigma,) = weibull_estimates(np.log([HOURS[:3]]), 12)
    fit = PossibilityParametricFitter(n_samples=size, random_state=0).fit(HOURS, FAILED)
    shape = fit.marginal_interval("rho_", side="lower").lower
    life = fit.quantile_interval(0.9, side="lower").lower
    tails = (
        np.mean(sigmas < sigma * shape),
        np.mean((mus - Z_B10) / sigmas > (mu - np.log(life)) / sigma),
    )
    np.testing.assert_allclose(tails, 0.05, atol=share_error(0.05, size))


def test_the_summary_names_the_rule_and_the_user_may_overrule_it(capsys):
    auto, time, count = (
        PossibilityParametricFitter(stopping=rule, n_samples=400, random_state=0)
        for rule in ("auto", "time", "count")
    )
    assert "stopping = count (at failure 3)" in printed(auto.fit(HOURS, FAILED), capsys)
    assert "stopping = time" in printed(time.fit(HOURS, FAILED), capsys)
    later = [*HOURS[:3], 200] + [341] * 8
    assert "stopping = time" in printed(auto.fit(later, FAILED), capsys)
    assert "stopping = count" in printed(count.fit(later, FAILED), capsys)
    assert count.summary.lower["rho_"] < auto.summary.lower["rho_"]
    with pytest.raises(ValueError, match="stopping='count' needs"):
        count.fit_left_censoring(HOURS, FAILED)


def test_a_regression_stops_each_level_or_the_whole_test(capsys):
    frame = stresses(count=3)
    counted, timed = (aft(frame, stopping=rule, n_samples=400) for rule in ("auto", "time"))
    assert "count (at failure 3, 3, 3, by level)" in printed(counted, capsys)
    lowest = [fit.confidence_intervals_.iloc[-1, 0] for fit in (counted, timed)]
    assert lowest[0] < lowest[1] - 0.05
    whole = stresses()
    stop = np.sort(whole.t)[17]
    whole = whole.assign(e=whole.t <= stop, t=np.minimum(whole.t, stop))
    whole.loc[8, ["t", "e"]] = stop, False
    assert f"count (at failure {whole.e.sum()})" in printed(aft(whole, n_samples=200), capsys)


def test_every_seeds_b10_limit_is_near_the_non_central_t_value():
    n, rng = 12, np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.repeat([0.0, 1, 2], 4), "e": 1})
    frame["t"] = np.exp(-frame.x + 0.6 * rng.normal(size=n))
    design, row = np.c_[np.ones(n), frame.x], np.array([1, -1.5])
    beta, (squares,), *_ = np.linalg.lstsq(design, np.log(frame.t))
    error = np.sqrt(row @ np.linalg.inv(design.T @ design) @ row)
    factor = error * stats.nct.ppf(0.95, n - 2, special.ndtri(0.9) / error)
    exact = np.exp(row @ beta - factor * np.sqrt(squares / (n - 2)))
    for seed in range(8):
        life = aft(frame, distribution="lognormal", random_state=seed).curve_for({"x": -1.5})
        assert life.quantile_interval(0.9, side="lower").lower == pytest.approx(exact, rel=0.1)


def test_a_calibrated_root_has_the_stated_monte_carlo_error():
    seeds, frame = 16, stresses(count=3)
    limits = [aft(frame, n_samples=500, random_state=k).confidence_intervals_ for k in range(seeds)]
    shares = np.std(limits, axis=0, ddof=1) / np.diff(limits).mean(axis=0)
    assert np.sqrt(np.mean(shares**2)) < 0.06 / 3.92 * (1 + Z / np.sqrt(2 * seeds))


def test_values_all_below_their_limit_bound_a_known_shape_from_above():
    fitter = PossibilityParametricFitter(distribution="lognormal", fixed={"sigma_": 0.5})
    expected = 2 * np.exp(-0.5 * special.ndtri(0.05**0.2))
    for fit in (fitter.fit_left_censoring([2] * 5, [0] * 5), fitter.fit([[0, 2]] * 5)):
        median = fit.quantile_interval(side="upper")
        assert (median.estimate, median.lower, median.upper) == pytest.approx((0, 0, expected))
        assert fit.predict([0, 1]).tolist() == [1, 0]


def test_a_group_without_failures_leaves_the_others():
    frame = stresses().eval("e = x > 0")
    columns = {"durations": "t", "event_observed": "e"}
    with pytest.warns(StatisticalWarning, match=r"Group x=0.0: .*no events.*left out"):
        assert list(fit_groups(PossibilityParametricFitter(), frame, "x", **columns)) == [1, 2]
    with pytest.raises(NoEstimateError):
        fit_groups(PossibilityParametricFitter(), frame.assign(e=0), "x", **columns)


def test_a_limit_of_0_is_refused_for_what_it_is():
    frame = pd.DataFrame({"t": [0, 1, 2, 3], "e": [0, 1, 1, 1], "x": [0, 1, 0, 1]})
    with pytest.raises(ValueError, match="need positive limits"):
        PossibilityAFTFitter().fit_left_censoring(frame, "t", "e")
    with pytest.raises(ValueError, match="need positive limits"):
        PossibilityParametricFitter().fit_left_censoring(frame.t, frame.e)


def test_the_upper_limit_of_a_log_normal_mean_is_the_same_by_both_fitters():
    values = np.exp(np.random.default_rng(0).normal(size=20))
    one = PossibilityParametricFitter(distribution="lognormal", n_samples=8000, random_state=0)
    frame = pd.DataFrame({"t": values, "e": 1})
    means = [one.fit(values), aft(frame, distribution="lognormal").curve_for({})]
    first, second = (fit.mean_interval(side="upper") for fit in means)
    assert first.estimate == pytest.approx(np.exp(np.log(values).mean() + np.log(values).var() / 2))
    assert (first.lower, second.lower) == (0, 0)
    assert second.upper - second.estimate == pytest.approx(first.upper - first.estimate, rel=0.15)


def test_a_common_normal_spread_is_judged_as_by_bartletts_test():
    frame = stresses(shapes=(1, 2, 4))
    result = aft(frame, distribution="lognormal").common_shape_test("x")
    logs = np.log(frame.t.to_numpy()).reshape(3, 8)
    root = np.sqrt(stats.bartlett(*logs).statistic)
    assert np.sqrt(result.test_statistic) == pytest.approx(root, abs=Z * 0.03 * root / 2.45)
    np.testing.assert_allclose(list(result.shapes.values()), logs.std(axis=1), rtol=1e-5)


def test_a_level_with_too_few_failures_is_named_and_left_out():
    frame = stresses()
    frame.loc[1:7, "e"] = False
    with pytest.warns(StatisticalWarning, match=r"\[0.0\] have too few failures"):
        result = aft(frame, n_samples=200).common_shape_test("x")
    assert (list(result.shapes), result.left_out, result.degrees_freedom) == ([1, 2], [0], 1)
    with pytest.raises(ValueError, match="known"):
        aft(frame, distribution="exponential").common_shape_test("x")


@pytest.mark.parametrize("by", [None, "x", ["x", "volts"]])
def test_two_stresses_get_a_line_and_points_for_each_cell(by):
    fit = aft(stresses().assign(volts=[5, 10] * 12), n_samples=200)
    ax = fit.plot_probability(by, at=by and {"x": -1, "volts": 3})
    assert [len(line.get_xdata()) for line in ax.lines if line.get_marker() == "o"][:6] == [4] * 6
    labels = [text.get_text() for text in ax.get_legend().texts]
    assert labels[1] == "x=0, volts=10"
    assert labels[6:] == ["x=-1, volts=3"] * bool(by)


def test_residuals_of_a_true_model_lie_on_the_line():
    frame = pd.concat([stresses(seed, 6) for seed in range(50)])
    line, points = aft(frame).plot_residuals().lines
    np.testing.assert_allclose(line.get_ydata(), -np.expm1(-line.get_xdata()))
    np.testing.assert_allclose(points.get_ydata(), -np.expm1(-points.get_xdata()), atol=0.08)


def test_a_seasonal_life_is_drawn_as_its_curve():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"day": rng.uniform(0, 1095, 400), "e": 1})
    frame["t"] = np.exp(np.sin(frame.day / 58) + 0.3 * rng.normal(size=400))
    fit = PossibilityAFTFitter().fit(frame, "t", "e", formula="np.sin(day / 58)")
    days, life = fit.plot_life("day").lines[0].get_data()
    between = fit.predict_median(pd.DataFrame({"day": (days[1:] + days[:-1]) / 2}))
    np.testing.assert_allclose((life[1:] + life[:-1]) / 2, between, rtol=0.01)


def test_plots_of_non_detects_speak_of_values():
    frame = stresses().eval("e = t > 0.1").eval("t = t.clip(0.1)", engine="python")
    fit = PossibilityAFTFitter(n_samples=200).fit_left_censoring(frame, "t", "e")
    one = PossibilityParametricFitter(n_samples=200).fit_left_censoring(frame.t, frame.e)
    for draw in (
        fit.plot_probability,
        one.plot_probability,
        one.plot,
        lambda ax: fit.plot_life("x", ax=ax),
    ):
        ax = draw(ax=plt.figure().gca())
        words = " ".join([ax.get_xlabel(), ax.get_ylabel(), *ax.get_legend_handles_labels()[1]])
        assert "value" in words
        assert not re.search("time|fail|life|surviv|event", words)


@pytest.mark.parametrize(("shape", "entry"), [(1, 5), (1, 1e-6), (2, 5)])
def test_a_test_without_failures_keeps_its_bound_when_every_unit_enters_late(shape, entry):
    fit = PossibilityParametricFitter(fixed={"rho_": shape}).fit(
        [10] * 4, [0] * 4, entry=[entry] * 4
    )
    exact = (4 * (10**shape - entry**shape) / -np.log(0.05)) ** (1 / shape)
    assert fit.marginal_interval("lambda_", side="lower").lower == pytest.approx(exact, rel=1e-3)


def test_a_mean_that_is_infinite_at_every_scale_is_so_without_detections():
    fitter = PossibilityParametricFitter(distribution="loglogistic", fixed={"beta_": 0.8})
    assert fitter.fit_left_censoring([1] * 8, [0] * 8).mean_interval().estimate == np.inf


def narrow_window(seed):
    """Log-logistic lives of shape 1, entering near the median. No term has an effect."""
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0.9, 1.1, 600)
    life = (1 + entry) / rng.random(600) - 1
    rows = pd.DataFrame(rng.normal(size=(600, 4))).add_prefix("x")
    return rows.assign(entry=entry, time=np.minimum(life, 1.3 * entry), failed=life < 1.3 * entry)


def test_a_higher_peak_at_unbounded_coefficients_is_warned_of():
    def fit(rows, **options):
        fitter = PossibilityAFTFitter(distribution="loglogistic", **options)
        return fitter.fit(rows, "time", "failed", entry_col="entry")

    fit(narrow_window(0))
    rows = narrow_window(8)
    with pytest.warns(StatisticalWarning, match="higher far from this estimate"):
        usual = fit(rows)

    # The advice gives a fit, and the plain likelihood confirms that one such fit is higher.
    shape = rows.failed.sum() / np.log(rows.time / rows.entry).sum()
    with warnings.catch_warnings(action="ignore"):
        coefficients = fit(rows, fixed={"beta_": shape}).params_["alpha_"]
    location = rows.assign(Intercept=1)[coefficients.index] @ coefficients
    law = stats.logistic(location, 1 / shape)
    logs = np.log(rows.time)
    ends = np.where(rows.failed, law.logpdf(logs) - logs, law.logsf(logs))
    assert (ends - law.logsf(np.log(rows.entry))).sum() > usual.log_likelihood_
