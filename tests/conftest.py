import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "fidsurv",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("FIDSURV_PROPERTY_EXAMPLES", "40")),
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("fidsurv")


@pytest.fixture(scope="session")
def shared():
    """Read a CSV of the papers' data or of R's results, such as "data/rubella"."""
    folder = os.environ.get("FIDSURV_REFERENCE_DIR")
    if not folder:
        pytest.skip("FIDSURV_REFERENCE_DIR is not set")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv", float_precision="round_trip")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
