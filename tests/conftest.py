import os
from pathlib import Path

import pandas as pd
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Test workers inherit this. Otherwise each would start a thread per core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("HF_HUB_DISABLE_PROGRESS_BARS", "1")  # the manual's code must print nothing to stderr

DATA = Path(os.environ.get("SKCOMBINE_DATA", Path(__file__).parents[2] / "shared" / "data"))

ESSENTIAL_FILES = {"test_layout.py", "test_papers.py", "test_contract.py", "test_blocks.py"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    # The longest tests start first, so that no worker is left alone with one at the end.
    items.sort(key=lambda item: not item.get_closest_marker("conformance"))
    for item in items:
        is_slow = item.get_closest_marker("slow") or item.name.startswith("test_backtest_forecasts_do_not_look_ahead")
        if item.path.name in ESSENTIAL_FILES and not is_slow:
            item.add_marker(pytest.mark.essential)


@pytest.fixture
def public_data():
    """Reads a public data set that the project may not redistribute."""

    def read(name, **options):
        if not (DATA / name).exists():
            pytest.skip(f"{name} is not redistributed; set SKCOMBINE_DATA to the folder that holds it")
        return pd.read_csv(DATA / name, **options)

    return read
