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


LONGEST = ("test_sanitizers.py", "test_editing.py", "test_set_up.py", "test_install.py")


def pytest_collection_modifyitems(items):
    """Tests that take minutes go early, so that no worker is left alone with one at the end.

    They are spread out, since a worker takes several tests at a time.
    """
    longest = [item for name in LONGEST for item in items if item.path.name == name]
    items[:] = [item for item in items if item.path.name not in LONGEST]
    for index, item in enumerate(longest):
        items.insert(40 * index, item)
