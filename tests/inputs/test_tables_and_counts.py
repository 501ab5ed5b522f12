"""Tables of counts, tables of other libraries, and rows given again to `score`."""

import datetime

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import (
    EVENTS,
    INTERVAL,
    INTERVAL_LEFT,
    INTERVAL_RIGHT,
    INTERVAL_STATUS,
    LEFT,
    RIGHT,
    STATUS,
    TIMES,
    UPPER,
    across,
    assert_same,
)

from fidsurv import fit_groups

TALLIED = [STATUS, INTERVAL_STATUS]


@across(TALLIED)
def test_counts_out_of_trials(case):
    fit = case.fit([5, 15, 30], [1, 8, 17], trials=20)
    assert (1 - fit.npmle_.iloc[1:, 0]).tolist() == pytest.approx([0.05, 0.4, 0.85], abs=1e-6)
    assert_same(fit, case.fit([5, 15, 30] * 2, [1, 1, 1, 0, 0, 0], weights=[1, 8, 17, 19, 12, 3]))
    twice = case.fit([5, 15, 40], [0, 2, 0], trials=[3, 2, 0], weights=[2, 1, 1])
    assert_same(twice, case.fit([5, 15], [0, 1], weights=[6, 2]))
    frame = pd.DataFrame({"age": [5, 15], "x": [1, 8], "m": 20, "g": "a"})
    fits = fit_groups(case.estimator, frame, "g", times="age", event_occurred="x", trials="m")
    assert fits["a"].npmle_.iloc[-1, 0] == pytest.approx(0.6)


@across(TALLIED)
def test_counts_without_trials_are_sent_there(case):
    for counts in ([1, 8, 17], [1, 2, 2], [0.05, 0.4, 0.85]):
        with pytest.raises(ValueError, match="trials=, not as weights"):
            case.fit([5, 15, 30], counts, weights=[20] * 3)
    with pytest.raises(ValueError, match="event_occurred is above trials in row 2"):
        case.fit([5, 15, 30], [1, 8, 17], trials=[19, 12, 3])
    with pytest.raises(ValueError, match="trials is 0 in every"):
        case.fit([5], [0], trials=0)


def test_remedies_do_not_lead_to_dropping_censored_rows():
    with pytest.raises(ValueError, match="must not be dropped"):
        LEFT.fit(["ND", "0.3"])
    with pytest.raises(ValueError, match="last seen"):
        RIGHT.fit([np.nan, 3], [0, 1])
    with pytest.raises(ValueError, match="Competing causes are not censorings"):
        RIGHT.fit([1, 2, 3], [0, 1, 2])


@across([RIGHT, LEFT, INTERVAL_LEFT, INTERVAL_RIGHT])
def test_entry_at_zero_is_no_entry(case):
    assert_same(case.fit(entry=np.zeros(10)), case.fit())


@across([RIGHT, LEFT, INTERVAL_LEFT, INTERVAL_RIGHT, INTERVAL_STATUS])
def test_score_reads_rows_as_the_fit_did(case):
    fit, records = case.fit(), np.rec.fromarrays([EVENTS == 1, TIMES]).view(np.ndarray)
    expected = fit.score(np.c_[fit.lower_bound, fit.upper_bound])
    assert fit.score(TIMES, EVENTS) == fit.score(records) == expected
    assert_same(case.fit(records, None), fit)


def test_score_keeps_the_closed_side_of_the_fit():
    fit = INTERVAL.fit(params={"closed": "both"})
    expected = fit.score(TIMES, UPPER)
    assert fit.set_params(closed="right").score(TIMES, UPPER) == expected


@pytest.mark.parametrize("convert", [lambda x: x, pl.DataFrame.lazy, pl.DataFrame.to_arrow])
def test_other_libraries_tables_keep_their_keys(convert):
    frame = pl.DataFrame(
        {
            "id": [2**60, 2**60 + 1, None],
            "dose": pl.Series(["high", "low", "high"], dtype=pl.Enum(["low", "unused", "high"])),
            "day": [datetime.date(2020, 1, k) for k in (2, 1, 1)],
            "unused": [{"a": 1, "b": "x"}] * 3,
            "t": [datetime.timedelta(hours=k) for k in (24, 36, 48)],
        }
    )

    def fits(by):
        return fit_groups(RIGHT.estimator, convert(frame), by, durations="t")

    times = {key: fit.durations.tolist() for key, fit in fits("id").items()}
    assert times == {2**60: [1], 2**60 + 1: [1.5], None: [2]}
    assert fits("id").to_frame().id.dropna().unique().tolist() == [2**60, 2**60 + 1]
    assert list(fits("dose")) == ["low", "high"]
    assert list(fits("day")) == [datetime.date(2020, 1, k) for k in (1, 2)]
    with pytest.raises(ValueError, match=r"by='arm' is not a column.*'dose'"):
        fits("arm")


def test_arrow_columns_and_tables():
    assert_same(RIGHT.fit(pa.chunked_array([TIMES]), pa.chunked_array([EVENTS == 1])), RIGHT.fit())
    assert_same(INTERVAL.fit(pa.table({"a": TIMES, "b": UPPER})), INTERVAL.fit())


def test_joblibs_multiprocessing_backend():
    frame = pd.DataFrame({"t": TIMES, "g": EVENTS})
    with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
        fits = fit_groups(RIGHT.estimator, frame, "g", durations="t")
    assert_same(fits[1], fit_groups(RIGHT.estimator, frame, "g", durations="t")[1])
