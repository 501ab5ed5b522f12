"""The sweep lists each kind of cliff, and nothing else."""

import sys
from pathlib import Path

import pandas as pd
import pytest

sys.path.append(str(Path(__file__).parents[2] / "examples" / "benchmarks"))
from sweep import findings

USUAL = {"seconds": 0.4, "MB": 10.0, "without a bar": 0.4, "deaf to Ctrl-C": 0.1}


def listed(small, large):
    """Two usual designs, and a third with these changes at its two sizes."""
    rows = []
    for n, changes in ((100, small), (1000, large)):
        usual = USUAL | {"estimator": "Cox", "call": "fit", "n": n}
        rows += [usual | {"seed": 0}, usual | {"seed": 1}, usual | changes | {"seed": 2}]
    return [(seed, text) for seed, _, text in findings(pd.DataFrame(rows))]


def test_growth_in_step_with_the_rows_is_no_cliff():
    assert listed({"seconds": 0.3}, {"seconds": 3}) == []


@pytest.mark.parametrize(
    ("small", "large", "text"),
    [
        ({"seconds": 0.1}, {"seconds": 2}, "grows from 0.1 to 2 seconds"),
        ({"seconds": 1}, {"seconds": 5}, "5 seconds at 1,000; others take 0.4"),
        ({"MB": 50}, {"MB": 300}, "300 MB at 1,000; others take 10"),
        ({"without a bar": 9}, {}, "9 s without a bar at 100"),
        ({}, {"deaf to Ctrl-C": 3}, "3 s deaf to Ctrl-C at 1,000"),
    ],
)
def test_each_cliff_is_listed(small, large, text):
    assert listed(small, large) == [(2, text)]
