"""Data move one way through the package, and the estimators stay shallow."""

import ast
import graphlib
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import fidsurv

PACKAGE = Path(fidsurv.__file__).parent
LAYERS = ["_data", "_kernels", "_sampling", "_plotting", "_inference", "_models", "_estimators"]
LAYERS += ["_comparisons", "_many", "statistics", "simulation", "__init__"]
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


@pytest.mark.parametrize(
    "line",
    [
        "from fidsurv._many.jobs import copy_of",
        "from fidsurv._many import jobs",
        "import fidsurv._many.jobs as jobs",
        "def later():\n    from .._many import jobs",
    ],
)
def test_every_form_of_import_is_seen(line):
    assert imported_by("_data.columns", line) == {"_many.jobs"}


def test_each_layer_imports_only_from_earlier_ones():
    for module, imported in IMPORTS.items():
        layer = module.split(".")[0]
        later = LAYERS[LAYERS.index(layer) + 1 :] if layer in LAYERS else LAYERS
        assert not set(later) & {name.split(".")[0] for name in imported}, module


def test_there_is_no_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)


def test_an_estimator_has_one_short_line_of_our_own_ancestors():
    classes = [x for x in vars(fidsurv).values() if isinstance(x, type)]
    for cls in [cls for cls in classes if issubclass(cls, BaseEstimator)]:
        ours = [parent for parent in cls.__mro__ if parent.__module__.startswith("fidsurv")]
        assert len(ours) <= 4, cls
        assert all(len(set(member.__bases__) & set(ours)) <= 1 for member in ours), cls
