"""What the commands do. Results go to standard output, and all else to standard error."""

import json
import sys
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from dask.utils import format_bytes, format_time

import robustboot as rb
from robustboot import _api
from robustboot._analyses.registry import describe_model
from robustboot._config import load_config
from robustboot._cube.atomic_files import Folder
from robustboot._cube.lease import leases, live_holder
from robustboot._cube.reading import Completion
from robustboot._errors import InputError, check_choice, listing, real_number, warn
from robustboot._job import Job
from robustboot._paths import Location
from robustboot._results.messages import stored_notes
from robustboot._results.registry import KINDS, WITHOUT_REPLICATES
from robustboot._results.score_test import ScoreTestResults, is_test
from robustboot._scheduling.clusters import local_cluster, remote_cluster
from robustboot_cli.printing import print_table, printable
from robustboot_cli.report import page

_SCENARIOS_SHOWN = 20


@dataclass(frozen=True)
class TableOptions:
    """Checked at once, so that a typing error does not wait for the end of a long job."""

    level: float
    kind: str | None
    style: str

    def __post_init__(self) -> None:
        real_number("--level", self.level, 0, 1, "()")
        if self.kind is not None:
            check_choice("interval kind", self.kind, KINDS)

    def check(self, job: Job) -> None:
        kinds = {each.describe()["model"]["kind"] for each in job.analyses}
        if self.kind == "t" and kinds != {"location"}:
            raise InputError("t intervals are for a location only; use --kind asymptotic")
        if self.kind not in (None, *WITHOUT_REPLICATES) and not job.replicates:
            raise InputError(f"{self.kind} intervals need replicates; use --kind asymptotic")
        needs_ends = self.kind not in (*WITHOUT_REPLICATES, "normal")
        if needs_ends and job.levels is not None and self.level not in job.levels:
            raise InputError(f"the config keeps the levels {listing(job.levels)}; set --level")

    def show(self, cube: xr.Dataset) -> None:
        if is_test(cube) and "run" not in cube.dims:
            table, caption = ScoreTestResults.of(cube).test_table(), "scores-type test"
        else:
            table = cube.rb.summary(self.level, self.kind)
            caption = f"{100 * self.level:g}% {table.attrs['kind']} intervals"
        if count := cube.attrs["job"]["replicates"]:
            caption += f", {count:,} replicates, seed {cube.attrs['seed']}"
        print_table(table, self.style, caption)
        if self.style != "table":
            print(f"note: {caption}", file=sys.stderr)
        for remark in table.attrs.get("remarks", ()):
            print(f"note: {printable(remark)}", file=sys.stderr)


def config_for_fit(
    data: str,
    formula: str,
    kind: str,
    options: list[str] | None,
    method: str,
    replicates: int,
    seed: int | None,
    by: list[str] | None,
    **reading: Any,
) -> dict[str, Any]:
    model = describe_model(kind, formula, dict(map(_assignment, options or ())))
    return {
        "data": {"path": data, "by": by, **reading},
        "analysis": [{"model": model, "method": method}],
        "replicates": replicates,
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


def dry_run(config: str, workers: int | None, scheduler: str | None) -> None:
    with _plain_warnings(), _cluster(None, scheduler):
        forecast = _api.dry_run(config)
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
    store: str, out: str | None, overwrite: bool, partial: bool, table: TableOptions
) -> None:
    name = str(Location.of(store, "store")).rpartition("/")[2]
    path = Path(out or f"{name.removesuffix('.zarr')}.html")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists; choose another --out, or pass --overwrite")
    html = page(rb.open(store, partial=partial), name, table.level, table.kind)
    try:
        path.write_text(html, encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    print(path)


def status(store: str) -> None:
    cube, folder = rb.open(store, partial=True), Folder(Location.of(store, "store"))
    state = "complete"
    if not cube.attrs["complete"]:
        holder = next(filter(None, (live_holder(folder, name) for name in leases(folder))), None)
        state = "stopped; run the job again to resume it"
        if holder:
            state = f"running, as process {holder['pid']} on {holder['host']}"
    print(f"state  {printable(state)}")
    print(f"done   {Completion.of(cube)}")
    print(f"seed   {cube.attrs['seed']}")
    for note in stored_notes(folder.location):
        print(f"note   {printable(note)}")


def _cluster(workers: int | None, scheduler: str | None) -> AbstractContextManager[None]:
    if workers is not None and scheduler is not None:
        raise InputError("give --workers or --scheduler, not both")
    if workers is not None:
        return local_cluster(workers)
    return nullcontext() if scheduler is None else remote_cluster(scheduler)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Ours are for the user, who has no use for a file and a line number."""
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *place: Any) -> None:
            if issubclass(category, rb.RobustbootWarning):
                print(f"warning: {printable(str(message))}", file=sys.stderr)
            else:
                usual(message, category, *place)

        warnings.simplefilter("always", rb.RobustbootWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield
