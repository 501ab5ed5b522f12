"""A real notebook shows every kind of fit and result, and works nothing out to do so."""

from pathlib import Path

import nbformat
from nbclient import NotebookClient

SETUP = """
import sys, warnings
sys.path.insert(0, {tests!r})
warnings.simplefilter("error")
warnings.filterwarnings("ignore", category=DeprecationWarning, module="matplotlib")
import pandas as pd
from cases import ONE_OF_EACH, RIGHT, other_saved_objects
from lifelines.datasets import load_rossi
from sklearn.pipeline import make_pipeline
import fidsurv
from fidsurv._core.runtime.memo import Memo

rossi, fitter = load_rossi(), fidsurv.RightCensoredFiducialFitter(n_samples=100)
columns = dict(durations="week", event_observed="arrest")
cox = fidsurv.CoxRankFitter().fit(rossi, "week", "arrest")
shown = [case.fit() for case in ONE_OF_EACH] + list(other_saved_objects().values()) + [
    fitter,
    make_pipeline(cox),
    RIGHT.fit().classical(),
    RIGHT.fit().quantile_interval(),
    cox.log_likelihood_ratio_test(),
    fidsurv.fit_groups(fitter, rossi, "fin", **columns),
    fidsurv.statistics.survival_report(fitter, rossi, "fin", **columns),
    fidsurv.statistics.subgroup_effects(cox, rossi, "fin", "wexp", duration_col="week",
    event_col="arrest"),
]
asked = []
keep = Memo.keep
Memo.keep = lambda self, key, compute: asked.append(key) or keep(self, key, compute)
"""


def test_showing_works_nothing_out(tmp_path):
    cells = [
        SETUP.format(tests=str(Path(__file__).parents[1])),
        "for each in shown:\n    display(each)",
        "print(len(shown), asked)",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    _, displays, (last,) = (cell.outputs for cell in notebook.cells)
    assert {output.output_type for output in displays} == {"display_data"}
    assert last.text == f"{len(displays)} []\n"
    assert sum("text/html" in output.data for output in displays) > len(displays) - 5
