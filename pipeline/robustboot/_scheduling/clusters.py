"""Clusters that a job starts or joins. What is started listens on loopback unless told not to."""

import importlib
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import dask.config

from robustboot._errors import InputError, check_choice, whole_number
from robustboot._paths import redacted

_LOOPBACK = "127.0.0.1"
_QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
    "oar": "OARCluster",
    "moab": "MoabCluster",
    "htcondor": "HTCondorCluster",
    "local": "LocalCluster",
}


@contextmanager
def local_cluster(workers: int, **options: Any) -> Iterator[Any]:
    """The client of worker processes on this machine, with one thread each."""
    from distributed import Client, LocalCluster

    with (
        dask.config.set({"distributed.nanny.pre-spawn-environ": _environment()}),
        LocalCluster(
            n_workers=whole_number("--workers", workers, 1, 1024),
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            **{"silence_logs": logging.CRITICAL} | options,  # a task's error reaches the client
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def _environment() -> dict[str, Any]:
    """Dask's own setting gives each small array back to the system, which costs page faults."""
    sizes = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**22}
    return {**dask.config.get("distributed.nanny.pre-spawn-environ"), **sizes}


@contextmanager
def remote_cluster(address: str) -> Iterator[None]:
    from distributed import Client

    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {redacted(address)}; start one with `dask scheduler`"
        ) from None
    with client:
        yield


@contextmanager
def queue_cluster(table: Mapping[str, Any]) -> Iterator[None]:
    """The dask-jobqueue cluster of a config's ``[cluster]`` table."""
    from distributed import Client

    with build_queue(table) as cluster, Client(cluster):
        cluster.scale(jobs=table.get("jobs", 1))
        yield


def build_queue(table: Mapping[str, Any]) -> Any:
    """The cluster with its scheduler running, before any job is submitted."""
    options = dict(table)
    kind = options.pop("kind", None)
    check_choice("cluster kind", kind, _QUEUES)
    whole_number("cluster.jobs", options.pop("jobs", 1), 1, 100_000)
    try:
        module = importlib.import_module(f"dask_jobqueue.{kind}")
    except ImportError:
        raise InputError(
            "[cluster] needs dask-jobqueue: pip install 'robustboot[jobqueue]'"
        ) from None
    scheduler = {"dashboard_address": f"{_LOOPBACK}:0", **options.get("scheduler_options", {})}
    if "interface" not in options and not {"interface", "host"} & scheduler.keys():
        if kind != "local":
            raise InputError(
                "[cluster] needs the network on which compute nodes reach this machine, "
                'such as interface = "ib0"'
            )
        scheduler["host"] = _LOOPBACK
        listen = ["--host", _LOOPBACK, "--dashboard-address", f"{_LOOPBACK}:0"]
        options["worker_extra_args"] = [*listen, *options.get("worker_extra_args", [])]
    try:
        return getattr(module, _QUEUES[kind])(**options | {"scheduler_options": scheduler})
    except (TypeError, ValueError) as error:
        raise InputError(f"[cluster]: {' '.join(str(error).split())}") from None
