"""What the commands do. Results go to standard output, and all else to standard error."""

import json
import math
import sys
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from dask.utils import format_bytes, format_time

import robustboot as rb
from robustboot import _api
from robustboot._analyses.registry import describe_model
from robustboot._analyses.score_test import ScoreTest
from robustboot._config import load_config
from robustboot._cube.checked import CURE
from robustboot._cube.folder import Folder
from robustboot._cube.lease import leases, live_holder
from robustboot._cube.reading import Completion, find_root
from robustboot._cube.verification import find_damage
from robustboot._errors import (
    InputError,
    check_choice,
    counted,
    diverted_warnings,
    listing,
    printable,
    real_number,
    warn,
)
from robustboot._job import Job
from robustboot._paths import Location
from robustboot._results.axes import with_axes
from robustboot._results.messages import stored_notes
from robustboot._results.overview.estimates import Reading
from robustboot._results.overview.overview import plain_overview
from robustboot._results.registry import KINDS, WITHOUT_REPLICATES
from robustboot._results.score_test import ScoreTestResults, is_test
from robustboot._scheduling.clusters import local_cluster, remote_cluster
from robustboot._scheduling.runner import Runner, open_runner
from robustboot_cli import method_flags as method_flags
from robustboot_cli.printing import print_table

_SCENARIOS_SHOWN = _DAMAGES_SHOWN = 20


@dataclass(frozen=True)
class TableOptions:
    """Checked at once, so that a typing error does not wait for the end of a long job."""

    level: float
    kind: str | None
    style: str
    alternative: str = "two-sided"
    null: float | None = None
    axes: bool = False

    def __post_init__(self) -> None:
        real_number("--level", self.level, 0, 1, "()")
        if self.axes and self.style == "table":
            raise InputError("--axes is for --format csv or json")
        if self.null is not None:
            real_number("--null", self.null, -math.inf, math.inf, "()")
        if self.kind is not None:
            check_choice("interval kind", self.kind, KINDS)

    def check(self, job: Job) -> None:
        kinds = {each.describe()["model"]["kind"] for each in job.analyses if each.resamples}
        if not kinds:  # a user's functions bring their own intervals
            return
        if self.kind == "t" and kinds != {"location"}:
            raise InputError("t intervals are for a location only; use --kind asymptotic")
        if self.kind not in (None, *WITHOUT_REPLICATES) and not job.replicates:
            raise InputError(f"{self.kind} intervals need replicates; use --kind asymptotic")
        if kinds == {ScoreTest.kind}:
            self._check_suits_a_test()
        needs_ends = self.kind not in (*WITHOUT_REPLICATES, "normal")
        if needs_ends and job.levels is not None and self.level not in job.levels:
            raise InputError(f"the config keeps the levels {listing(job.levels)}; set --level")

    def _check_suits_a_test(self) -> None:
        if self.null is not None or self.alternative != "two-sided":
            raise InputError("the score test takes neither --null nor --alternative")

    @property
    def reading(self) -> Reading:
        return Reading(self.level, self.kind, self.alternative, self.null or 0.0)

    def show(self, cube: xr.Dataset) -> None:
        if is_one_test := is_test(cube) and "run" not in cube.dims:
            self._check_suits_a_test()
        if self.style == "table":  # doubts go to standard error, as warnings
            print(plain_overview(cube, self.reading, math.inf))
            return
        if is_one_test:
            table, caption = ScoreTestResults.of(cube).test_table(), "scores-type test"
        else:
            options = {"alternative": self.alternative, "null": self.null}
            table = cube.rb.summary(self.level, self.kind, **options)
            caption = self.reading.caption(table.attrs["kind"])
            caption += "" if self.null is None else f", tests of the value {self.null:g}"
        if count := cube.attrs["job"]["replicates"]:
            caption += f", {count:,} replicates, seed {cube.attrs['seed']}"
        print_table(with_axes(table, cube) if self.axes else table, self.style)
        for remark in (caption, *table.attrs.get("remarks", ())):
            print(f"note: {printable(remark)}", file=sys.stderr)


def config_for_fit(
    data: str,
    formula: str,
    kind: str,
    options: list[str] | None,
    method: str | dict[str, Any],
    replicates: int,
    seed: int | None,
    by: list[str] | None,
    keep: str,
    **reading: Any,
) -> dict[str, Any]:
    model = describe_model(kind, formula, dict(map(_assignment, options or ())))
    return {
        "data": {"path": data, "by": by, **reading},
        "analysis": [{"model": model, "method": method}],
        "replicates": replicates,
        "keep": keep,
        "seed": seed,
    }


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option takes NAME=VALUE, not {text!r}")
    for parse in (json.loads, float):
        with suppress(ValueError):
            return name.strip(), parse(value)
    return name.strip(), value.strip()


def run(
    config: str | dict[str, Any],
    out: str | None,
    overwrite: bool,
    workers: int | None,
    scheduler: str | None,
    table: TableOptions,
) -> None:
    table.check(load_config(config).job)
    with _plain_warnings(), _cluster(workers, scheduler):
        table.show(rb.run(config, store=out, overwrite=overwrite, progress=True))


def dry_run(
    config: str, out: str | None, overwrite: bool, workers: int | None, scheduler: str | None
) -> None:
    with _plain_warnings(), _cluster(None, scheduler):
        forecast = _api.dry_run(config, out, overwrite)
    threads = workers or forecast.threads
    print(f"scenarios   {len(forecast.scenarios):,}")
    for label in forecast.scenarios[:_SCENARIOS_SHOWN]:
        print(f"  {printable(label)}")
    if len(forecast.scenarios) > _SCENARIOS_SHOWN:
        print("  ...")
    print(f"parameters  {forecast.n_parameters:,}")
    print(f"fits        {forecast.n_fits:,}")
    print(f"tasks       {forecast.n_steps:,}")
    print(f"on disk     about {format_bytes(forecast.n_bytes)}")
    shared = f", or {format_time(forecast.core_seconds / threads)} on {threads}" * (threads > 1)
    print(f"time        about {format_time(forecast.core_seconds)} on one core{shared}")


def summary(store: str, partial: bool, table: TableOptions) -> None:
    with _plain_warnings():
        cube = rb.open(store, partial=partial)
        if not cube.attrs["complete"]:
            warn(f"the cube is unfinished; this is from {Completion.of(cube)}")
        for note in stored_notes(Location.of(store, "store")):
            warn(note)
        table.show(cube)


def report(
    store: str,
    out: str | None,
    data: str | None,
    overwrite: bool,
    partial: bool,
    table: TableOptions,
) -> None:
    name = str(Location.of(store, "store")).rpartition("/")[2]
    path = Path(out or f"{name.removesuffix('.zarr')}.html")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or pass --overwrite")
    cube = rb.open(store, partial=partial)
    with _plain_warnings():
        print(cube.rb.report(path, data, table.level, table.kind, overwrite=overwrite))


def status(store: str, verify: bool) -> None:
    folder = Folder(Location.of(store, "store"))
    with open_runner(progress=True) as runner:
        verdict = _verify(folder, runner) if verify else None
        cube = rb.open(store, partial=True)
        state = "complete" if cube.attrs["complete"] else _activity(folder, runner)
    lines = [("state", state), ("done", Completion.of(cube)), ("seed", cube.attrs["seed"])]
    lines += [("check", verdict)] * verify
    lines += [("note", note) for note in stored_notes(folder.location)]
    for name, text in lines:
        print(f"{name:<6} {printable(str(text))}")


def _activity(folder: Folder, runner: Runner) -> str:
    with folder.reporting("read"):
        for name in leases(folder):
            if holder := live_holder(folder, name, runner.progress):
                return f"running, as process {holder['pid']} on {holder['host']}"
    return "stopped; run the job again to resume it"


def _verify(folder: Folder, runner: Runner) -> str:
    """What can be said of a cube without damage. Any damage is listed, and then raised."""
    root = find_root(folder)
    if root is None:
        for values in rb.open(folder.location.url, partial=True).data_vars.values():
            values.isnull().any().compute()
        return "every value can be read"
    if damages := find_damage(folder, root, runner):
        print("state  damaged")
        for damage in damages[:_DAMAGES_SHOWN]:
            print(f"fault  {printable(str(damage))}")
        arrays = sorted({damage.array for damage in damages} - {""})
        where = f", in {listing(arrays)}" if arrays else ""
        count = counted(len(damages), "damaged file")
        raise InputError(f"{folder.location} has {count}{where}; {CURE}")
    if root.is_sealed:
        return "every file is there, and matches its checksum"
    what = "a copy saved by other means" if root.is_copy else "format 1, which has no checksums,"
    return f"no damage found, though {what} cannot show all of it"


def _cluster(workers: int | None, scheduler: str | None) -> AbstractContextManager[None]:
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if workers is not None:
        return local_cluster(workers)
    return nullcontext() if scheduler is None else remote_cluster(scheduler)


def _plain_warnings() -> AbstractContextManager[None]:
    """Ours are for the user, who has no use for a file and a line number."""
    return diverted_warnings(lambda text: print(f"warning: {printable(text)}", file=sys.stderr))
