"""Configs: a TOML file or a mapping, checked before any work and turned into a job."""

import inspect
import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from robustboot._analyses.base import Analysis
from robustboot._analyses.tables import AnalysisTable
from robustboot._config_values import MAX_DESIGNS, checked_grid, listed, storable
from robustboot._data.groups import label_of
from robustboot._errors import InputError, check_choice, unknown, whole_number
from robustboot._generators.registry import as_generator
from robustboot._io.csv.decode import marked_encoding
from robustboot._io.file_options import OPTIONS, File
from robustboot._job import GridData, Job, Observations, Simulation, kept_levels, real_data
from robustboot._options import check_keywords
from robustboot._results.registry import KINDS, WITHOUT_REPLICATES
from robustboot._user_code.loading import UserFunction, searching

MAX_ANALYSES = 1000
MAX_RUNS = 10**8

_CAMPAIGN_KEYS = ("runs", "redraw", "design")
_PASTED_SPACE = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\u00a0""")
"""A string, or else a no-break space, as in text copied from a web page."""


_Values = Annotated[list[Any], BeforeValidator(listed)]


def _as_table(entry: object) -> object:
    """A function, a formula or a model may stand for a whole analysis."""
    if isinstance(entry, Mapping):
        return dict(entry)
    return {"function" if callable(entry) else "model": entry}


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _AnalysisTable(_Table):
    """``AnalysisTable`` checks the other keys."""

    model_config = ConfigDict(extra="allow")

    name: str | None = None
    recompute: bool = False
    grid: dict[str, _Values] = {}


class _Document(_Table):
    """Single values are checked where the API checks them too."""

    seed: Any = None
    replicates: Any = 2000
    runs: Any = None
    redraw: Any = 0
    keep: str = "replicates"
    levels: _Values | None = None
    data: dict[str, Any]
    grid: dict[str, _Values] = {}
    design: list[dict[str, Any]] = Field(default=[{}], min_length=1)
    analysis: list[Annotated[_AnalysisTable, BeforeValidator(_as_table)]] = Field(min_length=1)
    cluster: dict[str, Any] | None = None


@dataclass(frozen=True, eq=False)
class Config:
    job: Job
    cluster: dict[str, Any] | None


def load_config(config: object) -> Config:
    """Relative paths in a file are relative to that file."""
    if isinstance(config, str | os.PathLike):
        content, folder = _read(Path(config)), Path(config).expanduser().absolute().parent
    elif isinstance(config, Mapping):
        content, folder = dict(config), Path.cwd()
    else:
        raise InputError(f"config must be the path of a TOML file or a mapping, not {config!r}")
    try:
        document = _Document.model_validate(content)
    except ValidationError as error:
        raise _explain(error) from None
    with searching(folder):
        tables, grid = [_table(each) for each in document.analysis], checked_grid(document.grid)
        data: Simulation | Observations | GridData
        if "generator" in document.data:
            generator = as_generator(document.data["generator"])
            own = {k: v for k, v in grid.items() if _is_for(generator, k, tables)}
            data = _simulation(document, generator, own)
            grid = {axis: values for axis, values in grid.items() if axis not in own}
        else:
            data = _observations(document, folder)
        analyses = _analyses(tables, grid)
    levels = kept_levels(document.keep, document.levels)
    job = Job(data, analyses, _replicates(document, analyses), document.seed, levels)
    for analysis in analyses:
        _check_kind(analysis, job)
        may_be_edited = analysis.fitting.needs_table and isinstance(data, Simulation)
        if analysis.recompute and not may_be_edited:
            raise InputError("recompute is for a function or a statistic in a campaign")
    return Config(job, document.cluster)


def _read(path: Path) -> dict[str, Any]:
    try:
        content = path.expanduser().read_bytes()
        text = content.decode(marked_encoding(content) or "utf-8").removeprefix("\ufeff")
        return tomllib.loads(_PASTED_SPACE.sub(_plain_space, re.sub(r"\r\n?", "\n", text)))
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of the config {path} is not UTF-8; save it so") from None
    except tomllib.TOMLDecodeError as error:
        hint = "; write a path with / or in 'single quotes'" if ":\\" in text else ""
        raise InputError(f"cannot read the config {path}: {error}{hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the config {path}: {error}") from None


def _plain_space(match: re.Match[str]) -> str:
    return match[1] or " "


def _explain(error: ValidationError) -> InputError:
    """A mistyped key also leaves the right one missing, so it is reported first."""
    first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    if first["type"] == "extra_forbidden":
        return unknown("config key", first["loc"][-1], _Document.model_fields)
    key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in first["loc"])[1:]
    if first["type"] == "missing":
        return InputError(f"the config needs the key {key!r}")
    return InputError(f"config key {key!r}: {first['msg'].lower()}, not {first['input']!r}")


def _table(table: _AnalysisTable) -> AnalysisTable:
    given = dict(table.model_extra or {})
    return AnalysisTable(table.name, given, checked_grid(table.grid), table.recompute)


def _is_for(generator: UserFunction, axis: str, tables: list[AnalysisTable]) -> bool:
    """An axis goes to the analyses only if the generator does not take it."""
    parameters = inspect.signature(generator.function).parameters.values()
    is_taken = any(each.name == axis or each.kind is each.VAR_KEYWORD for each in parameters)
    return is_taken or not any(table.takes(axis) for table in tables)


def _analyses(tables: list[AnalysisTable], common: dict[str, list[Any]]) -> tuple[Analysis, ...]:
    for axis in common:
        if not any(table.takes(axis) for table in tables):
            raise InputError(f"grid.{axis} is for generated data, or an option of an analysis")
    made = (analysis for table in tables for analysis in table.analyses(common))
    analyses = list(islice(made, MAX_ANALYSES + len(tables)))
    if len(analyses) == MAX_ANALYSES + len(tables):
        raise InputError(f"the grids make over {MAX_ANALYSES:,} analyses; ask for fewer")
    name, count = Counter(analysis.name for analysis in analyses).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} analyses are called {name!r}; give each a name of its own")
    return tuple(analyses)


def _replicates(document: _Document, analyses: tuple[Analysis, ...]) -> Any:
    """A job of nothing but functions needs no room for any."""
    is_idle = document.keep == "replicates" and not any(each.resamples for each in analyses)
    return 0 if is_idle and "replicates" not in document.model_fields_set else document.replicates


def _check_kind(analysis: Analysis, job: Job) -> None:
    if analysis.kind is None:
        return
    if not analysis.resamples and analysis.kind != "asymptotic":
        raise InputError(
            f"the kind of the function {analysis.name!r} can only be 'asymptotic', for normal "
            "intervals from its se; if kind is an option of the function, put it in options"
        )
    check_choice("interval kind", analysis.kind, KINDS)
    if analysis.kind not in WITHOUT_REPLICATES and not job.replicates:
        raise InputError(f"the {analysis.kind} intervals of {analysis.name!r} need replicates")


def _observations(document: _Document, folder: Path) -> Observations | GridData:
    for key in document.data:
        check_choice("key in [data]", key, ("path", "by", "dim", "generator", *OPTIONS))
    if "path" not in document.data:
        raise InputError("[data] needs a path or a generator")
    for key in _CAMPAIGN_KEYS:
        if key in document.model_fields_set:
            raise InputError(f"{key} is for generated data, and [data] has a path")
    path = document.data["path"]
    if isinstance(path, str | os.PathLike) and "://" not in str(path):
        path = folder / Path(path).expanduser()
    options = {key: value for key, value in document.data.items() if key in OPTIONS}
    data = File(path, **options) if options else path
    return real_data(data, document.data.get("by"), document.data.get("dim"))


def _simulation(
    document: _Document, generator: UserFunction, grid: dict[str, list[Any]]
) -> Simulation:
    common = {key: value for key, value in document.data.items() if key != "generator"}
    for axis in grid:
        if any(axis in design for design in document.design):
            raise InputError(f"{axis!r} is in both [grid] and [[design]]; keep one")
    count = len(document.design) * math.prod(map(len, grid.values()))
    if count > MAX_DESIGNS:
        raise InputError(f"there are {count:,} designs, over the limit of {MAX_DESIGNS:,}")
    designs: dict[str, dict[str, Any]] = {}
    for design, values in product(document.design, product(*grid.values())):
        own = storable(design | dict(zip(grid, values, strict=True)))
        if (label := label_of(own)) in designs:
            raise InputError(f"the design {label!r} is given twice")
        designs[label] = storable(common) | own
    first = next(iter(inspect.signature(generator.function).parameters), None)
    if first is None or any(first in options for options in designs.values()):
        raise InputError(f"the generator {generator.name} must take rng as its first argument")
    for keys in {tuple(options) for options in designs.values()}:
        owner = f"the generator {generator.name}"
        check_keywords(owner, generator.function, dict.fromkeys(keys), positional=1)
    axes = dict.fromkeys([*(key for design in document.design for key in design), *grid])
    runs = None if document.runs is None else whole_number("runs", document.runs, 1, MAX_RUNS)
    redraw = whole_number("redraw", document.redraw, 0, 1000)
    return Simulation(generator, designs, tuple(axes), runs, redraw)
