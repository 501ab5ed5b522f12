"""Curves and incidences with sampling weights and clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from montecarlo import Z, law_distance, share_error
from scipy import stats

import fidsurv
from fidsurv import CompetingRisksFiducialFitter, RightCensoredFiducialFitter
from fidsurv._methods.right_censored.weighted_sample import RandomRiskSets, weighted_sample
from fidsurv.exceptions import StatisticalWarning

FORMS = ["right", "left", "causes"]
KINDS = "lower", "interpolated", "upper"
TIMES = [0.05, 0.3, 0.6, 1.0, 1.6]
few_units = pytest.mark.filterwarnings("ignore:.*effective units")


def sample(n=40, tied=False, late=False, seed=0):
    rng = np.random.default_rng(seed)
    entry = rng.uniform(0, 0.5, n) * (rng.random(n) < 0.5) * late
    time = entry + rng.exponential(size=n)
    return pd.DataFrame(
        {
            "time": np.ceil(5 * time) / 5 if tied else time,
            "cause": rng.choice(3, n, p=[0.3, 0.45, 0.25]),
            "entry": entry,
            "w": rng.uniform(0.5, 3, n),
            "cluster": rng.permutation(n) // 2,
        }
    )


def fitted(form, rows, seed=0, n_samples=2000, **options):
    few = {"random_state": seed, "n_samples": n_samples}
    if rows.entry.any():
        options["entry"] = rows.entry
    if form == "causes":
        return CompetingRisksFiducialFitter(**few).fit(rows.time, rows.cause, 1, **options)
    fitter = RightCensoredFiducialFitter(**few)
    method = fitter.fit if form == "right" else fitter.fit_left_censoring
    return method(rows.time, rows.cause > 0, **options)


def drawn_risks(form, fit, times, kind="interpolated"):
    if form == "causes":
        return fit.draws(times, kind)
    return 1 - fit.draws(times, {"lower": "upper", "upper": "lower"}.get(kind, kind))


def aalen_johansen(rows, weights, times, form, extra=0.0):
    """Plain loops. `weights` are (draw, row), and `extra` is always at risk."""
    ended = rows.cause.to_numpy() > 0
    wanted = rows.cause.to_numpy() == 1 if form == "causes" else ended
    free, risks = np.ones(len(weights)), np.zeros((len(weights), len(times)))
    for t in np.unique(rows.time[ended]):
        at_risk = weights @ ((rows.entry < t) & (rows.time >= t)).to_numpy() + extra
        now = (rows.time == t).to_numpy()
        risks += np.outer(free * (weights @ (now & wanted)) / at_risk, np.array(times) >= t)
        free = free * (1 - weights @ (now & ended) / at_risk)
    return risks


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("n", [6, 40])
def test_equal_weights_give_the_plain_law(form, tied, n):
    rows = sample(n, tied)
    plain = fitted(form, rows)
    robust = fitted(form, rows, seed=1, weights=np.full(n, 0.3), clusters=np.arange(n))
    for kind in KINDS:
        assert law_distance(robust.draws(TIMES, kind), plain.draws(TIMES, kind)) < 1


@pytest.mark.parametrize("form", ["right", "causes"])
def test_after_late_entry_equal_weights_give_the_plain_limits(form):
    rows = sample(300, late=True)
    plain, robust = fitted(form, rows), fitted(form, rows, seed=1, robust=True)
    assert law_distance(robust.draws(TIMES), plain.draws(TIMES)) < 1


@pytest.mark.parametrize("form", ["right", "causes"])
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("late", [False, True])
def test_the_lower_bound_is_a_bootstrap_with_one_extra_subject(form, tied, late):
    rows, rng = sample(40, tied, late), np.random.default_rng(1)
    weights = rows.w.to_numpy() * rng.exponential(size=(2000, len(rows)))
    extra = rng.choice(rows.w, 2000, p=rows.w / rows.w.sum()) * rng.exponential(size=2000)
    found = drawn_risks(form, fitted(form, rows, weights=rows.w), TIMES, "lower")
    assert law_distance(found, aalen_johansen(rows, weights, TIMES, form, extra)) < 1


@pytest.mark.parametrize("form", ["right", "causes"])
def test_a_thinned_clustered_curve_has_the_error_of_a_bootstrap_of_clusters(form):
    rows = sample(2600, late=True)
    rows["cluster"] = rows.time.rank().astype(int) // 4
    fit = fitted(form, rows, weights=rows.w, clusters=rows.cluster)
    multipliers = np.random.default_rng(1).exponential(size=(500, 651))[:, rows.cluster]
    weights = np.r_[[rows.w], rows.w.to_numpy() * multipliers]
    estimate, *others = aalen_johansen(rows, weights, TIMES[1:], form)
    error, found = np.std(others, axis=0), drawn_risks(form, fit, TIMES[1:])
    assert (np.abs(np.median(found, axis=0) - estimate) < 0.25 * error).all()
    np.testing.assert_allclose(found.std(axis=0), error, rtol=4 / np.sqrt(2 * 400))


@few_units
@settings(max_examples=60)
@given(
    st.sampled_from(FORMS),
    st.integers(4, 25),
    st.tuples(st.booleans(), st.booleans(), st.booleans()),
    st.sampled_from([1e-9, 7.0, 1e12]),
    st.integers(0, 100),
)
@pytest.mark.filterwarnings("ignore:.*never occurs", "ignore:.*nobody is at risk")
def test_scale_order_and_labels_change_nothing_and_draws_rise(form, n, traits, scale, seed):
    tied, late, clustered = traits
    rows = sample(n, tied, late and form != "left", seed).assign(w=lambda x: x.w**3)
    other = rows.sample(frac=1, random_state=0)
    other = other.assign(w=scale * other.w, cluster=(-other.cluster).astype(str))
    first, second = (
        fitted(form, x, 0, 64, weights=x.w, robust=True, clusters=x.cluster if clustered else None)
        for x in (rows, other)
    )
    times = np.union1d(rows.time, np.linspace(0, 1.2 * rows.time.max(), 50))
    np.testing.assert_allclose(first.draws(times), second.draws(times), atol=1e-5)
    kinds = np.array(
        [drawn_risks(form, first, times, x) for x in ("lower", "interpolated", "upper")]
    )
    assert (np.diff(kinds, axis=0) > -1e-6).all()
    assert (np.diff(kinds, axis=2) > -1e-6).all()


@pytest.mark.parametrize("form", FORMS)
def test_auto_is_robust_for_fractions_and_for_clusters(form):
    rows = sample()
    whole = rows.w.round()

    def draws(**options):
        return fitted(form, rows, n_samples=64, **options).draws(TIMES)

    assert (draws(weights=rows.w) == draws(weights=rows.w, robust=True)).all()
    assert (draws(weights=whole) == draws(weights=whole, robust=False)).all()
    assert (draws(weights=whole) != draws(weights=whole, robust=True)).any()
    clustered = {"weights": whole, "clusters": rows.cluster}
    assert (draws(**clustered) == draws(**clustered, robust=True)).all()


@pytest.mark.parametrize("form", FORMS)
def test_counts_within_clusters_are_repeated_rows(form):
    rows = sample(60)
    repeated = rows.loc[rows.index.repeat(rows.w.round())]
    counted = fitted(form, rows, weights=rows.w.round(), clusters=rows.cluster, robust=False)
    spelled = fitted(form, repeated, clusters=repeated.cluster)
    assert law_distance(counted.draws(TIMES), spelled.draws(TIMES)) < 1


def test_a_saved_curve_given_survival_is_that_of_the_survivors():
    rows = sample(120)
    fit = pickle.loads(pickle.dumps(fitted("right", rows, weights=rows.w, clusters=rows.cluster)))
    later = rows[rows.time > 0.4].assign(entry=0.4)
    alone = fitted("right", later, seed=1, weights=later.w, clusters=later.cluster)
    assert law_distance(fit.given_survival_to(0.4).draws(TIMES), alone.draws(TIMES)) < 1


@pytest.mark.parametrize("form", ["right", "causes"])
def test_counts_under_a_plot_and_in_a_summary_are_of_subjects(form, capsys):
    rows = sample()
    fit = fitted(form, rows, weights=1000 * rows.w, clusters=rows.cluster)
    texts = [
        [x.get_text() for x in curve.plot(at_risk_counts=True).figure.axes[-1].get_xticklabels()]
        for curve in (fit, fitted(form, rows))
    ]
    assert texts[0] == texts[1]
    fit.print_summary()
    assert "robust over = 20 clusters" in capsys.readouterr().out


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [-0.5] + [1.5] * 39}, "weights is negative"),
        ({"weights": [np.nan] + [1.5] * 39}, "weights is missing"),
        ({"weights": [np.inf] + [1.5] * 39, "robust": True}, "weights is infinite"),
        ({"clusters": [None, *range(39)]}, "clusters is missing"),
        ({"clusters": ["", *"abc" * 13]}, "clusters is missing"),
        ({"clusters": range(39)}, "differ in length"),
        ({"clusters": [1] * 40}, "two clusters or more"),
        ({"clusters": [0] + [1] * 39, "weights": [0] + [1] * 39}, "two clusters or more"),
        ({"robust": "yes"}, "robust must be"),
    ],
)
def test_bad_weights_and_clusters_are_named(form, options, message):
    with pytest.raises(ValueError, match=message):
        fitted(form, sample(), **options)


@pytest.mark.parametrize("form", FORMS)
def test_few_effective_units_are_counted(form):
    with pytest.warns(StatisticalWarning, match="4.0 effective units.*only 4 clusters"):
        fitted(form, sample(), clusters=np.arange(40) % 4)
    with pytest.warns(StatisticalWarning, match="3.9 effective units.*holds 50% of the weight"):
        fitted(form, sample(), weights=[19.5] + [0.5] * 39)


@pytest.mark.parametrize(
    "fitter",
    [
        fidsurv.IntervalFiducialFitter,
        fidsurv.SmoothHazardFitter,
        fidsurv.PossibilityParametricFitter,
        fidsurv.CurrentStatusBinomialCI,
    ],
)
def test_other_estimators_refuse_sampling_weights_and_name_one_that_takes_them(fitter):
    with pytest.raises(ValueError, match="use RightCensoredFiducialFitter"):
        fitter().fit([1, 1, 1], [1, 1, 1], weights=[0.5, 1, 2])


def few_clusters(m, size):
    """The subjects of a cluster fail together, so the clusters are a plain sample of m."""
    rows = pd.DataFrame({"cluster": np.arange(m).repeat(size), "cause": 1, "entry": 0})
    return rows.assign(time=rows.cluster + 1.0)


def test_few_clusters_have_the_variance_that_student_s_law_asks_for():
    """The share that has failed is a ratio of gamma sums, and so has a beta law."""
    m = 10
    rows = few_clusters(m, 200)
    units = fitted("right", rows, clusters=rows.cluster)._model.units
    variance = units.multipliers(np.ones(len(rows))).variance
    found = stats.beta(m / 2 / variance, m / 2 / variance).std() * stats.norm.ppf(0.975)
    student = np.std([0, 1] * (m // 2), ddof=1) / np.sqrt(m) * stats.t.ppf(0.975, m - 1)
    # The beta law's variance grows a little less than that of its multipliers.
    assert 0.95 * student < found < student


def test_before_any_failure_clusters_that_fail_together_count_as_one_subject_each():
    m = 30
    rows = few_clusters(m, 20)
    fit = fitted("right", rows, clusters=rows.cluster)
    # The plain bound has the law Beta(1, m). Its mean is 20 times that of 600 subjects.
    mean_risk = drawn_risks("right", fit, [0.5], "upper").mean()
    assert mean_risk == pytest.approx(1 / (m + 1), rel=Z / np.sqrt(2000))


def light_failures():
    """Ten light rows fail. Of the 400 that outlive them, a tenth are heavy."""
    rows = pd.DataFrame({"time": np.r_[1:11, [20] * 400], "entry": 0})
    return rows.assign(cause=1 * (rows.time < 20), w=np.r_[[1e-3] * 10, [1] * 360, [20] * 40])


def test_the_extra_subject_is_drawn_in_proportion_to_weight():
    rows, rng = light_failures(), np.random.default_rng(1)
    total = rng.exponential(size=(2000, len(rows))) @ rows.w
    extra = rng.choice(rows.w, 2000, p=rows.w / rows.w.sum()) * rng.exponential(size=2000)
    found = drawn_risks("right", fitted("right", rows, weights=rows.w), [0.5], "upper")
    assert law_distance(found, (extra / (total + extra))[:, None]) < 1


def test_half_of_the_curves_count_an_extra_subject_that_outweighs_the_failures():
    fit = fitted("right", light_failures(), weights=light_failures().w)
    lower, curve, upper = (drawn_risks("right", fit, [5], x) for x in KINDS)
    is_near_upper = curve > (lower + upper) / 2
    assert is_near_upper.mean() == pytest.approx(0.5, abs=share_error(0.5, 2000))


def test_a_step_of_many_times_falls_as_kaplan_and_meier_s_curve_does():
    rows = sample(400)
    model = fitted("right", rows, weights=rows.w)._model
    subjects = weighted_sample(model.data, model.units, model.data.exact)
    times = np.array([1.0, rows.time.max()])
    drawn = RandomRiskSets(subjects, times, model.data.exact).draw(
        np.random.default_rng(0), range(2000)
    )
    deaths, staying = drawn.of_interest[0].mean(), drawn.staying[0].mean()
    (expected,) = aalen_johansen(rows, rows.w.to_numpy()[None], [1.0], "right")[0]
    error = np.sqrt(expected * (1 - expected) / 300 / 2000)
    assert deaths / (deaths + staying) == pytest.approx(expected, abs=Z * error)
