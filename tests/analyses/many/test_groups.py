"""fit_groups."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import ALL, INTERVAL, RIGHT, across, assert_same
from sklearn.base import clone

from fidsurv import fit_groups
from fidsurv.exceptions import MissingBoundWarning

FRAME = pd.DataFrame(
    {
        "days": [3, 5, 4, 9, 2, 8, 6, 7.0],
        "arm": pd.Categorical([*"bbaabba", None], categories=["unused", "b", "a"]),
        "site": [1, 1, 1, 1, 2, 2, np.nan, 2],
    },
    index=[0] * 8,
)


def by(names, frame=FRAME, **options):
    return fit_groups(RIGHT.estimator, frame, names, durations="days", **options)


@across(ALL)
def test_each_group_gets_the_fit_of_its_rows(case):
    frame = pd.concat([pd.DataFrame(case.data).assign(g=g, w=w) for g, w in [("x", 1), ("y", 2)]])
    columns = {name: name for name in case.data} | case.options
    fits = fit_groups(case.estimator, frame, "g", fit_method=case.method, weights="w", **columns)
    assert_same(fits["y"], case.fit(weights=[2] * 10, params=fits["y"].get_params()))
    table = fits.to_frame()
    assert list(table)[::2] == ["g", "estimate", "upper"]
    np.testing.assert_array_equal(
        table.query("g == 'y'")[["lower", "upper"]], fits["y"].confidence_interval_
    )
    legend = fits.plot().get_legend()
    assert [text.get_text() for text in (legend.get_title(), *legend.get_texts())] == [
        "g",
        "x",
        "y",
    ]


def test_unused_levels_are_skipped_and_missing_groups_kept():
    assert list(by("arm")) == list(by(["arm"])) == ["b", "a", None]
    fits = by(["arm", "site"])
    assert list(fits) == [("b", 1), ("b", 2), ("a", 1), ("a", None), (None, 2)]
    assert sum(len(fit.durations) for fit in fits.values()) == 8
    assert list(fits["a", None].survival_function_) == ["a, missing"]
    assert fits.to_frame()[["arm", "site"]].isna().sum().tolist() == [2, 2]


def test_groups_get_independent_seeds_that_the_estimators_seed_fixes():
    twins = pd.DataFrame({"days": [1, 2, 3] * 2, "g": [0, 0, 0, 1, 1, 1]})
    fits = by("g", twins)
    assert abs(np.corrcoef(fits[0].draws(2).T, fits[1].draws(2).T)[0, 1]) < 5 / np.sqrt(400)
    assert by("g", twins[::-1]).to_frame().equals(fits.to_frame())
    assert by("g", pl.from_pandas(twins)).to_frame().equals(fits.to_frame())
    assert by("g", twins.set_index("g")).to_frame().equals(fits.to_frame())
    assert pickle.loads(pickle.dumps(fits)).to_frame().equals(fits.to_frame())


def test_the_fit_method_follows_from_the_columns():
    frame = FRAME.assign(seen=[1, 0] * 4)
    fits = fit_groups(INTERVAL.estimator, frame, "arm", times="days", event_occurred="seen")
    assert np.isinf(fits["b"].upper_bound).sum() == 2
    fits = fit_groups(INTERVAL.estimator, frame, "arm", durations="days", timeline=[1, 4])
    assert fits["b"].timeline.tolist() == [1, 4]


def test_at_risk_counts_list_every_group():
    ax = by("arm").plot(at_risk_counts=True)
    table = ax.figure.axes[1].get_xticklabels()[0].get_text()
    assert table.count("At risk") == 3
    assert "missing" in table


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_errors_and_warnings_name_the_group(n_jobs):
    frame = FRAME.assign(days=[3, 5, 4, np.nan, 2, 8, 6, 7], start=1)
    with pytest.raises(ValueError, match="Group arm='a': durations is missing in row 3"):
        by("arm", frame, n_jobs=n_jobs)
    estimator = clone(INTERVAL.estimator).set_params(n_jobs=-1)
    with pytest.warns(MissingBoundWarning, match="Group arm='a': 1 of 3 rows"):
        fits = fit_groups(
            estimator, frame, "arm", lower_bound="start", upper_bound="days", n_jobs=n_jobs
        )
    assert fits["a"].n_jobs == -1


def test_bad_arguments():
    with pytest.raises(ValueError, match="by='Arm' is not a column"):
        by("Arm")
    with pytest.raises(TypeError, match="name of a column"):
        by("arm", event_observed=FRAME.site)
    with pytest.raises(TypeError, match=r"no fit that takes \(durations, events\)"):
        by("arm", events="site")
    with pytest.raises(TypeError, match="must be an instance"):
        fit_groups(type(RIGHT.estimator), FRAME, "arm", durations="days")
