"""Slow, plain versions of each method, written from the definitions."""

import numpy as np
from scipy import interpolate, optimize, special, stats


def precedes(lower, upper):
    """[i, j]: row i lies wholly before row j, with an exact time t read as (t-, t]."""
    exact = lower == upper
    return np.where(exact[None, :], upper[:, None] < lower[None, :], upper[:, None] <= lower)


def survival_bounds(u, lower, upper, times):
    """The lower and upper bounds on S that each row of u implies."""
    failed = upper[None, :] <= times[:, None]
    exceeds = np.where(lower == upper, lower > times[:, None], lower >= times[:, None])
    f_lower = np.where(failed, u[:, None, :], 0).max(axis=2)
    f_upper = np.where(exceeds, u[:, None, :], 1).min(axis=2)
    return 1 - f_upper, 1 - f_lower


def rejection_sample(rng, before, size):
    """Uniforms, kept if u_i < u_j wherever before[i, j]."""
    kept = np.empty((0, len(before)))
    while len(kept) < size:
        u = rng.random((200_000, len(before)))
        for i, j in zip(*np.nonzero(before), strict=True):
            u = u[u[:, i] < u[:, j]]
        kept = np.r_[kept, u]
    return kept[:size]


def interval_gibbs(rng, lower, upper, n_sweeps):
    """Algorithm 1 of Cui, Hannig and Kosorok (2024)."""
    before, n = precedes(lower, upper), len(lower)
    u = np.empty(n)
    u[np.lexsort((lower, upper))] = np.sort(rng.random(n))
    states = []
    for _ in range(n_sweeps):
        for i in range(n):
            u[i] = rng.uniform(u[before[:, i]].max(initial=0), u[before[i]].min(initial=1))
        u[np.argsort(u)] = np.sort(rng.random(n))
        states.append(u.copy())
    return np.array(states)


def right_censored_draw(rng, times, events, at):
    """Algorithm 1 of Cui and Hannig (2019) without ties: S_L, S_U and S_I at the times `at`."""
    left = list(np.sort(rng.random(len(times))))
    smallest, u = np.empty(len(times)), np.empty(len(times))
    for i, event in enumerate(events):
        smallest[i] = left[0]
        u[i] = left.pop(0 if event else rng.integers(len(left)))
    low, high = survival_bounds(u[None], times, np.where(events, times, np.inf), at)
    floor = np.log(1 - smallest)
    x, y = np.r_[0, times[events]], np.r_[0, floor[events]]
    later = times > x[-1]
    slope = max(
        [(y[-1] - y[-2]) / (x[-1] - x[-2]), *(floor[later] - y[-1]) / (times[later] - x[-1])]
    )
    log_s = np.where(
        later, y[-1] + slope * (times - x[-1]), np.maximum(np.interp(times, x, y), floor)
    )
    inside = np.interp(at, np.r_[0, times], np.r_[0, log_s])
    return low[0], high[0], np.exp(np.where(at > x[-1], y[-1] + slope * (at - x[-1]), inside))


def rate_cdf(family, x, size, theta):
    """G(x, theta), the distribution function of a count, which is 0 at x = -1."""
    theta = np.maximum(theta, 0)
    if x < 0:
        return np.zeros_like(theta)
    if family == "poisson":
        return special.gammaincc(x + 1, theta * size)
    return np.ones_like(theta) if x >= size else special.betainc(size - x, x + 1, 1 - theta)


def rate_interval(family, x, size, u):
    """The rates that could have given the count x from u. The lower end is -1 for x = 0."""
    if family == "poisson":
        low = special.gammainccinv(np.maximum(x, 1), u) / size
        high = special.gammainccinv(x + 1, u) / size
    else:
        low = special.betaincinv(np.maximum(x, 1), size - x + 1, 1 - u)
        high = np.where(x == size, 1, special.betaincinv(x + 1, np.maximum(size - x, 1), 1 - u))
    return np.where(x == 0, -1.0, low), high


def rate_bounds(low, high, w, grid):
    """F_L and F_U on the grid, for each row of interval ends and w."""
    f_lower = np.where(high[:, None, :] <= grid[:, None], w[:, None, :], 0).max(axis=2)
    f_upper = np.where(low[:, None, :] > grid[:, None], w[:, None, :], 1).min(axis=2)
    return f_lower, f_upper


def deconvolution_by_rejection(rng, family, x, size, proposals):
    """Interval ends and w that meet condition (2.3) of Cui and Hannig (2024)."""
    low, high = rate_interval(family, x, size, rng.random((proposals, len(x))))
    w = rng.random(low.shape)
    wrong = (high[:, :, None] <= low[:, None, :]) & (w[:, :, None] >= w[:, None, :])
    kept = ~wrong.any(axis=(1, 2))
    return low[kept], high[kept], w[kept]


def deconvolution_gibbs(rng, family, x, size, n_sweeps):
    """Algorithm 1 of Cui and Hannig (2024): each unit picks among 2n - 1 rectangles."""
    n = len(x)
    low, high = rate_interval(family, x, size, rng.random(n))
    w = np.empty(n)
    w[np.argsort(high)] = np.sort(rng.random(n))
    states = []
    for _ in range(n_sweeps):
        for i in range(n):
            others = np.arange(n) != i
            # Above the first cut unit i is before unit j; below the second it is after.
            before = np.where(low[others] < 0, 1.0, rate_cdf(family, x[i], size[i], low[others]))
            after = rate_cdf(family, x[i] - 1, size[i], high[others])
            cuts = np.r_[before, after, 0, 1]
            order = np.argsort(cuts)
            ceiling = np.minimum.accumulate(np.r_[w[others], np.ones(n + 1)][order])[:-1]
            floors = np.r_[np.zeros(n - 1), w[others], 0, 0][order]
            floor = np.maximum.accumulate(floors[::-1])[::-1][1:]
            cuts = cuts[order]
            areas = np.cumsum(np.diff(cuts) * np.maximum(ceiling - floor, 0))
            k = areas.searchsorted(rng.random() * areas[-1])
            low[i], high[i] = rate_interval(family, x[i], size[i], rng.uniform(*cuts[k : k + 2]))
            w[i] = rng.uniform(floor[k], ceiling[k])
        w[np.argsort(w)] = np.sort(rng.random(n))
        states.append([low.copy(), high.copy(), w.copy()])
    return np.array(states).transpose(1, 0, 2)


def likelihood_ratio(times, positive, t, p):
    """Twice the log-likelihood lost by forcing F(t) = p on current-status data."""
    distinct, position, n = np.unique(times, return_inverse=True, return_counts=True)
    x = np.bincount(position, positive)

    def isotonic(part):
        return optimize.isotonic_regression((x / n)[part], weights=n[part]).x if part.any() else []

    def log_likelihood(f):
        return (special.xlogy(x, f) + special.xlogy(n - x, 1 - f)).sum()

    early = distinct <= t
    forced = np.r_[np.minimum(isotonic(early), p), np.maximum(isotonic(~early), p)]
    return 2 * (log_likelihood(np.clip(isotonic(early | True), 0, 1)) - log_likelihood(forced))


LOG_TIME_LAWS = {
    "exponential": stats.gumbel_l,
    "weibull": stats.gumbel_l,
    "lognormal": stats.norm,
    "loglogistic": stats.logistic,
}


def log_likelihood(distribution, side, y, exact, mu, log_sigma):
    """Of the log times y."""
    law, z = LOG_TIME_LAWS[distribution], (y - mu) / np.exp(log_sigma)
    tail = law._logsf if side == "right" else law._logcdf
    with np.errstate(all="ignore"):
        return (law._logpdf(z[exact]) - log_sigma).sum() + tail(z[~exact]).sum()


def largest_log_likelihood(distribution, side, y, exact, start, mu_of=None):
    """The supremum over (mu, log sigma), or along the curve mu = mu_of(sigma)."""
    outermost = y.max() if side == "right" else y.min()
    if not exact.any() and mu_of is None:
        return 0.0
    if distribution != "exponential" and mu_of is None and (y[exact] == outermost).all():
        return np.inf

    def loss(p):
        if mu_of is not None:
            point = mu_of(np.exp(p[0])), p[0]
        else:
            point = (p[0], 0) if distribution == "exponential" else p
        return -log_likelihood(distribution, side, y, exact, *point)

    first = start[1:] if mu_of else start[:1] if distribution == "exponential" else start
    simplex = np.array(first) + 0.3 * np.r_[np.zeros((1, len(first))), np.eye(len(first))]
    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-5}
    return -optimize.minimize(loss, first, method="Nelder-Mead", options=options).fun


def possibility(rng, distribution, side, times, exact, mu, sigma, size, mu_of=None):
    """Equation (12) of Cahoon and Martin (2019), or its profile version along `mu_of`."""
    y, sign, point = np.log(times), 1 if side == "right" else -1, (mu, np.log(sigma))
    atoms, masses, left = [], [], 1.0
    for c in np.unique(sign * y[~exact]):
        here = (sign * y == c) & ~exact
        atoms.append(c)
        masses.append(left * here.sum() / (here | (sign * y > c)).sum())
        left -= masses[-1]

    def loss(y, exact):
        best = largest_log_likelihood(distribution, side, y, exact, point)
        if mu_of is None:
            return best - log_likelihood(distribution, side, y, exact, *point)
        return best - largest_log_likelihood(distribution, side, y, exact, point, mu_of)

    observed, count = loss(y, exact), 0
    for _ in range(size):
        x = sign * (mu + sigma * LOG_TIME_LAWS[distribution].rvs(size=len(y), random_state=rng))
        c = rng.choice([*atoms, np.inf], len(y), p=[*masses, max(left, 0)])
        count += loss(sign * np.minimum(x, c), x <= c) >= observed
    return count / size


def safe_times(inspections, window, points):
    """The guard's earlier and later times, for distinct inspections and a window of 4 k."""
    times = np.sort(inspections)
    padded = np.r_[np.zeros(2 * window), times, np.full(2 * window, 2 * times[-1])]
    distance = np.abs(np.arange(-2 * window, 2 * window + 1))
    weights = sum(
        share * np.clip(length / 2 + 0.5 - distance, 0, 1) / length
        for length, share in [(window / 2, 0.58), (1.5 * window, 0.40), (4 * window, 0.02)]
    )
    means = np.convolve(padded, weights, "valid")
    read_at = np.interp(points, np.r_[0, means], np.r_[0, times], right=np.inf)
    before = [times[times <= t].max(initial=0) for t in points]
    after = [times[times >= t].min(initial=np.inf) for t in points]
    return np.minimum(before, read_at), np.maximum(after, read_at)


def efron(beta, x, times, events, entry, strata, firth=False):
    """Efron's partial log-likelihood by loops, perhaps with Firth's penalty."""
    rates, total, information = np.exp(x @ beta), 0.0, 0.0
    for stratum, time in set(zip(strata[events], times[events], strict=True)):
        dead = (strata == stratum) & (times == time) & events
        present = (strata == stratum) & (times >= time) & (entry < time)
        total += (x[dead] @ beta).sum()
        for k in range(dead.sum()):
            weights = rates * (present - dead * k / dead.sum())
            total -= np.log(weights.sum())
            information = information + np.atleast_2d(np.cov(x.T, aweights=weights, ddof=0))
    return total + firth * np.linalg.slogdet(information)[1] / 2


def broken_line_likelihood(law, linear, knots, heights, lower, upper, entry):
    """Each row's log-likelihood when linear + g(log t) has `law`, with g through the knots."""
    g = interpolate.make_interp_spline(knots, heights, k=1)

    def survival(t, shift):
        return 1.0 if t <= 0 else 0.0 if np.isinf(t) else law.sf(shift + g(np.log(t)))

    def chance(low, high, shift):
        if low < high:
            return survival(low, shift) - survival(high, shift)
        return law.pdf(shift + g(np.log(low))) * g(np.log(low), 1) / low

    rows = zip(lower, upper, entry, linear, strict=True)
    return np.log([chance(low, high, s) / survival(start, s) for low, high, start, s in rows])


def concordance(risks, lower, upper, weights, entry, strata):
    """Over all pairs of one stratum in which the first is known to end first."""
    ends, exact = upper[:, None], lower == upper
    known = (ends < lower) | ((ends == lower) & ~exact)
    pairs = np.outer(weights, weights) * known * (entry < ends) * (strata[:, None] == strata)
    return (pairs * (1 + np.sign(risks[:, None] - risks)) / 2).sum() / pairs.sum()
