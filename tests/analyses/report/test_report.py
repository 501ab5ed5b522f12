"""The study report: its numbers, its table and its figure."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from cases import cut
from lifelines.datasets import load_rossi
from matplotlib.text import Text

import fidsurv
from fidsurv import RightCensoredFiducialFitter, fit_groups
from fidsurv.statistics import compare, rank_test, subgroup_effects, survival_report

FITTER = RightCensoredFiducialFitter(random_state=0, n_samples=200)
EXACT = {"durations": "time", "event_observed": "event"}
BOUNDS = {"lower_bound": "lower", "upper_bound": "upper"}
CAUSES = {"durations": "time", "event_observed": "cause", "event_of_interest": 1}


def trial(n=120):
    rng = np.random.default_rng(0)
    life, end = rng.exponential(5, n), rng.uniform(4, 12, n)
    rows = pd.DataFrame({"arm": [*"abc"] * (n // 3), "site": rng.integers(2, size=n)})
    return rows.assign(
        time=np.minimum(life, end),
        event=life <= end,
        cause=(life <= end) * rng.integers(1, 3, n),
        lower=np.floor(np.minimum(life, end)),
        upper=np.where(life <= end, np.ceil(life), np.inf),
        w=rng.uniform(1, 2, n),
        triple=np.arange(n) // 3,
    )


def numbers(report, statistic, method, group=None):
    rows = report.summary.query("statistic == @statistic and method == @method")
    rows = rows if group is None else rows[rows.group == group]
    return rows[["estimate", "lower", "upper", "p_value"]].to_numpy()[0]


def test_the_classical_rows_are_those_of_r(shared):
    asked = {"times": [30, 90, 180], "restricted_mean": 365, "strata": "cell"}
    columns = {"durations": "days", "event_observed": "event"}
    report = survival_report(FITTER, shared("data/veteran"), "treatment", **asked, **columns)
    keys = ["statistic", "at", "group"]
    ours = report.summary.query("method == 'classical'").fillna({"at": -1, "group": ""})
    right = shared("reference/report_veteran").fillna({"at": -1, "group": ""}).set_index(keys)
    found = ours.set_index(keys).loc[right.index, right.columns].replace(np.inf, np.nan)
    np.testing.assert_allclose(found.to_numpy(float), right, atol=1e-6)


@pytest.mark.parametrize(
    ("fitter", "columns"),
    [
        (FITTER, EXACT),
        (FITTER, EXACT | {"weights": "w", "clusters": "triple"}),
        (fidsurv.CompetingRisksFiducialFitter(0.1, random_state=1, n_samples=200), CAUSES),
        (fidsurv.IntervalFiducialFitter(random_state=2, min_ess=0, n_samples=200), BOUNDS),
    ],
)
def test_each_of_our_rows_is_the_answer_of_the_direct_call(fitter, columns):
    rows = trial()
    asked = {"times": [3], "quantiles": [0.3], "restricted_mean": 4}
    report = pickle.loads(pickle.dumps(survival_report(fitter, rows, "arm", **asked, **columns)))
    fits = fit_groups(fitter, rows, "arm", **columns)
    fit, effect = fits["c"], compare(fits["c"], fits["a"])
    seeded = {"alpha": fitter.alpha, "random_state": fitter.random_state}
    beside = {"formula": "arm", "weights_col": columns.get("weights")}
    beside["cluster_col"] = columns.get("clusters")
    if columns is CAUSES:
        value, area, mean = "incidence", "time lost", fit.time_lost(4)
        regression = fidsurv.FineGrayFitter(**seeded).fit(rows, "time", "cause", 1, **beside)
        columns = {"durations": "time", "event_observed": "cause", "cause": 1}
    else:
        value, area, mean = "survival", "restricted mean", fit.restricted_mean(4)
        cox = fidsurv.CoxRankFitter(**seeded)
        method = cox.fit_interval_censoring if columns is BOUNDS else cox.fit
        regression = method(rows, *list(columns.values())[:2], **beside)
    test = rank_test(rows, "arm", random_state=fitter.random_state, **columns)
    ratio = regression.summary.loc["arm[T.c]"]
    for statistic, right in {
        "quantile": vars(fit.quantile_interval(0.3)).values(),
        value: [fit.predict(3), *fit.confidence_interval_at_times(3).iloc[0]],
        area: vars(mean).values(),
        f"{value} difference": effect.at(3).iloc[0],
        f"{area} difference": vars(effect.restricted_mean_difference(4)).values(),
        "hazard ratio": [*ratio.filter(like="exp"), ratio.p],
    }.items():
        found = numbers(report, statistic, "fidsurv", "c")
        np.testing.assert_allclose(found[: len(right)], list(right), err_msg=statistic)
    found = numbers(report, "rank test", "fidsurv")
    assert [found[0], found[3]] == [test.test_statistic, test.p_value]


def test_the_usual_analysis_of_intervals_is_that_of_the_scan_dates():
    rows = trial().assign(time=lambda x: x.upper.where(x.event, x.lower))
    asked = {"times": [3], "restricted_mean": 4, "reference": "b"}
    fitter = fidsurv.IntervalFiducialFitter(random_state=0, min_ess=0, n_samples=200)
    usual = survival_report(fitter, rows, "arm", **asked, **BOUNDS).table("upper-bound")
    by_date = survival_report(FITTER, rows, "arm", **asked, **EXACT).table("classical")
    np.testing.assert_array_equal(usual, by_date)


def test_a_classical_difference_allows_for_pairs():
    rows = trial().query("arm != 'c'").assign(event=True)
    rows["time"] = rows.groupby("triple").time.transform("first") + rows.w
    report = survival_report(FITTER, rows, "arm", times=[5], clusters="triple", **EXACT)
    within = np.diff((rows.time > 5).to_numpy(float).reshape(-1, 2))
    estimate, _, upper, _ = numbers(report, "survival difference", "classical")
    assert estimate == pytest.approx(within.mean())
    assert upper - estimate == pytest.approx(1.959964 * within.std() / np.sqrt(len(within)))


def test_counts_and_follow_up_by_hand():
    rows = pd.DataFrame({"time": [1, 2, 3, 3, 5, 6, 8], "cause": [1, 0, 2, 0, 0, 1, 0]})
    fitter = fidsurv.CompetingRisksFiducialFitter(random_state=0)
    report = survival_report(fitter, rows, times=[3], quantiles=[], **CAUSES)
    found = report.summary.query("method == 'classical'").set_index("statistic").estimate
    # The reverse curve is 5/6, 2/3 and 4/9 at 2, 3 and 5.
    assert found[["subjects", "events", "censored", "at risk", "follow-up"]].tolist() == [
        7,
        2,
        4,
        5,
        5,
    ]
    direct = fitter.fit(rows.time, rows.cause, 1).confidence_interval_at_times(3).iloc[0]
    assert numbers(report, "incidence", "fidsurv")[1:3].tolist() == direct.tolist()


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
def test_a_cell_that_cannot_be_had_says_so_and_the_rest_stands():
    rows = trial().assign(event=lambda x: x.event & (x.arm != "b"))
    report = survival_report(FITTER, rows, "arm", times=[3, 50], restricted_mean=50, **EXACT)
    table = report.table().b
    assert table["Median", "classical"] == "NR (NR, NR)"
    assert table["Survival at 3", "classical"] == "1.00 (1.00, 1.00)"
    assert table["Survival at 50", "fidsurv"] == "past follow-up"
    assert table["Restricted mean difference to 50", "classical"] == "past follow-up"
    assert table["Hazard ratio", "classical"] == "not estimable"
    assert 0 < numbers(report, "hazard ratio", "fidsurv", "b")[2] < 0.2
    assert any("follow-up of b ends at" in note for note in report.notes)
    empty = survival_report(FITTER, rows.assign(event=False), "arm", **EXACT).table()
    assert set(empty.b[["Hazard ratio", "Rank test"]]) == {"no events"}


def test_labels_stay_text_in_every_output(capsys):
    rows = trial().replace({"arm": {"a": "<b>a</b>", "b": "$5%_&$", "c": "_c"}})
    report = survival_report(FITTER, rows, "arm", reference="<b>a</b>", **EXACT)
    assert "<b>" not in report._repr_html_()
    assert "&lt;b&gt;a" in report._repr_html_()
    report.print_summary("latex")
    printed = capsys.readouterr().out
    assert r"\$5\%\_\&\$" in printed
    assert printed.count("$<$b$>$a") == 2
    legend = [text.get_text() for text in report.plot().get_legend().get_texts()]
    assert [x.replace("\\", "").strip("\u200b") for x in legend] == list(report.table())


def test_a_wrong_name_lists_the_right_ones():
    with pytest.raises(ValueError, match=r"groups, which are \['a', 'b', 'c'\]"):
        survival_report(FITTER, trial(), "arm", reference="placebo", **EXACT)
    for wrong in ({"by": "Arm"}, {"by": "arm", "strata": "Site"}, {"weights": "W"}):
        with pytest.raises((KeyError, ValueError), match="'site'"):
            survival_report(FITTER, trial(), **wrong, **EXACT)
    with pytest.raises(TypeError, match="must fit a survival curve"):
        survival_report(fidsurv.CoxRankFitter(), trial(), "arm", **EXACT)


def assert_legible(ax):
    """No text leaves the figure, or touches another."""
    figure = ax.figure
    figure.draw_without_rendering()
    ticks = [x for axis in (ax.xaxis, ax.yaxis) for x in axis._update_ticks()]
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    texts = [*ax.texts, *legend, ax.xaxis.label, ax.yaxis.label, *(x.label1 for x in ticks)]
    boxes = [(x.get_text(), Text.get_window_extent(x)) for x in texts if x.get_text()]
    for text, box in boxes:
        assert figure.bbox.padded(1).contains(box.x0, box.y0), text
        assert figure.bbox.padded(1).contains(box.x1, box.y1), text
    for (first, a), (second, b) in itertools.combinations(boxes, 2):
        assert not a.padded(-0.5).overlaps(b), (first, second)


@pytest.mark.parametrize("n_groups", [1, 2, 6])
@pytest.mark.parametrize("name", ["Arm ", "A long name of a treatment, with its dose and route: "])
def test_nothing_in_the_figure_overlaps_and_its_numbers_stand_under_the_ticks(n_groups, name):
    rows = trial().assign(arm=lambda x: name + (x.index % n_groups).astype(str), n=250)
    report = survival_report(FITTER, rows, "arm", weights="n", **EXACT)
    for width in (3.4, 7):
        ax = report.plot(width=width)
        assert_legible(ax)
        assert ax.get_position().height * ax.figure.get_figheight() > 0.35 * width
        times = rows.time[rows.arm == f"{name}0"]
        numbers_shown = [x for x in ax.texts if x.get_text().replace(",", "").isdigit()]
        for tick, text in zip(ax.get_xticks(), numbers_shown, strict=False):
            assert (text.xy[0], text.get_text()) == (tick, f"{250 * (times >= tick).sum():,}")


def test_the_subgroup_forest_has_heads_and_each_arm_s_counts():
    rossi = load_rossi().assign(fin=lambda x: x.fin.map({0: "none", 1: "aid"}))
    columns = {"duration_col": "week", "event_col": "arrest", "formula": "fin + age"}
    effects = subgroup_effects(fidsurv.CoxRankFitter(), rossi, "fin", "wexp", **columns)
    ax = pickle.loads(pickle.dumps(effects)).plot()
    texts = [text.get_text() for text in ax.texts]
    for arm, own in rossi.groupby("fin"):
        start = texts.index(f"fin={arm}\nevents / n")
        parts = [own, own[own.wexp == 0], own[own.wexp == 1]]
        assert texts[start + 1 : start + 4] == [f"{x.arrest.sum()} / {len(x)}" for x in parts]
    assert_legible(ax)


def late_rows(entry):
    lives = np.random.default_rng(0).exponential(5, len(entry))
    arm = np.arange(len(entry)) % 2
    return pd.DataFrame({"time": entry + lives, "event": True, "entry": entry, "arm": arm})


def test_groups_that_start_apart_have_no_difference():
    rows = late_rows(2.0 * (np.arange(400) % 2))
    asked = {"times": [5], "restricted_mean": 8, "entry": "entry"}
    report = survival_report(FITTER, rows, "arm", **asked, **EXACT)
    differences = report.summary[report.summary.statistic.str.endswith("difference")]
    assert len(differences) == 4
    assert differences.estimate.isna().all()
    assert "different starts" in report.table().to_numpy()
    later = rows.query("time > 2").assign(entry=2.0)
    advised = survival_report(FITTER, later, "arm", **asked, **EXACT)
    _, lower, upper, _ = numbers(advised, "survival difference", "fidsurv")
    assert lower < 0 < upper


def test_a_family_s_curve_starts_where_the_classical_one_does():
    rows = late_rows(np.linspace(6, 7, 600))
    fitter = fidsurv.PossibilityParametricFitter(distribution="exponential", random_state=0)
    report = survival_report(fitter, rows, times=[10], entry="entry", **EXACT)
    rate = len(rows) / (rows.time - rows.entry).sum()
    assert numbers(report, "survival", "fidsurv")[0] == pytest.approx(np.exp(-4 * rate))


def test_start_stop_rows_of_one_cluster_are_one_subject():
    whole = trial().assign(subject=range(120))
    pieces = cut(whole, "time", "event", 2)
    found = survival_report(FITTER, pieces, "arm", entry="start", clusters="subject", **EXACT)
    expected = survival_report(FITTER, whole, "arm", **EXACT)
    for statistic in ("subjects", "events", "censored", "follow-up"):
        ours, right = (numbers(x, statistic, "classical") for x in (found, expected))
        np.testing.assert_allclose(ours, right)


def test_a_warning_names_a_group_by_its_label():
    rows = trial().assign(w=np.r_[1, 30.5, np.ones(118)])
    with pytest.warns(fidsurv.exceptions.StatisticalWarning) as caught:
        survival_report(FITTER, rows, "arm", weights="w", **EXACT)
    assert any(str(x.message).startswith("Group 'b'") for x in caught)
