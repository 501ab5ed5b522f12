"""CurrentStatusBinomialCI against R's csci and plain computations."""

import naive
import numpy as np
import pytest
from scipy import stats

from fidsurv import CurrentStatusBinomialCI
from fidsurv._methods.current_status import window_size
from fidsurv._methods.current_status.limits import lower_limit
from fidsurv.simulation import Scenario, coverage_study

NAMES = ["hepatitis_a", "rubella", "mice_conventional", "mice_germ_free"]
METHODS = ["valid", "aba", "aba-midp", "likelihood-ratio"]


def read(shared, name):
    if name.startswith("mice"):
        data = shared("data/mice")
        return data[data.group == name.removeprefix("mice_")].iloc[:, :2]
    return shared(f"data/{name}")


def errors(shared, name, file, columns=("lower", "upper"), **options):
    data, reference = read(shared, name), shared(f"reference/csci_{file}_{name}").set_index("t")
    fit = CurrentStatusBinomialCI(**options).fit(data.iloc[:, 0], data.iloc[:, 1])
    np.testing.assert_allclose(
        1 - fit.npmle_.loc[reference.index].iloc[:, 0], reference.npmle, atol=1e-12
    )
    ours = fit.confidence_interval_cumulative_density_.loc[reference.index].to_numpy()
    return (reference[list(columns)] - ours).abs()


@pytest.mark.parametrize("name", NAMES)
def test_valid_matches_csci(shared, name):
    assert errors(shared, name, "valid").max(axis=None) < 1e-9
    if name.startswith("mice"):
        assert errors(shared, name, "valid90", alpha=0.1).max(axis=None) < 1e-9


@pytest.mark.parametrize("name", NAMES)
def test_aba_matches_csci(shared, name):
    exact = errors(shared, name, "aba", method="aba", time_scale=1).max(axis=1)
    columns = ("lower_midp", "upper_midp")
    mid_p = errors(shared, name, "aba", columns, method="aba-midp", time_scale=1).max(axis=1)
    # At day 546 csci uses 2 germ-free mice where the stated formula gives 4. The running maximum
    # carries that lower limit on.
    germ_free = name == "mice_germ_free"
    assert exact.index[exact > 1e-6].tolist() == [546, 609] * germ_free
    assert mid_p.index[mid_p > 1e-3].tolist() == [546, 609, 647] * germ_free


@pytest.mark.parametrize("name", NAMES)
def test_likelihood_ratio_matches_csci(shared, name):
    # csci misplaces a lone observation on these rows; its README gives the direct values.
    direct = {
        "mice_conventional": {(45, "upper"): 0.149, (839, "upper"): 0.927},
        "mice_germ_free": {(412, "upper"): 0.630, (986, "lower"): 0.691},
    }.get(name, {})
    error = errors(shared, name, "likelihood", method="likelihood-ratio").stack()
    assert set(error.index[error > 0.002]) == set(direct)
    fit = CurrentStatusBinomialCI(method="likelihood-ratio").fit(*read(shared, name).to_numpy().T)
    for (time, side), value in direct.items():
        limits = fit.confidence_interval_cumulative_density_.loc[time]
        assert limits.iloc[int(side == "upper")] == pytest.approx(value, abs=0.002)


def simulated(n, decimals=9):
    rng = np.random.default_rng(0)
    times = rng.exponential(size=n).round(decimals) + 0.1
    return times, rng.exponential(size=n) <= times


def test_likelihood_ratio_limits_are_roots():
    times, positive = simulated(150, decimals=1)
    fit = CurrentStatusBinomialCI(method="likelihood-ratio").fit(times, positive)
    for time, limits in fit.confidence_interval_cumulative_density_.iterrows():
        for p in limits:
            loss = naive.likelihood_ratio(times, positive, time, p)
            assert loss < 2.26916 if p in (0, 1) else loss == pytest.approx(2.26916, abs=1e-6)


@pytest.mark.parametrize(
    ("n", "window", "size"), [(27, None, 9), (64, None, 16), (65, None, 17), (40, 5, 5)]
)
def test_valid_uses_the_stated_window(n, window, size):
    times, positive = np.arange(1, n + 1), np.arange(n) % 3 == 0
    limits = CurrentStatusBinomialCI(window=window).fit(times, positive).summary.loc[n - size]
    after = stats.binomtest(int(positive[-size:].sum()), size).proportion_ci()
    before = stats.binomtest(int(positive[-2 * size : -size].sum()), size).proportion_ci()
    assert [limits.lower, limits.upper] == pytest.approx([1 - after.high, 1 - before.low])


def test_mid_p_limits_solve_their_equation():
    x, n = np.array([1, 1, 3, 7, 400, 10**6]), np.array([1, 2, 9, 7, 1000, 10**8])
    law = stats.binom(n, lower_limit(x, n, 0.025, mid_p=True))
    np.testing.assert_allclose(law.sf(x) + law.pmf(x) / 2, 0.025, atol=1e-7)


@pytest.mark.parametrize("n", [2001, 6000])
def test_interpolated_windows_match_exact_ones(monkeypatch, n):
    fitter = CurrentStatusBinomialCI(method="aba")
    fast = fitter.fit(*simulated(n)).summary
    monkeypatch.setattr(window_size, "MAX_EXACT_TIMES", n)
    exact = fitter.fit(*simulated(n)).summary
    # A window may differ by one assessment on each side, out of hundreds.
    assert (fast - exact).abs().max(axis=None) < 0.005
    assert (fast == exact).mean(axis=None) > 0.95


@pytest.mark.parametrize("method", METHODS)
def test_the_unit_of_time_changes_nothing(method):
    times, positive = simulated(200)
    years, days = (
        CurrentStatusBinomialCI(method=method).fit(times * k, positive) for k in (1, 365)
    )
    np.testing.assert_allclose(years.summary, days.summary, atol=1e-9)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("times", "positive"),
    [
        ([3] * 20, [1, 0] * 10),
        ([1] + [3] * 18 + [9], [0, 1] * 10),
        (range(1, 21), [0] * 20),
        ([2], [1]),
    ],
)
def test_degenerate_data_get_a_sound_interval(method, times, positive):
    fit = CurrentStatusBinomialCI(method=method).fit(times, positive)
    table = fit.summary
    assert ((table.lower <= table.estimate) & (table.estimate <= table.upper)).all()
    assert (table.upper - table.lower > 0.05).all()
    assert (table.upper.iloc[0], table.lower.iloc[-1]) == (1, 0)


def test_a_level_without_a_critical_value():
    with pytest.raises(ValueError, match=r"no critical value for alpha=0.03.*0.05"):
        CurrentStatusBinomialCI(0.03, method="likelihood-ratio").fit([1, 2], [0, 1])
    CurrentStatusBinomialCI(1 - 0.9, method="likelihood-ratio").fit([1, 2], [0, 1])


@pytest.mark.parametrize(
    ("law", "inspection"),
    [
        (stats.expon(), stats.expon()),
        (stats.norm(1, 0.02), stats.uniform(0, 2)),
        (stats.expon(scale=3), stats.randint(1, 6)),
    ],
)
def test_valid_covers(law, inspection):
    scenario = Scenario.current_status(law, inspection, times=[0.5, 0.99, 1, 1.02, 2])
    study = coverage_study(CurrentStatusBinomialCI(), scenario, 60, replicates=400, random_state=0)
    assert (study.coverage >= 0.95).all()


def test_steps_are_drawn_as_steps():
    fit = CurrentStatusBinomialCI().fit([1, 2, 3, 4], [0, 1, 0, 1])
    assert fit.plot().lines[0].get_drawstyle() == "steps-post"
    assert fit.predict([1.9, 2, 3.9, 4]).tolist() == [1, 0.5, 0.5, 0]
    assert fit.median_survival_time_ == 2
