import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # each core has a worker, and numpy's idle threads spin

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


# Files that take minutes. A worker is given the next file while it still has up to two tests to run, so those with few
# tests stand between those with many.
LONGEST = (
    "test_acceptance.py",
    "test_install.py",
    "monitor/test_editing.py",
    "people/test_defining.py",
    "test_sanitizers.py",
    "edge/cameras/test_guest.py",
    "monitor/test_set_up.py",
    "cli/test_calibrate.py",
    "people/test_t_pose.py",
    "calibration/lens/test_command.py",
    "monitor/test_page.py",
)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left alone with one at the end."""
    ranks = {f"tests/{name}": rank for rank, name in enumerate(LONGEST)}
    items.sort(key=lambda item: ranks.get(item.nodeid.partition("::")[0], len(ranks)))
