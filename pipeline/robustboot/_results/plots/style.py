"""What the plots share: axes, colours that colour-blind readers can tell apart, and labels."""

from typing import Any

import numpy as np
import xarray as xr

from robustboot._errors import InputError, listing, unknown

Axes = Any
"""Those of matplotlib, which may not be installed."""

# Okabe and Ito (2008). Markers differ too, so that colour is never the only cue.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
MARKERS = "os^Dv<>P"
GUIDE = {"color": "0.45", "linewidth": 0.8, "linestyle": "--", "zorder": 1}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise InputError("plots need matplotlib: pip install 'robustboot[plots]'") from None
    return plt


def axes_or_new(ax: Axes | None, height: float = 4.0, width: float = 6.4) -> Axes:
    if ax is None:
        ax = pyplot().subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(label: object) -> str:
    """A label from the user's data, which matplotlib must neither typeset nor hide."""
    plain = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(label))
    return " " * plain.startswith("_") + plain.replace("$", r"\$")


def legend(ax: Axes, title: str | None = None) -> None:
    ax.legend(title=title, frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")


def interval_name(level: float, kind: str) -> str:
    return f"{100 * level:g}% {kind} interval"


def labels_of(cube: xr.Dataset, dim: str) -> list[str]:
    return list(map(str, np.ravel(cube[dim].values)))


def pick(cube: xr.Dataset, dim: str, label: str) -> xr.Dataset:
    """Also from a cube in which ``label`` has been selected already."""
    if label not in (labels := labels_of(cube, dim)):
        raise unknown(dim, label, labels)
    return cube.sel({dim: label}) if dim in cube.dims else cube


def one_parameter(cube: xr.Dataset, parameter: str | None) -> xr.Dataset:
    if parameter is None:
        if len(labels := labels_of(cube, "parameter")) > 1:
            raise InputError(f"this plot shows one parameter; name one of {listing(labels)}")
        parameter = labels[0]
    return pick(cube, "parameter", parameter)


def check_series(names: list[Any], what: str, how: str = "") -> None:
    if len(names) > len(COLOURS):
        raise InputError(
            f"{len(names)} {what} are too many to tell apart; select at most {len(COLOURS)}{how}"
        )


def check_one_run(cube: xr.Dataset) -> None:
    if "run" in cube.dims:
        raise InputError("this plot shows one run; select it, as with cube.sel(run=0)")


def one_scenario(cube: xr.Dataset) -> xr.Dataset:
    check_one_run(cube)
    if cube.sizes.get("scenario", 1) > 1:
        raise InputError(
            f"this plot shows one scenario; select one of {listing(cube['scenario'].values)}"
        )
    return cube.squeeze("scenario") if "scenario" in cube.dims else cube
