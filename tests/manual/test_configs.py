"""Every config runs, in a reduced form."""

import tomllib
from pathlib import Path

import pytest

import robustboot as rb
from robustboot_kernels.status import Status

CONFIGS = Path(__file__).parents[2] / "configs"


@pytest.mark.filterwarnings("ignore::robustboot.RobustbootWarning")
@pytest.mark.parametrize(
    "path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: str(path.relative_to(CONFIGS))
)
def test_a_config(path, monkeypatch):
    monkeypatch.chdir(path.parent)  # where its generator may be
    config = tomllib.loads(path.read_text())
    config.pop("cluster", None)
    config["replicates"] = min(config["replicates"], 3)
    if "runs" in config:
        config["runs"] = 1
    assert (rb.run(config)["status"] == Status.OK).mean() > 0.8
