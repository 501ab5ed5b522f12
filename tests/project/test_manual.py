"""The examples, the studies in quick mode, and the code in the README and docs all run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.manual
ROOT = Path(__file__).parents[2]
STUDIES = [path for path in ROOT.glob("examples/papers/*.py") if "__main__" in path.read_text()]
SCRIPTS = sorted([*ROOT.glob("examples/*.py"), *STUDIES])


def code_in(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M))


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))] if code_in(page)]


def run(folder, *arguments):
    finished = subprocess.run(
        [sys.executable, *arguments],
        cwd=folder,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("script", SCRIPTS, ids=name_of)
def test_example_runs(script, tmp_path):
    assert run(tmp_path, script).strip()
    assert script in STUDIES or (tmp_path / f"{script.stem}.png").exists()


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_code_in_the_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text(code_in(page))
    run(tmp_path, "page.py")


def test_a_benchmark_runs(tmp_path):
    assert "one sweep" in run(tmp_path, ROOT / "examples/benchmarks/run.py", "interval_sweep")
