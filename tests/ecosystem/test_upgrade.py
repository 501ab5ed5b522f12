"""An upgrade leaves numba's cache behind, and the new code must run all the same."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import fidsurv

FIT = """
import fidsurv
from fidsurv._methods.right_censored.kernels import _draw_bounds
fit = fidsurv.RightCensoredFiducialFitter(random_state=0, n_jobs=1).fit([1, 2, 3])
print(fit.predict(2), sum(_draw_bounds.stats.cache_hits.values()), fidsurv.__file__)
"""


def test_a_changed_helper_is_compiled_again_and_an_unchanged_install_is_not(tmp_path):
    installed = tmp_path / "fidsurv"
    shutil.copytree(
        Path(fidsurv.__file__).parent, installed, ignore=shutil.ignore_patterns("__pycache__")
    )
    environment = {k: x for k, x in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def run():
        command = [sys.executable, "-c", FIT]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        )
        estimate, cache_hits, path = done.stdout.split()
        assert Path(path).parent == installed
        return float(estimate), int(cache_hits)

    first, compiled = run()
    assert (compiled, run()) == (0, (first, 1))
    streams = installed / "_core" / "runtime" / "streams.py"
    streams.write_text(streams.read_text().replace("0x9E3779B97F4A7C15", "0x9E3779B97F4A7C17"))
    upgraded, cache_hits = run()
    assert upgraded != first
    assert cache_hits == 0
