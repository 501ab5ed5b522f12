"""Cox's coefficients, limits and tests against R, and against plain loops."""

import naive
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from lifelines.datasets import load_rossi
from montecarlo import share_error
from scipy import optimize, stats

from fidsurv import CoxRankFitter
from fidsurv.exceptions import StatisticalWarning

ROSSI, WEEKS = load_rossi(), ("week", "arrest")
HEART = {"entry_col": "start", "formula": "age + year + surgery + transplant"}
LIMITS = ["coef", "se(coef)", "coef lower 95%", "coef upper 95%", "p"]


def plain(shared, case):
    fitter = CoxRankFitter(firth=False, random_state=0)
    if case.startswith("heart"):
        cluster = "id" if "cluster" in case else None
        return fitter.fit(shared("data/heart"), "stop", "event", cluster_col=cluster, **HEART)
    if case == "channing":
        return fitter.fit(shared("data/channing"), "exit", "event", entry_col="entry")
    if case == "rats_cluster":
        return fitter.fit(shared("data/rats"), "days", "event", cluster_col="litter")
    if case == "rossi_weighted":
        frame = ROSSI.assign(w=0.5 + 0.3 * (ROSSI.age % 5))
        return fitter.fit(frame, *WEEKS, weights_col="w", robust=True)
    return fitter.fit(
        ROSSI, *WEEKS, strata="wexp" if "strata" in case else None, robust="robust" in case
    )


@pytest.mark.parametrize(
    ("file", "case"),
    [("profile", x) for x in ("rossi", "rossi_strata_wexp", "heart", "channing")]
    + [("robust", x) for x in ("rats_cluster", "heart_cluster", "rossi_robust", "rossi_weighted")],
)
@pytest.mark.filterwarnings(r"ignore:\['male'\] rest on under 5 effective events")
def test_the_plain_fit_is_rs(shared, file, case):
    rows, fit = shared(f"reference/cox_{file}").query("case == @case"), plain(shared, case)
    ours = fit.summary.loc[rows.term]
    np.testing.assert_allclose(ours[LIMITS], rows[["coef", "se", "lower", "upper", "p"]], atol=1e-4)
    np.testing.assert_allclose(ours.z, rows.coef / rows.se, atol=1e-4)
    np.testing.assert_allclose(ours["-log2(p)"], -np.log2(rows.p), atol=1e-3)
    first = rows.iloc[0]
    assert fit.log_likelihood_ == pytest.approx(first.loglik, abs=1e-6)
    assert fit.AIC_partial_ == pytest.approx(2 * len(rows) - 2 * first.loglik)
    if file == "profile":
        test, expected = fit.log_likelihood_ratio_test(), 2 * (first.loglik - first.loglik_null)
        assert test.test_statistic == pytest.approx(expected, abs=1e-4)
        assert test.p_value == pytest.approx(stats.chi2.sf(expected, len(rows)), rel=1e-3)


@pytest.mark.parametrize("case", ["rossi", "rossi_strata_wexp", "heart"])
@pytest.mark.parametrize("transform", ["km", "rank"])
def test_the_test_of_proportional_hazards_is_rs(shared, case, transform):
    rows = shared("reference/cox_zph").query("case == @case and transform == @transform")
    table = plain(shared, case).proportional_hazard_test(transform)
    assert list(table.index) == list(rows.term.str.lower())
    np.testing.assert_allclose(table, rows[["chisq", "df", "p"]], atol=1e-4)


def test_the_ridge_is_rs(shared):
    spread = ROSSI.drop(columns=list(WEEKS)).std()
    for (case, theta), rows in shared("reference/cox_ridge").groupby(["case", "theta"]):
        penalizer = theta / len(ROSSI) / (1 if case == "rossi_scaled" else spread**2)
        fit = CoxRankFitter(firth=False, penalizer=penalizer).fit(ROSSI, *WEEKS)
        np.testing.assert_allclose(
            fit.summary.loc[rows.term, LIMITS[:2]], rows[["coef", "se"]], atol=1e-5
        )
        assert fit.log_likelihood_ == pytest.approx(rows.loglik.iloc[0], abs=1e-4)


def test_firths_fit_is_coxphfs(shared):
    rows = shared("reference/cox_firth").query("case == 'breast_firth'")
    ours = CoxRankFitter().fit(shared("data/breast_firth"), "time", "event").summary.loc[rows.term]
    np.testing.assert_allclose(ours[LIMITS], rows[["coef", "se", "lower", "upper", "p"]], atol=1e-3)


def test_interval_coefficients_are_near_icenregs(shared):
    for row in shared("reference/icenreg_sp").query("model == 'ph'").itertuples():
        frame = shared(f"data/{row.case}")
        if row.case == "mice":
            lower, upper = frame.age * (1 - frame.tumor), np.where(frame.tumor, frame.age, np.inf)
            frame = frame[["group"]].assign(lower=lower, upper=upper)
        fit = CoxRankFitter(random_state=0).fit_interval_censoring(frame, "lower", "upper")
        assert abs(fit.params_.item() - row.coef) < row.se / 2, row.case


def test_survival_after_late_entry_is_near_rs(shared):
    fit = plain(shared, "channing")
    assert fit.predict_survival_function({"male": 0}, 1000).iloc[0, 0] == pytest.approx(
        0.48, abs=0.01
    )
    assert fit.curve_for({"male": 0}).predict(1000) == pytest.approx(0.48, abs=0.06)


def test_a_curves_limits_lie_between_survfits_two(shared):
    fit = plain(shared, "rossi")
    for _, rows in shared("reference/cox_survfit").query("t >= 20").groupby("case"):
        limits = (
            fit.curve_for(rows.iloc[[0]])
            .confidence_interval_at_times(rows.t, method="interpolated")
            .to_numpy()
        )
        error = share_error(0.025, 2000) / stats.norm.pdf(1.96) * rows[["se"]].to_numpy()
        assert (rows[["lower_loglog", "upper_loglog"]].to_numpy() - error < limits).all()
        assert (limits < rows[["lower", "upper"]].to_numpy() + error).all()


@st.composite
def tables(draw):
    """Ties, late entry, strata and weights together."""
    rng, n = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(12, 25))
    frame = pd.DataFrame(
        {"a": rng.normal(size=n), "b": np.arange(n) % 2, "t": rng.integers(1, 9, n)}
    )
    frame["entry"] = rng.integers(0, frame.t) * draw(st.booleans())
    return frame.assign(
        e=rng.random(n) < 0.8,
        s=np.arange(n) // draw(st.sampled_from([13, 99])) % 2,
        w=rng.integers(1, 3, n),
    )


COLUMNS = {"strata": "s", "weights_col": "w", "entry_col": "entry"}


@pytest.mark.filterwarnings("ignore:Up to .* fail at one time")
@given(tables())
def test_firths_estimate_limit_and_p_value_are_those_of_plain_loops(frame):
    ours = CoxRankFitter().fit(frame, "t", "e", **COLUMNS).summary
    rows = frame.loc[frame.index.repeat(frame.w)]
    data = rows[["a", "b"]].to_numpy(), *(rows[x].to_numpy() for x in ("t", "e", "entry", "s"))

    def best(b):
        def loss(a):
            return -naive.efron(np.array([a, b]), *data, firth=True)

        return optimize.minimize_scalar(loss, ours.coef.a + np.array([-0.1, 0.1]), tol=1e-5)

    top = best(ours.coef.b)
    assert top.x == pytest.approx(ours.coef.a, abs=1e-3)
    limit = best(ours["coef upper 95%"].b).fun - top.fun
    assert 2 * limit == pytest.approx(stats.chi2.isf(0.05, 1), abs=5e-3)
    assert 2 * (best(0).fun - top.fun) == pytest.approx(stats.chi2.isf(ours.p.b, 1), abs=5e-3)


@pytest.mark.filterwarnings("ignore::fidsurv.exceptions.StatisticalWarning")
@given(tables(), st.integers(0, 2))
def test_the_weighted_concordance_counts_every_known_pair(frame, width):
    upper = np.where(frame.e, frame.t + width * (frame.index % 3 > 0), np.inf)
    frame = frame.drop(columns="e").assign(u=upper, a=frame.a.round())
    assume(frame.groupby("s").a.nunique().max() > 1)
    fit = CoxRankFitter(penalizer=0.1, random_state=0).fit_interval_censoring(
        frame, "t", "u", **COLUMNS
    )
    columns = (frame[x].to_numpy() for x in ("t", "u", "w", "entry", "s"))
    expected = naive.concordance(fit.predict(frame), *columns)
    assert (fit.concordance_index_, fit.score(frame)) == pytest.approx((expected, expected))


def small_group():
    times = np.arange(1, 201)
    x = np.isin(times, range(60, 161, 20))
    return pd.DataFrame({"t": times, "e": (times % 3 > 0) & ~x, "x": x})


def test_a_small_group_without_events_has_firths_finite_limits():
    row = CoxRankFitter().fit(small_group(), "t", "e").summary.loc["x"]
    assert row[[LIMITS[0], *LIMITS[2:4]]].round(2).tolist() == [-1.95, -6.79, -0.03]


@pytest.mark.parametrize("width", [0, 5])
def test_without_the_penalty_its_limit_is_open_and_named(width):
    frame = small_group().assign(z=np.arange(200) % 7)
    bounds = np.c_[frame.t, np.where(frame.e, frame.t + width, np.inf)]
    with pytest.warns(StatisticalWarning, match=r"no limit on one side of \['x'\]"):
        fit = CoxRankFitter(firth=False, random_state=0).fit(frame[["x", "z"]], bounds)
    (lower, upper), others = fit.confidence_intervals_.to_numpy()
    assert (lower, fit.standard_errors_.x) == (-np.inf, np.inf)
    assert -1 < upper < 0.3
    assert np.isfinite(others).all()
    assert (
        0 <= fit.curve_for({"x": True, "z": 3}).confidence_interval_at_times(100).lower.item() < 0.9
    )
    assert "<" in [line.get_marker() for line in fit.plot(hazard_ratios=True).lines]


@pytest.mark.parametrize("firth", [True, False])
def test_no_events_are_named_and_give_no_limits(firth):
    with pytest.warns(StatisticalWarning, match=r"no events.*coefficients of \['x'\]"):
        fit = CoxRankFitter(firth=firth).fit(small_group().assign(e=False), "t", "e")
    assert fit.summary.loc["x", LIMITS].tolist() == [0, np.inf, -np.inf, np.inf, 1]
    assert fit.predict_median({"x": True}).item() == np.inf


def test_the_outcome_left_among_the_covariates_is_named():
    frame = small_group()
    y = np.rec.fromarrays([frame.e, frame.t]).view(np.ndarray)
    with pytest.raises(ValueError, match="'t' is the time in y"):
        CoxRankFitter().fit(frame, y)
    with pytest.warns(StatisticalWarning, match="'e' equals the events"):
        CoxRankFitter().fit(frame.drop(columns="t"), y)


def test_a_fit_that_stops_short_names_the_term(monkeypatch):
    monkeypatch.setattr("fidsurv._core.likelihood.newton._MAX_STEPS", 1)
    with pytest.warns(UserWarning, match=r"did not converge: the coefficients of \['prio'\]"):
        CoxRankFitter().fit(ROSSI, *WEEKS, formula="prio")


def test_heavy_ties_warn_and_their_intervals_are_right():
    rng, x = np.random.default_rng(0), np.arange(6000) % 2
    years = np.ceil(rng.exponential(np.exp(-0.7 * x) / 1.2))
    with pytest.warns(StatisticalWarning, match=r"ties shrink the coefficients of \['x'\]"):
        tied = CoxRankFitter().fit(pd.DataFrame({"t": years, "x": x}), "t")
    lower, upper = (
        CoxRankFitter().fit(x[:, None], np.c_[years - 1, years]).confidence_intervals_.iloc[0]
    )
    assert tied.confidence_intervals_.iloc[0, 1] < 0.7
    assert lower < 0.7 < upper


def test_a_p_value_can_be_tiny():
    x = np.arange(4000) % 2
    times = np.random.default_rng(0).exponential(np.exp(-3.0 * x))
    assert (
        2000
        < CoxRankFitter().fit(x[:, None], np.c_[times, times]).summary["-log2(p)"].item()
        < 4000
    )
