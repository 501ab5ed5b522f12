"""The examples, the studies in quick mode, and the code in the README and docs all run."""

import os
import subprocess
import sys

import pytest
from pages import PAGES, ROOT, agree

pytestmark = pytest.mark.manual
STUDIES = [path for path in ROOT.glob("examples/papers/*.py") if "__main__" in path.read_text()]
SCRIPTS = sorted([*ROOT.glob("examples/*.py"), *STUDIES])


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


@pytest.mark.parametrize("page", [x for x in PAGES if "```python" in x.read_text()], ids=name_of)
def test_the_page_shows_what_its_code_prints(page, tmp_path):
    run(tmp_path, ROOT / "tests/project/pages.py", page)


def test_a_changed_word_or_number_is_noticed():
    assert agree("a  0.512, 1,200 and p = 0.03", "a 0.52, 1,210 and p = 0.04")
    for other in ("a 0.55 of 12", "b 0.512 of 12", "a 0.512 of 13", "a -0.512 of 12", "a 0.512 of"):
        assert not agree("a 0.512 of 12", other)


def test_a_benchmark_runs(tmp_path):
    assert "one sweep" in run(tmp_path, ROOT / "examples/benchmarks/run.py", "interval_sweep")
