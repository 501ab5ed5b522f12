"""Random studies. Each kind has traits to draw from, and a function that simulates its rows.

Times are simulated on an axis where follow-up ends at 1, and then multiplied by the unit.
"""

import numpy as np
import pandas as pd
from scipy import special, stats

# A value that is listed twice is drawn twice as often.
COHORT_TRAITS = {
    "hazard": ["flat", "wearing in", "wearing out", "bathtub", "waves", "plateau"],
    "risk": [0.08, 0.35, 0.6, 0.9],
    "unit": [1, 730, 0.002],
    "treated": [0.5, 0.5, 0.25],
    "covariate": ["normal", "skewed", "binary"],
    "noise terms": [0, 0, 2, 18],
}
TIMED_TRAITS = COHORT_TRAITS | {
    "n": [1200, 3000, 6000, 14000],
    "ties": ["none", "none", "daily", "monthly", "events only"],
    "censoring": ["random", "at the close", "by arm"],
    "entry": ["none", "none", "none", "some late", "passing through", "all late"],
    "weights": ["none", "none", "none", "counts", "inverse chance", "by arm"],
    "clusters": ["none", "none", "none", "twins", "wards", "treated only"],
    "strata": [1, 1, 1, 4, 32, "arms"],
    "causes": [1, 1, 2, 3],
}
VISITED_TRAITS = COHORT_TRAITS | {
    "n": [700, 2000, 6000],
    "visits": ["fixed", "near fixed", "random", "single", "exact", "partly exact", "left"],
    "treated visits": ["all", "half"],
    "entry": ["none", "none", "some late"],
    "strata": [1, 1, 4, 32],
}
STATUS_TRAITS = {
    "n": [300, 1500, 5000],
    "hazard": COHORT_TRAITS["hazard"],
    "risk": [0.35, 0.6, 0.9],
    "unit": COHORT_TRAITS["unit"],
    "inspections": ["even", "early", "late"],
}
LIFE_TRAITS = {
    "n": [700, 2500, 7000],
    "family": ["weibull", "lognormal", "loglogistic"],
    "sigma": [0.2, 0.6, 1, 2],
    "unit": [1, 5000, 0.002],
    "censoring": ["right", "right", "left", "visits", "single"],
    "entry": ["none", "none", "spread", "narrow"],
    "terms": [0, 0, 1, 4],
}
COUNTED_TRAITS = {
    "n": [150, 400, 1000],
    "counts": ["binomial", "poisson"],
    "rates": ["one hump", "two humps", "mostly low"],
    "exposure": [8, 25, 120, "varied"],
}

# Log hazard ratios in every cohort.
ARM_EFFECT = -0.45
X_EFFECT = 0.55
# When "all late" subjects have entered.
LANDMARK = 0.2
N_VISITS = 8

AXIS = np.r_[0, np.geomspace(1e-8, 0.005, 200), np.linspace(0.0055, 2, 4000)]
CUMULATIVE_HAZARDS = {
    "flat": AXIS,
    "wearing in": AXIS**0.55,
    "wearing out": AXIS**2.8,
    "bathtub": 0.01 * (1 - np.exp(-150 * AXIS)) + 0.05 * AXIS + AXIS**7,
    "waves": AXIS - 0.8 * np.sin(4 * np.pi * AXIS) / (4 * np.pi),
    "plateau": np.tanh(3 * AXIS) + 0.002 * AXIS,
}
ERROR_LAWS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}
# Equal mixtures of beta laws.
RATE_LAWS = {"one hump": [(4, 6)], "two humps": [(6, 24), (18, 10)], "mostly low": [(1.2, 7)]}


def draw_traits(choices, rng):
    return {trait: values[rng.integers(len(values))] for trait, values in choices.items()}


def cumulative_hazard(traits, times):
    """The baseline's, scaled so that the risk by the end of follow-up is that of the traits."""
    shape = CUMULATIVE_HAZARDS[traits["hazard"]]
    total = -np.log(1 - traits["risk"])
    return total * np.interp(times, AXIS, shape) / np.interp(1, AXIS, shape)


def time_of_hazard(traits, hazards):
    return np.interp(hazards, cumulative_hazard(traits, AXIS), AXIS)


def draw_lives(traits, log_ratios, entry, rng):
    """The event times of subjects who are alive at entry."""
    further = rng.exponential(size=len(entry)) / np.exp(log_ratios)
    return time_of_hazard(traits, cumulative_hazard(traits, entry) + further)


def chance_of_treatment(traits, x):
    return special.expit(special.logit(traits["treated"]) + 0.5 * x)


def draw_subjects(traits, rng):
    """The arm, a covariate x that confounds it, terms without effect, and the stratum."""
    n = traits["n"]
    if traits["covariate"] == "binary":
        x = rng.choice([-1.0, 1.0], n)
    elif traits["covariate"] == "skewed":
        x = (rng.chisquare(5, n) - 5) / np.sqrt(10)
    else:
        x = rng.normal(size=n)
    arm = rng.binomial(1, chance_of_treatment(traits, x))
    noise = {f"noise{k}": rng.normal(size=n) for k in range(traits["noise terms"])}
    stratum = arm if traits["strata"] == "arms" else rng.integers(traits["strata"], size=n)
    return pd.DataFrame({"arm": arm, "x": x, **noise, "stratum": stratum})


def terms_of(rows):
    return [name for name in rows if name in ("arm", "x") or name.startswith("noise")]


def draw_entry(traits, rng):
    n = traits["n"]
    if traits["entry"] == "some late":
        return np.where(rng.random(n) < 0.4, 0, rng.uniform(0, 0.5, n))
    if traits["entry"] == "passing through":
        return np.where(rng.random(n) < 0.3, 0, rng.uniform(0, 0.9, n))
    if traits["entry"] == "all late":
        return LANDMARK * rng.random(n) ** (1 / 3)
    return np.zeros(n)


def number_clusters(traits, arm):
    labels = np.arange(len(arm))
    if traits["clusters"] == "twins":
        labels = labels // 2
    elif traits["clusters"] == "wards":
        labels = labels // 10
    elif traits["clusters"] == "treated only":
        labels = np.where(arm == 1, -1 - np.cumsum(arm) // 8, labels)
    return pd.factorize(labels)[0]


def draw_ends(traits, arm, entry, rng):
    n = len(entry)
    if traits["entry"] == "passing through":
        stay = rng.uniform(0.1, 0.5, n)
    elif traits["censoring"] == "random":
        stay = rng.uniform(0, 1.8, n)
    elif traits["censoring"] == "by arm":
        stay = rng.exponential(2.5 - 1.7 * arm)
    else:
        stay = np.ones(n)
    return np.minimum(entry + stay, 1)


def draw_weights(traits, rows, rng):
    if traits["weights"] == "counts":
        return rng.integers(1, 4, len(rows))
    if traits["weights"] == "inverse chance":
        chance = chance_of_treatment(traits, rows.x)
        return rows.arm / chance + (1 - rows.arm) / (1 - chance)
    if traits["weights"] == "by arm":
        return 1.25 + 5 * rows.arm
    return 1


def timed_rows(traits, rng):
    """Exact and right-censored times. The cause is 0 for a censored row.

    The two batches differ by about two standard errors, where a wrong p-value shows most.
    """
    rows = draw_subjects(traits, rng)
    n = len(rows)
    arm = rows.arm.to_numpy()
    x = rows.x.to_numpy()
    cluster = number_clusters(traits, arm)
    batch = rng.integers(2, size=n)[cluster]
    log_ratios = ARM_EFFECT * arm + X_EFFECT * x + 0.3 * np.cos(2 * rows.stratum.to_numpy())
    log_ratios += (batch - 0.5) * 5 / np.sqrt(n * traits["risk"])
    if traits["clusters"] != "none":
        log_ratios += rng.normal(-0.25, 0.7, n)[cluster]

    entry = draw_entry(traits, rng)
    exits = [draw_ends(traits, arm, entry, rng), draw_lives(traits, log_ratios, entry, rng)]
    for other in range(2, traits["causes"] + 1):
        rate = np.exp(0.25 * arm - 0.3 * x) * 1.2 / other
        exits.append(entry + rng.exponential(1 / rate))
    time = np.min(exits, axis=0)
    cause = np.argmin(exits, axis=0)

    if traits["ties"] != "none":
        steps = {"daily": 1000, "monthly": 30, "events only": 10}[traits["ties"]]
        is_rounded = (cause > 0) | (traits["ties"] != "events only")
        time = np.where(is_rounded, np.ceil(steps * time) / steps, time)
        entry = np.floor(steps * entry) / steps
    return rows.assign(
        entry=entry * traits["unit"],
        time=time * traits["unit"],
        cause=cause,
        event=cause > 0,
        weight=draw_weights(traits, rows, rng),
        cluster=cluster,
        batch=batch,
    )


def between_visits(lives, visits, entry):
    """The last visit before each event and the first after it. A missed visit is NaN."""
    before = np.where(visits < lives[:, None], visits, -np.inf)
    after = np.where(visits >= lives[:, None], visits, np.inf)
    return np.maximum(before.max(axis=1), entry), after.min(axis=1)


def draw_visits(traits, arm, entry, rng):
    n = len(arm)
    if traits["visits"] == "single":
        lateness = 1 + arm * (traits["treated visits"] == "half")
        share = rng.random(n) ** (1 / lateness)
        return (entry + share * (1 - entry))[:, None]
    visits = np.tile(np.arange(1, N_VISITS + 1) / N_VISITS, (n, 1))
    if traits["visits"] == "random":
        visits = rng.uniform(0, 2 / N_VISITS, visits.shape).cumsum(axis=1)
    elif traits["visits"] != "fixed":
        visits += rng.uniform(-0.015, 0.015, visits.shape)
        visits[rng.random(visits.shape) < 0.1] = np.nan
    if traits["treated visits"] == "half":
        visits[arm == 1, ::2] = np.nan
    visits[visits <= entry[:, None]] = np.nan
    return visits


def visited_rows(traits, rng, has_effects):
    """Rows (lower, upper]. Without effects, every subject has the baseline hazard."""
    rows = draw_subjects(traits, rng)
    entry = draw_entry(traits, rng)
    log_ratios = has_effects * (ARM_EFFECT * rows.arm + X_EFFECT * rows.x).to_numpy()
    lives = draw_lives(traits, log_ratios, entry, rng)
    if traits["visits"] in ("exact", "left"):
        lower = np.minimum(lives, 1)
        upper = np.where(lives < 1, lives, np.inf)
    else:
        visits = draw_visits(traits, rows.arm.to_numpy(), entry, rng)
        lower, upper = between_visits(lives, visits, entry)
    if traits["visits"] == "left":
        first_look = entry + rng.choice([0.1, 0.2], len(rows))
        lower = np.where(lives < first_look, entry, lower)
        upper = np.maximum(upper, first_look)
    if traits["visits"] == "partly exact":
        is_exact = (rng.random(len(rows)) < 0.35) & (upper < np.inf)
        lower = np.where(is_exact, lives, lower)
        upper = np.where(is_exact, lives, upper)
    was_seen = (lower > entry) | (upper < np.inf)
    unit = traits["unit"]
    rows = rows.assign(entry=entry * unit, lower=lower * unit, upper=upper * unit)
    return rows[was_seen].reset_index(drop=True)


def status_rows(traits, rng):
    """One inspection of each subject, in the order of time."""
    n = traits["n"]
    power = {"even": 1, "early": 1.7, "late": 0.6}[traits["inspections"]]
    times = np.sort(rng.random(n) ** power)
    lives = draw_lives(traits, 0, np.zeros(n), rng)
    return pd.DataFrame({"time": times * traits["unit"], "occurred": lives <= times})


def life_rows(traits, rng):
    """Rows (lower, upper] from an accelerated-time model, in which only the arm has an effect.

    Entry and follow-up are set as shares of the untreated who have failed by then.
    """
    n = traits["n"]
    law = ERROR_LAWS[traits["family"]]
    columns = {"arm": rng.integers(2, size=n)} if traits["terms"] else {}
    columns |= {f"noise{k}": rng.normal(size=n) for k in range(1, traits["terms"])}
    shift = 0.4 * columns.get("arm", 0)

    entry_kind = "none" if traits["censoring"] == "left" else traits["entry"]
    earliest, latest = {"none": (0, 0), "spread": (0, 0.5), "narrow": (0.45, 0.55)}[entry_kind]
    at_entry = rng.uniform(earliest, latest, n)
    longest = 0.15 if entry_kind == "narrow" else 0.95 - at_entry
    followed = longest * rng.uniform(0.35, 1, n)
    entry = law.ppf(at_entry)
    lives = shift + law.isf(rng.random(n) * law.sf(entry - shift))

    if traits["censoring"] == "left":
        detection_limit = law.ppf(rng.choice([0.15, 0.45], n))
        lower = np.where(lives < detection_limit, -np.inf, lives)
        upper = np.maximum(lives, detection_limit)
    elif traits["censoring"] == "right":
        end = law.ppf(at_entry + followed)
        lower = np.minimum(lives, end)
        upper = np.where(lives < end, lives, np.inf)
    else:
        shares = rng.random((n, 1 if traits["censoring"] == "single" else 5))
        visits = law.ppf(at_entry[:, None] + followed[:, None] * shares)
        lower, upper = between_visits(lives, visits, entry)
    for name, errors in (("entry", entry), ("lower", lower), ("upper", upper)):
        columns[name] = traits["unit"] * np.exp(traits["sigma"] * errors)
    return pd.DataFrame(columns)


def share_of_rates_below(traits, rates):
    return np.mean([stats.beta.cdf(rates, a, b) for a, b in RATE_LAWS[traits["rates"]]], axis=0)


def counted_rows(traits, rng):
    """A count for each unit, out of its trials or over its exposure."""
    n = traits["n"]
    shapes = rng.choice(RATE_LAWS[traits["rates"]], n)
    rates = rng.beta(shapes[:, 0], shapes[:, 1])
    if traits["exposure"] == "varied":
        exposure = rng.integers(3, 80, n)
    else:
        exposure = np.full(n, traits["exposure"])
    if traits["counts"] == "binomial":
        events = rng.binomial(exposure, rates)
    else:
        events = rng.poisson(exposure * rates)
    return pd.DataFrame({"events": events, "exposure": exposure})
