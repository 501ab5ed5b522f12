"""Hold the classical answers to R's survival package, on random small tables.

    python tests/analyses/report/against_r.py [N_TABLES] [--keep]

It needs Rscript. With `--keep` it writes R's answers to the file that the tests read.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import fidsurv
from fidsurv.statistics import rank_test

KEPT = Path(__file__).with_name("answers_of_r.json")
KINDS = ["plain", "plain", "plain", "causes", "weights", "clusters", "causes and weights"]
SCRIPT = """
library(survival)
tables <- read.csv(commandArgs(TRUE))
show <- function(name, values) cat(d$seed[1], name, format(values, digits = 12), "\n")
for (d in split(tables, tables$seed)) {
  d$id <- seq_len(nrow(d))
  scale <- d$conf_type[1]
  has_causes <- grepl("causes", d$kind[1])
  fit <- if (has_causes) {
    survfit(Surv(entry, time, factor(cause, 0:2)) ~ 1, d, id = id, weights = w, conf.type = scale)
  } else if (d$kind[1] == "plain") {
    survfit(Surv(entry, time, cause) ~ 1, d, conf.type = scale, robust = FALSE)
  } else {
    survfit(Surv(entry, time, cause) ~ 1, d, weights = w, cluster = cluster, robust = TRUE,
            conf.type = scale)
  }
  at <- match(sort(unique(d$time[d$cause > 0])), fit$time)
  pick <- function(values) if (has_causes) values[at, 2] else values[at]
  show("estimate", pick(if (has_causes) fit$pstate else fit$surv))
  show("lower", pick(fit$lower))
  show("upper", pick(fit$upper))
  if (!has_causes) show("quantiles", unlist(quantile(fit)))
  if (d$kind[1] == "plain") {
    show("mean", summary(fit, rmean = max(d$time))$table[c("rmean", "se(rmean)")])
    if (d$seed[1] %% 2 == 0) {
      show("log-rank", tryCatch(survdiff(Surv(time, cause) ~ arm, d)$chisq, error = function(e) 0))
    }
  }
}
"""


def random_table(seed):
    """Sizes that are multiples of 4 make curves stop exactly at a quartile."""
    rng = np.random.default_rng(seed)
    n = rng.choice([4, 8, 12, 20, 40])
    kind = KINDS[seed % 7]
    time = 1.0 * rng.integers(1, [6, 15, 200][seed // 3 % 3], n)
    cause = 1 + (rng.random(n) < 0.4) * ("causes" in kind)
    cause *= rng.random(n) >= [0, 0.3, 0.5][seed // 9 % 3]
    cause[0] = 1
    entry = np.floor(time * rng.random(n)) * (rng.random(n) < 0.4) * (seed % 2)
    entry[0] = 0
    rows = pd.DataFrame({"seed": seed, "kind": kind, "time": time, "cause": cause, "entry": entry})
    return rows.assign(
        w=rng.uniform(0.5, 3, n) if "weights" in kind else 1.0,
        cluster=np.arange(n) // (2 if kind == "clusters" else 1),
        arm=np.arange(n) % 2,
        conf_type=["log-log", "log", "plain"][seed % 3],
    )


def our_answers(rows):
    kind = rows.kind[0]
    beside = {"entry": rows.entry, "weights": rows.w}
    beside["clusters"] = rows.cluster if kind == "clusters" else None
    if "causes" in kind:
        fitter = fidsurv.CompetingRisksFiducialFitter(n_samples=16)
        fit = fitter.fit(rows.time, rows.cause, 1, **beside)
    else:
        fit = fidsurv.RightCensoredFiducialFitter(n_samples=16).fit(rows.time, rows.cause, **beside)
    curve = fit.classical(rows.conf_type[0])
    times = np.unique(rows.time[rows.cause > 0])
    found = {"estimate": curve.predict(times), **curve.confidence_interval_at_times(times)}
    if "causes" not in kind:
        quartiles = [vars(curve.quantile_interval(p)).values() for p in (0.75, 0.5, 0.25)]
        found["quantiles"] = np.transpose(list(map(list, quartiles))).ravel()
    if kind == "plain":
        mean = curve.restricted_mean(rows.time.max())
        found["mean"] = mean.estimate, (mean.upper - mean.estimate) / 1.959963984540054
        columns = {"durations": "time", "event_observed": "cause", "method": "asymptotic"}
        found["log-rank"] = [rank_test(rows, "arm", **columns).test_statistic]
    return {name: np.asarray(values, float) for name, values in found.items()}


def answers_of_r(seeds):
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(map(random_table, seeds)).to_csv(f"{folder}/tables.csv", index=False)
        Path(folder, "check.R").write_text(SCRIPT)
        command = ["Rscript", f"{folder}/check.R", f"{folder}/tables.csv"]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    answers = {}
    for seed, name, *values in map(str.split, printed.splitlines()):
        numbers = [None if value in ("NA", "NaN") else float(value) for value in values]
        answers.setdefault(seed, {})[name] = numbers
    return answers


def disagreements(seed, theirs):
    with warnings.catch_warnings(action="ignore", category=fidsurv.exceptions.StatisticalWarning):
        ours = our_answers(random_table(int(seed)))
    for name, values in theirs.items():
        values = np.array(values, float)
        if name == "quantiles":
            values[np.isnan(values)] = np.inf
        if name in ("lower", "upper"):  # R gives none before the first event of the curve
            is_at_start = np.isnan(values) & (ours[name] == ours["estimate"])
            values[is_at_start] = ours[name][is_at_start]
        if not np.allclose(ours[name], values, rtol=0, atol=1e-6, equal_nan=True):
            yield f"table {seed}, {name}: {ours[name]} for {values}"


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    answers = answers_of_r(range(count))
    if "--keep" in sys.argv:
        KEPT.write_text(json.dumps(answers) + "\n")
    wrong = [line for seed, theirs in answers.items() for line in disagreements(seed, theirs)]
    print(*wrong, f"{len(wrong)} answers on {count} tables differ from R's", sep="\n")
    sys.exit(bool(wrong))
