"""How near an answer must come. Each rule returns a complaint, or "" if the answer holds.

A tolerance is Z Monte Carlo errors, plus the amount by which two sound methods can differ on
ENOUGH events. Answers that rest on fewer are not judged: they need a study of coverage.
"""

import numpy as np
from montecarlo import FALSE_ALARM, Z, share_error
from plain_estimators import N_REDRAWS
from scipy import stats

N_SAMPLES = 1000
SETTINGS = {"n_samples": N_SAMPLES, "random_state": 0, "n_jobs": 1, "progress": False}
ENOUGH = 40
Z_95 = stats.norm.isf(0.025)


def _error_of_quantile(level):
    """Of a quantile of the fit's draws, in standard errors."""
    return np.sqrt(level * (1 - level) / N_SAMPLES) / stats.norm.pdf(stats.norm.ppf(level))


# What one event does to an estimate, in standard errors.
ONE_EVENT = 1 / np.sqrt(ENOUGH)
# Between two estimates, in standard errors: about 0.5.
GAP = Z * _error_of_quantile(0.5) + 2 * ONE_EVENT
_ERROR_OF_WIDTH = np.sqrt(2) * _error_of_quantile(0.025) / (2 * Z_95)
_ERROR_OF_ERROR = 1 / np.sqrt(2 * N_REDRAWS)
# Between two widths, as a factor either way: about 1.3.
STRETCH = np.exp(Z * np.hypot(_ERROR_OF_WIDTH, _ERROR_OF_ERROR) + ONE_EVENT / (2 * Z_95))
# The Monte Carlo error that a calibrated root is documented to have, at this number of samples.
_ERROR_OF_ROOT = 0.03 * np.sqrt(2000 / N_SAMPLES)


def curve_at(fit, times):
    """The estimate, lower limit and upper limit, as rows."""
    limits = fit.confidence_interval_at_times(times)
    return np.array([fit.predict(times), limits["lower"], limits["upper"]])


def triple(result):
    """The same of an `Estimate`, or of a table that has those columns."""
    return np.array([result.estimate, result.lower, result.upper], float)


def coefficient_in(line):
    """The same of a line of a regression's summary."""
    return line[["coef", "coef lower 95%", "coef upper 95%"]].to_numpy(float)


def near_plain(found, value, error):
    """The estimate is the plain one, and the interval has the plain width and place."""
    complaints = []
    answers = np.reshape(found, (3, -1)).T
    for (estimate, lower, upper), plain, scale in zip(
        answers, np.ravel(value), np.ravel(error), strict=True
    ):
        gap = (estimate - plain) / scale
        width = (upper - lower) / (2 * Z_95 * scale)
        # Skewness moves both limits the same way, by up to z^2 / 2 events.
        shift = ((lower + upper) / 2 - plain) / scale
        is_placed = abs(shift) <= GAP + Z_95**2 / 2 * ONE_EVENT
        if not (abs(gap) <= GAP and is_placed and 1 / STRETCH <= width <= STRETCH):
            complaints.append(
                f"{estimate:.4g} ({lower:.4g}, {upper:.4g}) is {gap:+.2f} errors from "
                f"{plain:.4g}, and {width:.2f} times as wide"
            )
    return "; ".join(complaints)


def near_redrawn(found, plain):
    return near_plain(found, plain.value, plain.error)


def near_plain_quantile(found, times, risk, error, level):
    """Each of the three times is where the plain risk, or its limit, reaches the level.

    `risk` is known at the event `times` alone, so a crossing may lie anywhere in the step before.
    """
    padded = np.concatenate([[0], times, [np.inf]])
    reach = Z_95 * (STRETCH - 1)
    for name, time, z, slack in zip(
        ("estimate", "lower limit", "upper limit"),
        found,
        (0, Z_95, -Z_95),
        (GAP, GAP + reach, GAP + reach),
        strict=True,
    ):
        first = np.argmax(np.append(risk + (z + slack) * error >= level, True))
        last = np.argmax(np.append(risk + (z - slack) * error >= level, True))
        earliest, latest = padded[first], padded[last + 1]
        if not earliest * (1 - 1e-9) <= time <= latest * (1 + 1e-9):
            return f"the {name} {time:.4g} is outside ({earliest:.4g}, {latest:.4g})"
    return ""


def near_plain_z(p_value, z):
    """A two-sided p-value stands for about the plain statistic."""
    found = stats.norm.isf(p_value / 2)
    if abs(z) / STRETCH - GAP <= found <= abs(z) * STRETCH + GAP:
        return ""
    return f"p = {p_value:.3g}, but the plain p is {2 * stats.norm.sf(abs(z)):.3g}"


def near_plain_distance(p_value, distance, redrawn_distances):
    """The p-value of a largest distance is about the share of redraws that stray as far."""
    least = np.mean(redrawn_distances >= distance * STRETCH)
    most = np.mean(redrawn_distances >= distance / STRETCH)
    # A share of 0 among the redraws is only known to be small.
    most += share_error(max(most, 1 / N_REDRAWS), N_SAMPLES)
    least -= share_error(least, N_SAMPLES)
    if least <= p_value <= most:
        return ""
    return f"p = {p_value:.3g}, but the plain p is {np.mean(redrawn_distances >= distance):.3g}"


def near_plain_roots(roots, expected, n_parameters, n_events):
    """Signed roots of the plain deviance. Calibration may move them by the bias of the root."""
    allowed = Z * _ERROR_OF_ROOT + n_parameters / np.sqrt(2 * n_events)
    if np.all(np.abs(np.subtract(roots, expected)) <= allowed):
        return ""
    return f"the plain roots are {np.round(roots, 2)}, not {np.round(expected, 2)}"


def near_truth(found, truth, scale=np.asarray):
    """The truth is within Z of the fit's own errors, measured on its side and on this scale."""
    complaints = []
    for answer, true in zip(np.reshape(found, (3, -1)).T, np.ravel(truth), strict=True):
        estimate, lower, upper = answer
        if lower <= true <= upper:
            continue
        with np.errstate(all="ignore"):
            centre, limit, target = scale([estimate, lower if true < lower else upper, true])
            if np.isinf(centre):  # an estimate of 0 or 1 has no place on a log scale
                centre, limit, target = estimate, lower if true < lower else upper, true
            z = Z_95 * (target - centre) / (limit - centre)
        if not 0 <= z <= Z:
            complaints.append(f"{estimate:.4g} ({lower:.4g}, {upper:.4g}) for a true {true:.4g}")
    return "; ".join(complaints)


def log_hazard(survival):
    return np.log(-np.log(survival))


def accepts(p_value, n_draws=np.inf):
    """A true null. A simulated p-value cannot be tiny, so it fails at its least possible value."""
    least = max(FALSE_ALARM, 1.5 / (n_draws + 1))
    return "" if p_value > least else f"p = {p_value:.2g} for a true null"


def rejects(p_value):
    return "" if p_value < 0.05 else f"p = {p_value:.2g} for a null that is far from true"
