"""Each shortcut gives the answer of the plain way, at the size where it takes over."""

import sys
from pathlib import Path

import numpy as np
import pytest
from montecarlo import Z, share_error

from fidsurv import CoxRankFitter, RightCensoredFiducialFitter

sys.path.append(str(Path(__file__).parents[2] / "examples" / "benchmarks"))
from switches import SWITCHES, cohort

# The 2.5% point of N draws has a standard error of this share of the width, over sqrt(N).
ERROR_OF_A_LIMIT = 0.68
CHAINS = ("interval", "Sliding", "Stretching", "exposures", "trials", "Atoms")


@pytest.mark.parametrize("name", SWITCHES)
def test_both_ways_agree_at_the_threshold(name):
    switch = SWITCHES[name]
    quick = switch.work(switch.threshold)
    with switch.turned_off():
        plain = switch.work(switch.threshold)
    assert np.any(quick != plain), "the shortcut was not in use"
    if np.ndim(plain) == 0:
        assert abs(quick - plain) < np.sqrt(2) * share_error(plain, 9999)
        return
    effective_draws = 400 if any(word in name for word in CHAINS) else 1000
    error = ERROR_OF_A_LIMIT * np.diff(plain) * np.sqrt(2 / effective_draws)
    assert (np.abs(quick - plain) <= Z * error).all()


def test_one_tie_that_arithmetic_broke_is_restored_in_a_long_table():
    times = np.r_[0.3, 0.1 + 0.2, np.arange(1.0, 10_000)]
    table = RightCensoredFiducialFitter(n_samples=16).fit(times).event_table
    assert table.observed.max() == 2


def test_thinning_keeps_both_sides_of_a_jump():
    times = np.r_[np.arange(1, 20_001), [7777] * 500]
    fit = RightCensoredFiducialFitter(random_state=0).fit(times)
    before, at = fit.predict([7776.5, 7777])
    np.testing.assert_allclose(
        [before, at], [(times > 7776).mean(), (times > 7777).mean()], atol=1e-3
    )


def test_the_partial_likelihood_is_the_same_in_pieces(monkeypatch):
    def summary():
        return CoxRankFitter().fit(cohort(90), "time", "event", formula="arm + z + w").summary

    whole = summary()
    monkeypatch.setattr("fidsurv._core.curves.pointwise._BLOCK_VALUES", 50)
    np.testing.assert_allclose(summary(), whole, rtol=1e-7)
