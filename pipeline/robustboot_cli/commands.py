"""The commands and their flags. What they do is in ``actions``, which is imported late."""

import gc
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated, Any, Literal, NoReturn

import typer
from typer import Argument, Option

app = typer.Typer(
    help="Standard errors and intervals that outliers cannot wreck, at any scale.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_MODELS = (
    "regression, logistic, glm, multivariate-regression, location-scatter, pca, discriminant, "
    "location, correlation or statistic. For some, FORMULA is a list of columns; for a statistic, "
    "it is module:function."
)

Store = Annotated[str, Argument(metavar="STORE", help="The path or URL of a cube.")]
Out = Annotated[str | None, Option(metavar="STORE", help="Write the cube here, or resume it.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the cube at --out.")]
Workers = Annotated[int | None, Option(metavar="N", help="Start N worker processes here.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Use this Dask scheduler.")]
Partial = Annotated[bool, Option("--partial", help="Use what is done of an unfinished cube.")]
Level = Annotated[float, Option(help="The confidence level.")]
Kind = Annotated[
    str | None,
    Option(help="percentile (the default), basic, normal, bc, bca, asymptotic or adjusted."),
]
Alternative = Annotated[
    Literal["two-sided", "less", "greater"],
    Option(help="less gives an upper bound, and greater a lower one."),
]
Null = Annotated[
    float | None,
    Option(metavar="VALUE", help="Test this value, by default 0. CSV and JSON gain a column p."),
]
Axes = Annotated[
    bool,
    Option("--axes", help="Add a column for each axis of the grid, or of --by, to CSV or JSON."),
]
Format = Annotated[Literal["table", "csv", "json"], Option("--format", help="Of the table.")]


def _actions() -> Any:
    from robustboot_cli import actions

    if not gc.isenabled():  # see ``start``
        gc.freeze()
        gc.set_threshold(10_000)  # compiling makes very many small objects too
        gc.enable()
    return actions


def _print_version(wanted: bool) -> None:
    if wanted:
        print("robustboot", version("robustboot"))
        raise typer.Exit


@app.callback()
def _options(
    _version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def fit(
    data: Annotated[str, Argument(metavar="DATA", help="A file, folder, glob or URL.")],
    formula: Annotated[str, Argument(metavar="FORMULA", help="Such as 'y ~ x + region'.")],
    model: Annotated[str, Option(metavar="KIND", help=_MODELS)] = "regression",
    option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="An option of the model; repeatable.")
    ] = None,
    method: Annotated[str, Option(help="frb, refit, residual, wild, ifb or winsorized.")] = "frb",
    replicates: Annotated[int, Option(metavar="B", help="0 for sandwich errors only.")] = 2000,
    seed: Annotated[int | None, Option(help="By default one is drawn and printed.")] = None,
    by: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Group by it; repeatable.")
    ] = None,
    dim: Annotated[
        str | None,
        Option(metavar="NAME", help="Of Zarr or NetCDF data: fit each cell along this dimension."),
    ] = None,
    keep: Annotated[
        str, Option(help="replicates, or intervals for those at 0.9, 0.95 and 0.99 alone.")
    ] = "replicates",
    delimiter: Annotated[
        str | None, Option(metavar="CHAR", help="Between the fields of DATA, or 'tab'.")
    ] = None,
    decimal: Annotated[str | None, Option(metavar="CHAR", help="The decimal mark: . or ,")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="Such as cp1250.")] = None,
    header: Annotated[int | None, Option(metavar="LINE", help="Where the names are.")] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="Of a workbook.")] = None,
    missing: Annotated[
        list[str] | None, Option(metavar="TEXT", help="How a missing value is spelled; repeatable.")
    ] = None,
    labels: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="Read it as labels; repeatable.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    level: Level = 0.95,
    kind: Kind = None,
    alternative: Alternative = "two-sided",
    null: Null = None,
    style: Format = "table",
    axes: Axes = False,
    **method_options: Any,
) -> None:
    """Fit a model to data, bootstrap it and print an overview."""
    actions = _actions()
    config = actions.config_for_fit(
        data,
        formula,
        model,
        option,
        actions.method_flags.describe_method(method, method_options),
        replicates,
        seed,
        by,
        keep,
        dim=dim,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        header=header,
        sheet=sheet,
        missing=missing,
        labels=labels,
    )
    table = actions.TableOptions(level, kind, style, alternative, null, axes)
    actions.run(config, out, overwrite, workers, scheduler, table)


@app.command()
def run(
    config: Annotated[str, Argument(metavar="CONFIG", help="A TOML file.")],
    out: Out = None,
    overwrite: Overwrite = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Only say what it would take.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    level: Level = 0.95,
    kind: Kind = None,
    alternative: Alternative = "two-sided",
    null: Null = None,
    style: Format = "table",
    axes: Axes = False,
) -> None:
    """Run the job or simulation campaign in a config."""
    actions = _actions()
    table = actions.TableOptions(level, kind, style, alternative, null, axes)
    if dry_run:
        actions.dry_run(config, out, overwrite, workers, scheduler)
    else:
        actions.run(config, out, overwrite, workers, scheduler, table)


@app.command()
def summary(
    store: Store,
    partial: Partial = False,
    level: Level = 0.95,
    kind: Kind = None,
    alternative: Alternative = "two-sided",
    null: Null = None,
    style: Format = "table",
    axes: Axes = False,
) -> None:
    """Print the overview of a stored cube, or its table as CSV or JSON."""
    actions = _actions()
    actions.summary(
        store, partial, actions.TableOptions(level, kind, style, alternative, null, axes)
    )


@app.command()
def report(
    store: Store,
    out: Annotated[str | None, Option(metavar="FILE", help="By default the store's name.")] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the file.")] = False,
    data: Annotated[
        str | None, Option(metavar="PATH", help="The fitted rows, to show their outliers.")
    ] = None,
    partial: Partial = False,
    level: Level = 0.95,
    kind: Kind = None,
) -> None:
    """Write one HTML page with a cube's overview, outliers and plots."""
    actions = _actions()
    actions.report(store, out, data, overwrite, partial, actions.TableOptions(level, kind, "table"))


@app.command()
def status(
    store: Store,
    verify: Annotated[
        bool, Option("--verify", help="Read all of it, and list any damage.")
    ] = False,
) -> None:
    """Say how much of a cube is done, and whether it is sound."""
    _actions().status(store, verify)


def start() -> NoReturn:
    """As a program of its own. The collector would spend a second on what imports create."""
    gc.disable()
    try:
        main()
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Bad input ends in one line on standard error, and status 2."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label may be beyond the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        if arguments[:1] == ["fit"]:  # only now, since the methods take a second to import
            flags = _actions().method_flags
            flags.add_to(fit)
            arguments = flags.with_values(arguments)
        code = app(arguments or ["--help"], prog_name="robustboot", standalone_mode=False)
    except (typer.Abort, KeyboardInterrupt):
        code = 130
    except Exception as error:
        if hasattr(error, "format_message"):  # Typer has no public name for its usage errors
            message = f"{error.format_message()} See --help."
        elif isinstance(error, _actions().InputError):
            message = str(error)
        else:
            raise
        from robustboot._errors import printable

        print("error:", printable(" ".join(message.split())), file=sys.stderr)
        code = 2
    if code == 130:
        print("interrupted; with --out, the same command resumes the job", file=sys.stderr)
    sys.exit(code or 0)
