"""A job across hosts, one of which is cut off, against the same job on local threads.

    sudo python benchmarks/hosts.py [--rows 2e6]

Each host is a network namespace that this script makes and removes: one for the client, one for the
scheduler and an S3 server (moto), and one for each of three workers. They reach nothing else.
The data and the store are on the S3 server. It needs Linux, root and the `ip` command.
"""

import argparse
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import fsspec
import xarray as xr
from distributed import Client

import robustboot as rb
from harness import FILE_ROWS, write_rows

HOSTS = {name: f"10.77.0.{i}" for i, name in enumerate(["hub", "client", "w1", "w2", "w3"], 1)}
WORKERS, S3_PORT, SCHEDULER_PORT = ["w1", "w2", "w3"], 9000, 8786
SCHEDULER = f"tcp://{HOSTS['hub']}:{SCHEDULER_PORT}"
SETTINGS = {
    "AWS_ENDPOINT_URL": f"http://{HOSTS['hub']}:{S3_PORT}",
    "AWS_ACCESS_KEY_ID": "test",
    "AWS_SECRET_ACCESS_KEY": "test",
    "AWS_EC2_METADATA_DISABLED": "true",
    "no_proxy": "*",
    # So that the scheduler gives up on the silent worker sooner than after five minutes.
    "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "30s",
}


def ip(words: str) -> None:
    subprocess.run(["ip", *words.split()], check=True)


@contextmanager
def network(prefix: str) -> Iterator[None]:
    with ExitStack() as stack:
        for host in HOSTS:
            ip(f"netns add {prefix}{host}")
            stack.callback(ip, f"netns delete {prefix}{host}")
            ip(f"-n {prefix}{host} link set lo up")
        ip(f"-n {prefix}hub link add eth0 type bridge")
        for host, address in HOSTS.items():
            if host != "hub":
                ip(f"-n {prefix}hub link add {host} type veth peer eth0 netns {prefix}{host}")
                ip(f"-n {prefix}hub link set {host} master eth0 up")
            ip(f"-n {prefix}{host} address add {address}/24 dev eth0")
            ip(f"-n {prefix}{host} link set eth0 up")
        yield


@contextmanager
def process(namespace: str, *arguments: object, log: Path | None) -> Iterator[subprocess.Popen]:
    command = ["ip", "netns", "exec", namespace, sys.executable, *map(str, arguments)]
    with ExitStack() as stack:
        output = log and stack.enter_context((log / f"{namespace}.log").open("a"))
        started = subprocess.Popen(command, env=os.environ | SETTINGS, stdout=output, stderr=output)
        try:
            yield started
        finally:
            started.kill()
            started.wait()


def start_hosts(rows: int, logs: Path | None) -> int:
    prefix = f"robustboot-{os.getpid()}-"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        write_rows(folder / "rows", rows)
        stack.enter_context(network(prefix))

        def start(host: str, command: str, log: Path | None = logs or folder) -> subprocess.Popen:
            return stack.enter_context(process(prefix + host, *command.split(), log=log))

        start("hub", f"-m moto.server -H {HOSTS['hub']} -p {S3_PORT}")
        start("hub", f"-m dask scheduler --host {SCHEDULER} --no-dashboard")
        for host in WORKERS:
            options = f"--host {HOSTS[host]} --name {host} --nthreads 1 --no-nanny --no-dashboard"
            options += " --preload robustboot"  # a slow import must not look like silence
            start(host, f"-m dask worker {SCHEDULER} {options} --local-directory {folder / host}")
        return start("client", f"{__file__} --client {prefix} --folder {folder}", None).wait()


def wait_for(port: int) -> None:
    deadline = time.monotonic() + 120
    while True:
        try:
            return socket.create_connection((HOSTS["hub"], port)).close()
        except ConnectionError:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.2)


def cut_off_a_busy_worker(client: Client, prefix: str, victims: list[str]) -> None:
    """In the second pass after the scan, while it holds rows and sums of others."""
    names = {address: each["name"] for address, each in client.scheduler_info()["workers"].items()}
    passes = set()
    while not victims:
        for address, keys in client.processing().items():
            passes |= {key for key in client.who_has() if str(key).startswith("of-")}
            if len(passes) >= 2 and any(str(key).startswith("visit-") for key in keys):
                ip(f"-n {prefix}{names[address]} link set eth0 down")
                victims.append(names[address])
                break
        time.sleep(0.05)


def run_client(prefix: str, folder: Path) -> None:
    wait_for(S3_PORT)
    wait_for(SCHEDULER_PORT)
    s3 = fsspec.filesystem("s3")
    s3.mkdir("shared")
    s3.put(str(folder / "rows"), "shared/rows", recursive=True)
    job, victims = {"model": "y ~ .", "replicates": 200, "seed": 1}, []
    with Client(SCHEDULER) as client:
        client.wait_for_workers(len(WORKERS), timeout=120)
        arguments = client, prefix, victims
        threading.Thread(target=cut_off_a_busy_worker, args=arguments, daemon=True).start()
        started = time.perf_counter()
        rb.bootstrap("s3://shared/rows", **job, store="s3://shared/cube.zarr")
        seconds, left = time.perf_counter() - started, len(client.nthreads())
    assert victims, "the job ended before a worker was cut off"
    assert left == len(WORKERS) - 1
    across, local = rb.open("s3://shared/cube.zarr").compute(), rb.bootstrap(folder / "rows", **job)
    xr.testing.assert_equal(across, local)
    print(f"{local['n_obs'].item():,} rows in {seconds:.0f} s; {victims[0]} was cut off in a pass")
    print(f"all {len(local.data_vars)} variables have the same bits as those of the local job")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=float, default=8 * FILE_ROWS)
    parser.add_argument("--logs", type=Path, help="a folder that keeps the logs of the hosts")
    parser.add_argument("--client", help=argparse.SUPPRESS)
    parser.add_argument("--folder", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.client:
        run_client(given.client, given.folder)
    else:
        sys.exit(start_hosts(int(given.rows), given.logs))
