"""The private names of other libraries that we rely on. An upgrade that moves one fails here."""

import inspect
import re
from pathlib import Path

import lifelines
import numba
import numpy as np
import pytest
from cases import POSSIBILITY, RIGHT
from scipy.stats import CensoredData

import fidsurv
from fidsurv._core.data.packed import unpack
from fidsurv._core.runtime.jit import kernel

LIFELINES = ["_label", "_class_name", "_censoring_type", "_estimate_name", "_estimation_method"]
LIFELINES += ["_cumulative_sq_", "_compute_variance_of_transform"]
HOMES = {"_nrt": "jit.py", "_param_validation": "parameters.py", "_uncensored": "packed.py"}
HOMES |= {"f_code": "caller_adapter.py", "_get_fitted_attr_html": "fitter.py"}
HOMES |= dict.fromkeys(LIFELINES, "lifelines_adapter.py")


@pytest.mark.parametrize("name", HOMES)
def test_each_is_used_in_one_file(name):
    sources = Path(fidsurv.__file__).parent.rglob("*.py")
    users = [p.name for p in sources if re.search(rf'[." ]{name}\b', p.read_text())]
    assert users == [HOMES[name]]


def test_numba_still_turns_reference_counting_off():
    def allocates():
        return np.empty(3)[0]

    with pytest.raises(numba.core.errors.NumbaError, match=r"NRT|Only accept returning"):
        kernel(allocates)()


def test_scikit_learn_still_checks_and_words_the_constraints():
    with pytest.raises(ValueError, match=r"'n_samples' parameter of Right.* int in the range \[16"):
        RIGHT.fit(params={"n_samples": 3})


def test_scipy_still_keeps_censored_data_in_four_fields():
    data = CensoredData(uncensored=[1], left=[2], right=[3], interval=[[4, 5]])
    lower, upper, _ = unpack("data", data)
    assert len(vars(data)) == 4
    assert (lower.tolist(), upper.tolist()) == ([1, -np.inf, 3, 4], [1, 2, np.inf, 5])


@pytest.mark.parametrize("name", LIFELINES)
def test_lifelines_still_reads_what_the_adapter_offers(name):
    modules = lifelines.utils, lifelines.plotting, lifelines.statistics, lifelines.fitters
    assert any(f".{name}" in inspect.getsource(module) for module in modules)
    assert hasattr((POSSIBILITY if "transform" in name else RIGHT).fit(), name)
