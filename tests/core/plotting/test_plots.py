"""What the plots draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from cases import (
    ALL,
    BINOMIAL,
    DECONVOLVERS,
    FIDUCIAL,
    INTERVAL,
    POSSIBILITY,
    RIGHT,
    STATUS,
    SURVIVAL,
    across,
)
from matplotlib.figure import Figure

from fidsurv.statistics import compare


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@across(ALL)
def test_the_line_and_the_shading_are_the_fit(case):
    fit, ax = case.fit(label="arm"), Figure().subplots()
    assert fit.plot(ax, show_npmle=True, color="red") is ax
    assert not plt.get_fignums()
    (x, y), classical = ax.lines[0].get_data(), ax.lines[1]
    exact = fit._model.plot_points(fit._rows())  # the instants beside 0 are drawn at 0
    np.testing.assert_allclose(x, exact, atol=1e-300)
    np.testing.assert_array_equal(y, fit.predict(exact))
    limits = fit._limits_at(exact, None, None)
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*limits.lower, *limits.upper}
    assert classical.get_drawstyle() == "steps-post"
    assert classical.get_ydata()[-1] == fit.npmle_.iloc[-1, 0]
    assert {line.get_color() for line in ax.lines} == {"red"}
    assert legend_of(ax) == ["arm", f"{fit._model.classical()[0]} estimate"]


@across(SURVIVAL)
def test_lifelines_keywords(case):
    fit = case.fit()
    ax = fit.plot_cumulative_density(
        ci_show=False, show_censors=True, loc=slice(2, 9), label="F", title="T", lw=3, ylim=(0, 2)
    )
    x, y = ax.lines[0].get_data()
    assert (x[0], x[-1], ax.lines[0].get_linewidth()) == (2, 9, 3)
    np.testing.assert_allclose(y, 1 - fit.predict(x), atol=1e-12)
    assert (
        ax.lines[1].get_xdata().tolist()
        == fit.event_table.query("censored > 0").loc[2:9].index.tolist()
    )
    assert (len(ax.collections), legend_of(ax), ax.get_title(), ax.get_ylim()) == (
        0,
        ["F"],
        "T",
        (0, 2),
    )
    ax = fit.plot(plt.subplots()[1], iloc=slice(1, 4), ci_only_lines=True, logx=True, legend=False)
    assert (len(ax.lines), ax.get_xscale(), ax.get_legend()) == (3, "log", None)
    assert ax.lines[0].get_xdata()[[0, -1]].tolist() == fit.timeline[[1, 3]].tolist()
    with pytest.raises(ValueError, match="loc or iloc"):
        fit.plot(loc=slice(1), iloc=slice(1))


@across([*FIDUCIAL, BINOMIAL])
def test_the_band_is_drawn(case):
    fit = case.fit()
    band, ax = fit.confidence_band(), fit.plot(band=True)
    x, lower = ax.lines[1].get_data()
    shown = band.index.intersection(x)
    np.testing.assert_allclose(lower[x.searchsorted(shown)], band.lower[shown])
    assert len(shown) > 5


def test_estimators_without_a_band_say_so():
    with pytest.raises(TypeError, match="no band"):
        STATUS.fit().plot(band=True)


def test_successive_fits_get_their_own_colours_and_share_the_axes():
    ax = RIGHT.fit(label="a").plot(at_risk_counts=True)
    assert RIGHT.fit(label="b").plot() is ax
    assert legend_of(ax) == ["a", "b"]
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_legends_name_the_group_only_when_there_are_several():
    ax = RIGHT.fit(label="a").plot(show_npmle=True, band=True)
    assert legend_of(ax) == ["a", "95% band", "Kaplan-Meier estimate"]
    INTERVAL.fit(label="b").plot(show_npmle=True)
    expected = ["a", "a: 95% band", "a: Kaplan-Meier estimate", "b", "b: Turnbull estimate"]
    assert legend_of(ax) == expected


@across(ALL)
def test_a_log_axis_set_afterwards_spans_the_data(case):
    fit = case.fit()
    axes = [fit.plot(plt.subplots()[1], show_npmle=True)]
    if hasattr(fit, "draws"):
        axes += [fit.plot(plt.subplots()[1], band=True), compare(fit, fit).plot(plt.subplots()[1])]
    for ax in axes:
        ax.set_xscale("log")
        assert ax.get_xlim()[0] > 1e-20 if case in DECONVOLVERS else ax.get_xlim()[0] > 0.01


@across(SURVIVAL)
def test_the_keywords_of_pandas(case):
    fit = case.fit(label="a")
    ax = fit.plot(loglog=True, color=["red"], iloc=np.array([4, 1, 2]), kind="line")
    assert (ax.get_xscale(), ax.get_yscale(), ax.lines[0].get_color()) == ("log", "log", "red")
    assert ax.lines[0].get_xdata()[[0, -1]].tolist() == fit.timeline[[1, 4]].tolist()
    right = fit.plot(ax, secondary_y=True, colormap="viridis")
    assert (right.yaxis.get_ticks_position(), len(right.lines), len(ax.lines)) == ("right", 1, 1)
    assert legend_of(ax) == ["a", "a (right)"]


def test_the_difference_plot():
    result = compare(RIGHT.fit(label="a"), RIGHT.fit(range(3, 13), label="b"))
    x, y = result.plot().lines[0].get_data()
    np.testing.assert_array_equal(
        y[x.searchsorted(result.difference.index)], result.difference.estimate
    )


def test_possibility_plots():
    fit = POSSIBILITY.fit()
    ax = fit.plot_contour(levels=[0.1])
    np.testing.assert_array_equal(
        ax.lines[1].get_xydata()[:-1], fit.region(0.1)[["lambda_", "rho_"]]
    )
    ax = fit.plot_marginal("mean", plt.subplots()[1], method="profile")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), fit.marginal("mean", method="profile"))
    single = POSSIBILITY.fit(params={"distribution": "exponential"})
    x, y = single.plot_contour(plt.subplots()[1]).lines[0].get_data()
    assert x[y.argmax()] == pytest.approx(single.lambda_)
