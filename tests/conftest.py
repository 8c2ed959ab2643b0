import os

import pytest
from hypothesis import HealthCheck, settings

from support.clusters import start_cluster

settings.register_profile(
    "quick",
    max_examples=25,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess would compile its imports


@pytest.fixture(scope="session")
def cluster():
    with start_cluster(workers=2) as running:
        yield running


@pytest.fixture
def client(cluster):
    """Makes jobs run on two real worker processes, for one test."""
    from distributed import Client

    with Client(cluster) as connected:
        yield connected


@pytest.fixture
def store(tmp_path):
    return tmp_path / "cube.zarr"
