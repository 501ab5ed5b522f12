"""The import rules of docs/contributing.md hold, and the estimators stay shallow."""

import ast
import graphlib
from pathlib import Path

import pytest

import fidsurv

PACKAGE = Path(fidsurv.__file__).parent
CORE = [
    f"_core.{x}"
    for x in ("runtime", "data", "plotting", "classical", "curves", "likelihood", "base")
]
USES = dict.fromkeys(
    ("interval", "right_censored", "current_status", "deconvolution", "possibility"), ()
) | {
    "competing_risks": ("right_censored",),
    "smooth_hazard": ("interval",),
    "regression": ("interval", "right_censored", "smooth_hazard", "competing_risks"),
}
PUBLIC = ["__init__", "exceptions", "simulation", "statistics"]
METHODS = [f"_methods.{name}" for name in USES]
ALLOWED = {part: CORE[:k] for k, part in enumerate(CORE)}
ALLOWED |= {f"_methods.{name}": CORE + [f"_methods.{x}" for x in USES[name]] for name in USES}
ALLOWED |= dict.fromkeys(("_analyses.comparisons", "_analyses.many"), CORE + METHODS)
ALLOWED["_analyses.report"] = [*CORE, *METHODS, "_analyses.comparisons", "_analyses.many"]
SOURCES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path.read_text()
    for path in PACKAGE.rglob("*.py")
}


def imported_by(module, source):
    """The package's modules that a source imports, in any form."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = ["fidsurv", *module.split(".")][: -node.level] if node.level else []
            base = ".".join(filter(None, [*parent, node.module]))
            names += [f"{base}.{alias.name}" for alias in node.names]
    found = set()
    for parts in (name.split(".") for name in names if name.split(".")[0] == "fidsurv"):
        prefixes = (".".join(parts[1:k]) for k in range(len(parts), 1, -1))
        known = (x for prefix in prefixes for x in (prefix, f"{prefix}.__init__") if x in SOURCES)
        found.add(next(known, "__init__"))
    return found


IMPORTS = {module: imported_by(module, source) for module, source in SOURCES.items()}


def part_of(module):
    return ".".join(module.split(".")[:2])


def forbidden(module, imported):
    own = part_of(module)
    return {part_of(name) for name in imported} - {own, "exceptions", *ALLOWED[own]}


@pytest.mark.parametrize(
    "line",
    [
        "from fidsurv.simulation import Scenario",
        "from fidsurv import simulation",
        "import fidsurv.simulation as simulation",
        "def later():\n    from ... import simulation",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert imported_by("_core.data.columns", line) == {"simulation"}


@pytest.mark.parametrize(
    ("module", "imported"),
    [
        ("_core.base.saving", "_methods.interval.model"),
        ("_core.data.columns", "_core.curves.draws"),
        ("_methods.interval.model", "_methods.right_censored.sampler"),
        ("_methods.regression.cox.model", "_methods.deconvolution.data"),
        ("_methods.regression.aft.model", "_methods.possibility.kernels"),
        ("_core.likelihood.profile", "_core.base.model"),
        ("_methods.possibility.fitter", "_analyses.many.groups"),
    ],
)
def test_a_wrong_import_is_caught(module, imported):
    assert forbidden(module, [imported])


def test_each_part_imports_only_what_it_may():
    for module, imported in IMPORTS.items():
        if module not in PUBLIC:
            assert not imported or not forbidden(module, imported), module
    assert {part_of(x) for x in SOURCES if not x.endswith("__init__")} <= {*ALLOWED, *PUBLIC}


@pytest.mark.parametrize(
    "method", [*METHODS[:-1], f"{METHODS[-1]}.cox", f"{METHODS[-1]}.aft"], ids=str
)
def test_each_method_has_the_same_files_and_says_where_to_start(method):
    assert {f"{method}.{name}" for name in ("fitter", "model")} <= set(SOURCES)
    assert "Start at `fitter`" in SOURCES[f"{method}.__init__"]


def test_there_is_no_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)


def test_only_the_files_that_open_saved_fits_ask_for_a_format():
    sources = Path(fidsurv.__file__).parent.rglob("*.py")
    asking = {path.name for path in sources if ".origin_format" in path.read_text()}
    assert asking == {"saved.py"}


def test_reading_covariates_needs_no_model():
    for module in (name for name in IMPORTS if name.startswith("_methods.regression.covariates")):
        outside = {name for name in IMPORTS[module] if not name.startswith("_core")}
        assert all(".covariates." in name or name == "exceptions" for name in outside), module
