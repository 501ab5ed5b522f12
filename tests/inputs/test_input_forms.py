"""Each form that data come in gives the result of the clean form."""

import copy
import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import (
    ALL,
    BINOMIAL,
    DECONVOLVERS,
    EVENTS,
    INTERVAL,
    INTERVAL_LEFT,
    LEFT,
    PARAMETRIC,
    POISSON,
    POSSIBILITY,
    POSSIBILITY_LEFT,
    RIGHT,
    SMOOTH_CASES,
    STATUS,
    SURVIVAL,
    TIMES,
    UPPER,
    WITH_EVENTS,
    across,
    assert_same,
    results,
)
from scipy.stats import CensoredData

from fidsurv.exceptions import MissingBoundWarning

INF = np.inf
FORMS = [
    list,
    tuple,
    lambda x: pd.Series(x, index=list("jihgfedcba")),
    lambda x: pd.Series(x, index=[0] * 10),
    lambda x: pd.DataFrame({"column": x}),
    lambda x: x[:, None],
    pd.Index,
    pl.Series,
    lambda x: pl.DataFrame({"column": x}),
    np.ma.masked_array,
    *(lambda x, t=t: x.astype(t) for t in ("int64", "uint8", "float32", ">f8", object, str)),
    *(
        lambda x, t=t: pd.Series(x.astype(int)).astype(t)
        for t in ("Int64", "Float64", "int64[pyarrow]", "double[pyarrow]", "string", "category")
    ),
    lambda x: pd.Series(x).astype("string[pyarrow]"),
    lambda x: [Decimal(int(value)) for value in x],
]


@across(ALL)
def test_containers_and_types(case):
    clean = case.fit()
    for form in FORMS:
        columns = {name: form(column) for name, column in case.data.items()}
        assert_same(case.fit(**columns, weights=form(np.ones(10))), clean)


@across(ALL)
@pytest.mark.filterwarnings("ignore:The share of positives falls", "ignore:The hazard seems to")
def test_row_order_weights_and_weight_0(case):
    weights = np.array([2, 1, 0, 3, 1, 1, 30, 1, 2, 0])
    rows = np.random.default_rng(0).permutation(np.repeat(np.arange(10), weights))
    repeated = case.fit(**{name: column[rows] for name, column in case.data.items()})
    assert_same(case.fit(weights=weights), repeated)


@across(SURVIVAL)
@pytest.mark.parametrize("unit", [365.25, 1e-7])
def test_other_units_rescale_the_curve(case, unit):
    clean = case.fit()
    scaled = case.fit(**{name: case.data[name] * unit for name in case.time_columns})
    np.testing.assert_allclose(results(scaled), results(clean), atol=1e-6)
    assert scaled.median_survival_time_ == pytest.approx(unit * clean.median_survival_time_)


@across(SURVIVAL)
@pytest.mark.parametrize(
    "form",
    [
        lambda x: pd.to_timedelta(x * 24, unit="h"),
        lambda x: x.astype(int).astype("timedelta64[D]"),
        lambda x: [datetime.timedelta(days=value) for value in x],
        lambda x: pd.Series(pd.to_timedelta(x, unit="D")).astype("duration[ns][pyarrow]"),
        lambda x: pl.Series([datetime.timedelta(days=value) for value in x]),
    ],
)
def test_timedeltas_are_days(case, form):
    fit, clean = case.fit(**{n: form(case.data[n]) for n in case.time_columns}), case.fit()
    assert_same(fit, clean)
    assert fit.predict(pd.Timedelta(hours=108)) == clean.predict(4.5)
    assert fit.predict(form(TIMES)).tolist() == clean.predict(TIMES).tolist()
    assert fit.plot().get_xlabel() == ("value (days)" if "left" in case.name else "timeline (days)")
    with pytest.raises(TypeError, match="unknown unit"):
        clean.predict(pd.Timedelta(days=1))


def test_timedelta_exposures_are_days():
    assert_same(POISSON.fit(exposure=pd.to_timedelta(TIMES, unit="D")), POISSON.fit())


@across(WITH_EVENTS)
def test_event_codings(case):
    clean = case.fit()
    for no, yes in [(False, True), ("no", "yes"), ("No ", "YES"), ("FALSE", "True"), ("0", "1")]:
        assert_same(case.fit(**{case.second: [yes if e else no for e in EVENTS]}), clean)
    for dtype in ("boolean", "bool[pyarrow]"):
        assert_same(case.fit(**{case.second: pd.Series(EVENTS == 1, dtype=dtype)}), clean)


@pytest.mark.parametrize("gap", [np.nan, None, pd.NA])
@pytest.mark.parametrize(
    ("name", "end", "reading"), [("upper_bound", INF, "right"), ("lower_bound", 0, "left")]
)
def test_a_missing_bound_is_an_open_end(gap, name, end, reading):
    kept = INTERVAL.data[name][3:].tolist()
    with pytest.warns(MissingBoundWarning, match=f"3 of 10 rows.*{reading}-censored") as caught:
        fit = INTERVAL.fit(**{name: [gap] * 3 + kept})
    assert len(caught) == 1
    assert caught[0].filename.endswith("cases.py")
    assert_same(fit, INTERVAL.fit(**{name: [end] * 3 + kept}))


def packed_forms(lower, upper):
    table = np.c_[lower, upper]
    return [
        table,
        table.tolist(),
        pd.DataFrame(table),
        pl.DataFrame(table),
        pd.arrays.IntervalArray.from_arrays(lower, upper),
        pd.Series(pd.IntervalIndex.from_arrays(lower, upper)),
        CensoredData.interval_censored(lower, upper),
    ]


RIGHT_BOUNDS = TIMES, np.where(EVENTS, TIMES, INF)
LEFT_BOUNDS = np.where(EVENTS, TIMES, -INF), TIMES
STATUS_BOUNDS = np.where(EVENTS, 0, TIMES), np.where(EVENTS, TIMES, INF)


@pytest.mark.parametrize(
    ("case", "bounds"),
    [
        (INTERVAL, (TIMES, UPPER)),
        (RIGHT, RIGHT_BOUNDS),
        (POSSIBILITY, RIGHT_BOUNDS),
        (LEFT, LEFT_BOUNDS),
        (INTERVAL_LEFT, LEFT_BOUNDS),
        (POSSIBILITY_LEFT, LEFT_BOUNDS),
        (STATUS, STATUS_BOUNDS),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_both_bounds_in_one_argument(case, bounds):
    clean = case.fit()
    for form in packed_forms(*bounds):
        assert_same(case.fit(form), clean)


@across([RIGHT, POSSIBILITY, INTERVAL])
def test_scikit_survival_records(case):
    records = np.array(list(zip(EVENTS, TIMES, strict=True)), dtype=[("e", "?"), ("t", "f8")])
    assert_same(case.fit(records), case.fit(np.transpose(RIGHT_BOUNDS)))


def test_interval_arrays_keep_their_closed_side():
    def fit(closed):
        return INTERVAL.fit(pd.arrays.IntervalArray.from_breaks([1, 2, 3], closed=closed))

    assert_same(fit("both"), INTERVAL.fit([1, 2], [2, 3], params={"closed": "both"}))
    # [1, 2) lies before [2, 3), and [2, 3) may have ended by 2.
    assert fit("left").npmle_.iloc[:, 0].tolist() == [1, 1, 0.5, 0]
    assert (fit("left").draws(2, "lower") == 0).all()
    assert_same(INTERVAL.fit(pd.cut([1.5, 2.5], [1, 2, 3])), fit("right"))


@across([case for case in SURVIVAL if case not in PARAMETRIC + SMOOTH_CASES])
def test_events_at_time_0(case):
    fit = case.fit(**{name: np.r_[0, case.data[name][1:]] for name in case.time_columns})
    assert fit.npmle_.loc[0].item() < 1
    assert fit.predict(0) < 1


@across(DECONVOLVERS)
def test_units_of_size_0_change_nothing(case):
    fit = case.fit(**{name: np.r_[0, column] for name, column in case.data.items()})
    assert_same(fit, case.fit())
    empty, *others = fit.unit_estimates_.to_numpy()
    np.testing.assert_allclose(others, case.fit().unit_estimates_)
    assert empty[1] < fit.quantile_interval(0.25).estimate < empty[2]


def test_one_number_of_trials_serves_every_row():
    assert_same(BINOMIAL.fit(trials=12), BINOMIAL.fit(trials=[12] * 10))


@across(ALL)
@pytest.mark.parametrize("label", ["$5 to $10", "_hidden", "<b>bold</b>", r"$\nonsense{$"])
def test_labels_are_shown_as_typed(case, label):
    fit = case.fit(params={"label": label})
    ax = fit.plot(at_risk_counts=case in SURVIVAL)
    ax.figure.canvas.draw()
    (text,) = ax.get_legend().get_texts()
    shown, is_math = text._preprocess_math(text.get_text())
    assert (shown.strip("\u200b"), is_math) == (label, False)
    assert list(fit.cumulative_density_) == [label]
    assert "<b>bold" not in fit._repr_html_()


@across(ALL)
def test_no_call_changes_its_inputs_or_global_state(case):
    columns = {name: pd.Series(column.copy()) for name, column in case.data.items()}
    before = copy.deepcopy(columns)
    state = np.random.get_bit_generator().state["state"]["key"].copy(), np.geterr()
    seeding = {} if case is STATUS else {"random_state": None}
    fit = case.fit(**columns, params=seeding)
    table = results(fit).copy()
    fit.plot()
    assert all(columns[name].equals(before[name]) for name in columns)
    assert (np.random.get_bit_generator().state["state"]["key"] == state[0]).all()
    assert np.geterr() == state[1]
    # Nor does the fit share memory with them.
    for column in columns.values():
        column[:] = 1
    pd.testing.assert_frame_equal(results(copy.deepcopy(fit)), table)
