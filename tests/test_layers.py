"""Data move one way through the package, so no import cycle can form."""

import graphlib
import re
from pathlib import Path

import fidsurv

PACKAGE = Path(fidsurv.__file__).parent
LAYERS = ["_data", "_kernels", "_sampling", "_plotting", "_inference", "_estimators", "_many"]
IMPORTS = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): re.findall(
        r"^\s*from fidsurv\.([\w.]+) import", path.read_text(), re.M
    )
    for path in PACKAGE.rglob("*.py")
}


def test_each_layer_imports_only_from_earlier_ones():
    for module, imported in IMPORTS.items():
        layer = module.split(".")[0]
        if layer in LAYERS:
            later = {*LAYERS[LAYERS.index(layer) + 1 :], "statistics", "simulation"}
            assert not later & {name.split(".")[0] for name in imported}, module


def test_there_is_no_cycle():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) >= set(IMPORTS)
