"""A fit's answers agree with each other."""

import numpy as np
import pytest
from estimators import (
    CURVES,
    HORIZON,
    METHODS,
    OF_RISKS,
    REGRESSIONS,
    ROWS,
    across,
    answers_to,
    quietly,
)


def curve_of(name, design):
    fit = METHODS[name].fit(design.table())
    return fit.curve_for(ROWS.head(1)) if name in REGRESSIONS else fit


def area(survival, end):
    """By the midpoint rule. A falling curve is then wrong by at most one step."""
    return end * np.mean(survival((np.arange(4000) + 0.5) * end / 4000))


@across()
def test_each_estimate_and_prediction_lies_within_its_limits(name, design):
    found = answers_to(name, design)
    assert found.query("not lower <= estimate <= upper").empty


@across(lambda name, design: name in CURVES + REGRESSIONS and name not in ("binomial", "poisson"))
@quietly
def test_limits_are_monotone_and_quantiles_and_means_follow_the_curve(name, design):
    curve = curve_of(name, design)
    way = 1 if name.endswith("incidence") or name in OF_RISKS else -1
    limits = curve.confidence_interval_at_times(np.linspace(1e-3, 80, 400))
    # The guaranteed limits of current-status data need not be monotone, and those of R are not.
    assert name == "status" or (way * limits.diff().dropna() > -1e-6).all(axis=None)

    level = 0.1 if way > 0 else 0.7
    found = curve.quantile_interval(level)
    for time, side in zip((found.lower, found.upper), ("lower", "upper")[::-way], strict=True):
        if 1e-3 < time < 80:
            near = curve.confidence_interval_at_times([0.98 * time, 1.02 * time])
            # At n_samples=100 a calibrated root has an error of 0.13. Two of them then differ by
            # under two standard errors if they are within a tenth of the interval's width.
            slack = max(0.01, 0.1 * (near.upper - near.lower).max() * (name == "aft"))
            assert way * (near[side].iloc[0] - level) <= slack
            assert way * (near[side].iloc[1] - level) >= -slack

    if hasattr(curve, "restricted_mean"):
        mean = curve.restricted_mean(HORIZON)
        # The median of the draws' areas is not quite the area under their median.
        slack = 0.05 * (mean.upper - mean.lower)
        assert mean.estimate == pytest.approx(area(curve.predict, HORIZON), abs=slack)


@across(lambda name, design: name == "parametric")
def test_a_restricted_mean_rises_to_the_mean(name, design):
    fit = curve_of(name, design)
    for horizon in (1e4, 1e18, np.inf):
        found, expected = fit.restricted_mean(horizon), fit.marginal_interval("mean")
        assert found.estimate == pytest.approx(expected.estimate, rel=1e-4)
        assert found.lower == pytest.approx(expected.lower, rel=1e-3)


@across(lambda name, design: name in REGRESSIONS and name not in OF_RISKS)
@quietly
def test_predictions_and_p_values_agree_with_curves_and_limits(name, design):
    fit, row = METHODS[name].fit(design.table()), ROWS.head(1)

    def survival(times):
        return fit.predict_survival_function(row, times).to_numpy()[:, 0]

    end = fit.timeline[-1] if "cox" in name else fit.predict_percentile(row, 1e-9).item()
    assert fit.predict_expectation(row).item() == pytest.approx(area(survival, end), abs=end / 2000)
    left = area(lambda times: survival(3 + times), end - 3) / survival([3])[0]
    assert fit.predict_expectation(row, 3).item() == pytest.approx(left, abs=end / 2000)
    if np.isfinite(median := fit.predict_median(row).item()):
        before, after = survival(median * np.array([1 - 1e-6, 1 + 1e-6]))
        assert after - 1e-6 <= 0.5 <= before + 1e-6

    inference = fit._model.inference()
    for alpha in (0.01, 0.05, 0.3):
        (lower, upper), p_values = inference.limits(alpha).T, np.exp(inference.log_p_values())
        clear = np.abs(p_values / alpha - 1) > 0.02
        assert ((p_values < alpha) == ((lower > 0) | (upper < 0)))[clear].all()


@across(lambda name, design: name.endswith("incidence"))
@quietly
def test_risks_add_up(name, design):
    fit = curve_of(name, design)
    free = METHODS["right"].fit(design.table()).npmle_.iloc[:, 0]
    np.testing.assert_allclose(fit.incidences_[[1, 2]].sum(axis=1), 1 - free, atol=1e-12)
