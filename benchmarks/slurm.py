"""Submit configs/cluster.toml to a real SLURM of one node, and compare the cube with a local one.

    sudo apt-get install slurmctld slurmd slurm-client munge
    sudo python benchmarks/slurm.py

The script starts and ends its own daemons, in a network namespace that has nothing but loopback. It
changes in the config what a site must set, and the sizes, so that one small machine is enough.
"""

import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import xarray as xr

import robustboot as rb

CONFIG = Path(__file__).parents[1] / "configs" / "cluster.toml"
CHANGES = {"interface": '"lo"', "jobs": 2, "cores": 1, "processes": 1, "memory": '"2GB"', "runs": 5}
SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc={folder}/jobs.txt
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4096
PartitionName=compute Nodes={host} State=UP
"""


@contextmanager
def daemon(folder: Path, *command: str) -> Iterator[None]:
    with (folder / f"{command[0]}.log").open("w") as log:
        started = subprocess.Popen(command, stdout=log, stderr=log)
    try:
        yield
    except Exception:
        print((folder / f"{command[0]}.log").read_text()[-3000:], file=sys.stderr)
        raise
    finally:
        started.terminate()
        started.wait()


def output(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def wait_until(what: str, holds: Callable[[], bool]) -> None:
    deadline = time.monotonic() + 90
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.5)


@contextmanager
def slurm(folder: Path) -> Iterator[None]:
    host, key, munge = socket.gethostname().split(".")[0], folder / "key", folder / "munge"
    (folder / "slurm.conf").write_text(SLURM_CONF.format(host=host, folder=folder))
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    key.touch(0o600)
    key.write_bytes(os.urandom(128))
    files = [f"--{name}-file={munge}.{name}" for name in ("pid", "seed")]
    with ExitStack() as stack:
        options = "--foreground", "--force", f"--key-file={key}", f"--socket={munge}.socket"
        stack.enter_context(daemon(folder, "munged", *options, *files))
        wait_until("munge listens", munge.with_suffix(".socket").exists)
        stack.enter_context(daemon(folder, "slurmctld", "-D"))
        stack.enter_context(daemon(folder, "slurmd", "-D"))
        wait_until("the node is idle", lambda: output("sinfo", "-h", "-o", "%T") == "idle")
        try:
            yield
        finally:
            output("scancel", "--partition=compute")
            wait_until("the queue is empty", lambda: not output("squeue", "-h"))


def main(folder: Path) -> None:
    text = CONFIG.read_text()
    for name, value in CHANGES.items():
        text = re.sub(rf"(?m)^{name} = .*", f"{name} = {value}", text)
    (folder / "queue.toml").write_text(text)
    (folder / "local.toml").write_text(text.partition("\n[cluster]")[0])
    command = [sys.executable, "-m", "robustboot_cli", "run", "queue.toml", "--out", "cube.zarr"]
    with slurm(folder):
        subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=True, timeout=900)
        wait_until("the job has ended its workers", lambda: not output("squeue", "-h"))
    jobs = (folder / "jobs.txt").read_text().splitlines()
    assert len(jobs) == CHANGES["jobs"]
    queued = rb.open(folder / "cube.zarr").compute()
    xr.testing.assert_equal(queued, rb.run(folder / "local.toml"))
    print(f"{output('sinfo', '--version')} ran {len(jobs)} jobs for {queued['status'].size} fits")
    print("the cube has the same bits as that of a local run")


if __name__ == "__main__":
    if "--inside" not in sys.argv:
        os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--inside"])
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # SLURM resolves no IPv4 address on a machine whose only one is 127.0.0.1.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
