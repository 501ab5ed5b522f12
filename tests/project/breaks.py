"""Break the numerical code on purpose, one place at a time, and see whether its tests notice.

    python tests/project/breaks.py [NUMBER ...]

It works on a copy of the project. Each break names its file, the text before and after, and the
tests nearest to it.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
COX = "_methods/regression/cox/"
REFERENCES = "methods/regression/cox/test_cox_references.py"
CURVES = "methods/regression/cox/test_cox_curves.py"
MEANS = (
    "methods/regression/cox/test_cox_standardized.py faults/test_faults_of_standardized_curves.py"
)
COMPETING = "methods/regression/competing"
WEIGHTED = "weights/test_weighted_curves.py"
ROBUST = "weights/test_weighted_regressions.py"
SCORE = "weights/test_weighted_comparisons.py"
CLASSICAL = "analyses/report/test_classical.py"
EFFECTS = "analyses/comparisons/test_effects.py"
BREAKS = [
    (
        "_core/curves/estimate.py",
        "int((n_draws + 1) * tail + 1e-9)",
        "int((n_draws + 1) * tail + 1)",
        "core/curves/test_inference.py",
    ),
    ("_core/curves/effects.py", "(low <= null).sum", "(low < null).sum", EFFECTS),
    (
        "_core/curves/effects.py",
        "paired(a[0], b[1], pairing)",
        "paired(a[0], b[0], pairing)",
        EFFECTS,
    ),
    (
        "_core/curves/score.py",
        "np.average(scores, weights=rows.weights)",
        "np.average(-scores)",
        "core/curves/test_inference.py",
    ),
    (
        "_core/curves/knots.py",
        "hit[repeats > 1] - 1]",
        "hit[repeats > 1]]",
        "switches/test_switches.py::test_thinning_keeps_both_sides_of_a_jump",
    ),
    (
        "_core/curves/conditional.py",
        '{"lower": draws.at(at, "upper")',
        '{"lower": draws.at(at, "lower")',
        "core/base/test_sides_and_conditioning.py",
    ),
    (
        "_core/data/risk_sets.py",
        "from_here, 0.0][entries.searchsorted(times)]",
        'from_here, 0.0][entries.searchsorted(times, "right")]',
        "methods/right_censored",
    ),
    ("_core/data/units.py", "(n_units + 1) / (n_units - 1) * tails**2", "tails**2", WEIGHTED),
    ("_core/data/units.py", "max(float(together / apart), 1.0)", "1.0", WEIGHTED),
    (
        "_core/classical/product_limit.py",
        "- expected[exits + 1] +",
        "- expected[exits] +",
        CLASSICAL,
    ),
    (
        "_core/classical/limits.py",
        "float((starts[reached] + end) / 2)",
        "float(starts[reached])",
        CLASSICAL,
    ),
    (
        "_core/likelihood/coefficients.py",
        "np.log(2) + special.log_ndtr",
        "special.log_ndtr",
        REFERENCES,
    ),
    (
        "_core/likelihood/calibration.py",
        "RootLaw(self.share * means,",
        "RootLaw(-self.share * means,",
        "methods/regression/aft/test_aft.py",
    ),
    (
        "_methods/right_censored/weighted_sample.py",
        "np.cumsum(self.weights[order]) / self.weights.sum()",
        "np.linspace(0, 1, 1 + len(order))[1:]",
        WEIGHTED,
    ),
    (
        "_methods/right_censored/weighted_draws.py",
        "rng.random(len(draws)) < 0.5",
        "rng.random(len(draws)) < 0",
        WEIGHTED,
    ),
    (
        "_methods/right_censored/weighted_sample.py",
        "staying *= self._run_factors[:, None]",
        "staying *= 1",
        WEIGHTED,
    ),
    (
        "_methods/competing_risks/weighted_draws.py",
        "rises = free_before * mine",
        "rises = free_after * mine",
        WEIGHTED,
    ),
    (
        "_methods/deconvolution/pooling.py",
        "totals * (1 + skewness /",
        "totals * (1 - skewness /",
        "methods/deconvolution/test_pooling.py",
    ),
    (
        COX + "risk_sums.py",
        "earlier_steps / n_steps[self.slots]",
        "earlier_steps / (1 + n_steps[self.slots])",
        REFERENCES,
    ),
    (COX + "risk_set_sampler.py", "rates *= multipliers", "rates *= 1", ROBUST),
    (COX + "risk_set_sampler.py", "np.maximum(counts - 1,", "np.maximum(counts,", MEANS),
    (COX + "robust_draws.py", "noise += (multipliers.of", "noise -= (multipliers.of", ROBUST),
    (COX + "standardized.py", "log_rates -= inflation", "log_rates += inflation", MEANS),
    (
        COX + "mixture.py",
        "np.bincount(strata, weights)[self.strata] / weights.sum()",
        "np.full(len(self.strata), 1 / len(self.strata))",
        MEANS,
    ),
    (
        COX + "hazards.py",
        "(case.x[0] - self.means()[stratum])",
        "(case.x[0] - self.means()[0])",
        CURVES,
    ),
    (
        "_methods/regression/competing/subdistribution.py",
        "np.where(failed, just_before(data.lower), data.lower)",
        "data.lower",
        COMPETING,
    ),
    (
        "_methods/regression/competing/incidence.py",
        "weights[rows] @ values",
        "weights[rows].mean() * values.sum(axis=1)",
        COMPETING,
    ),
    (
        "_analyses/comparisons/robust_score.py",
        "np.maximum(1 - leverages, 1e-12)",
        "1 + 0 * leverages",
        SCORE,
    ),
    (
        "_analyses/comparisons/counting.py",
        "events * (at_risk - events) / np.maximum(at_risk - 1, 1)",
        "events",
        "analyses/comparisons/test_risk_set_tests.py",
    ),
    (
        "_analyses/report/curves.py",
        "(exits >= time)",
        "(exits > time)",
        "analyses/report/test_report.py",
    ),
]


def is_noticed(copy, name, before, after, tests):
    path = copy / "fidsurv" / name
    source = path.read_text()
    assert source.count(before) == 1, f"{name} no longer holds {before!r} just once"
    path.write_text(source.replace(before, after))
    command = [
        sys.executable,
        "-B",
        "-m",
        "pytest",
        "-x",
        "-q",
        *(f"tests/{x}" for x in tests.split()),
    ]
    status = subprocess.run(command, cwd=copy, capture_output=True, check=False).returncode
    path.write_text(source)
    return status == 1


def main(numbers):
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        shutil.copy(ROOT / "pyproject.toml", copy)
        for name in ("fidsurv", "tests", "examples"):
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("*.pyc"))
        for number in numbers or range(len(BREAKS)):
            noticed = is_noticed(copy, *BREAKS[number])
            missed += not noticed
            print(number, "noticed" if noticed else "MISSED", *BREAKS[number][:2], flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main([int(word) for word in sys.argv[1:]]))
