"""The functions that make factors.

All but ``cut`` are given a categorical with the levels of the whole data set, so that they code any
rows alike.
"""

from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from robustboot._data.tables import plain
from robustboot._errors import InputError, listing, unknown


def coded(values: Any, *args: Any, **kwargs: Any) -> Any:
    """formulaic's ``C``, which alone would take a value outside its levels for the reference."""
    if (levels := kwargs.get("levels")) is not None:
        _check_listed("C", set(pd.Series(values).dropna().unique().tolist()) - set(levels))
    return TRANSFORMS["C"](values, *args, **kwargs)


def factor(
    values: Any,
    levels: Sequence[Any] | None = None,
    labels: Sequence[Any] | None = None,
    ordered: bool = False,
) -> Any:
    """As in R: a level without rows is left out, and an ordered factor has polynomial contrasts."""
    present = values.cat.categories.tolist()
    wanted = [_spelling(level) for level in (present if levels is None else levels)]
    _check_listed("factor", [level for level in present if _spelling(level) not in wanted])
    if labels is not None and (isinstance(labels, str) or len(labels) != len(wanted)):
        raise InputError(f"factor() needs one label for each of the levels {listing(wanted)}")
    places = [wanted.index(_spelling(level)) for level in present]
    names = present if labels is None else [labels[place] for place in places]
    order = list(dict.fromkeys(names[i] for i in np.argsort(places)))
    codes = np.array([order.index(name) for name in names])[values.cat.codes]
    result = pd.Series(pd.Categorical.from_codes(codes, order))
    return TRANSFORMS["C"](result, TRANSFORMS["Poly"]) if ordered else result


def relevel(values: Any, ref: Any) -> Any:
    """Put the level ``ref`` first. R takes a number for a position, and so may mean another."""
    levels = values.cat.categories.tolist()
    meant = [level for level in levels if _spelling(level) == _spelling(ref)]
    if type(ref) is int and 1 <= ref <= len(levels):
        meant.append(levels[ref - 1])
    if not meant:
        raise unknown("level", ref, [_spelling(level) for level in levels])
    if meant[0] != meant[-1]:
        raise InputError(
            f"ref={ref} may be that level, or the level {meant[-1]} in that position; "
            f"name the level in quotes, as in ref='{ref}'"
        )
    return values.cat.reorder_categories([meant[0], *(x for x in levels if x != meant[0])])


def cut(
    values: Any,
    breaks: Any,
    labels: Sequence[Any] | None = None,
    include_lowest: bool = False,
    right: bool = True,
) -> Any:
    """Intervals between ``breaks`` or, if that is a number, so many of equal width."""
    if np.ndim(breaks):
        edges, digits = np.sort(breaks).astype(float), 15
    else:
        edges, digits = np.linspace(np.min(values), np.max(values), breaks + 1), 6
        include_lowest = True
    codes = np.searchsorted(edges, values, side="left" if right else "right") - 1
    brackets = [["(", "]"] if right else ["[", ")"] for _ in edges[1:]]
    if include_lowest:
        end = 0 if right else len(brackets) - 1
        codes[np.asarray(values) == edges[0 if right else -1]] = end
        brackets[end] = ["[", "]"]
    if (outside := (codes < 0) | (codes >= len(brackets))).any():
        raise InputError(
            f"{np.asarray(values)[outside][0]:g} is outside the breaks of cut(); widen them, "
            "as with -Inf and Inf"
        )
    names = [
        f"{opening}{low:.{digits}g},{high:.{digits}g}{closing}"
        for (opening, closing), (low, high) in zip(brackets, pairwise(edges), strict=True)
    ]
    if labels is not None and np.shape(labels) != (len(names),):
        raise InputError(f"cut() needs one label for each of the intervals {listing(names)}")
    return pd.Series(pd.Categorical.from_codes(codes, names if labels is None else labels))


def _spelling(level: Any) -> str:
    """In R all levels are text, so the number 4 and ``"4"`` name the same one."""
    text = str(plain(level))
    return text.title() if text in ("TRUE", "FALSE") else text


def _check_listed(function: str, strangers: Collection[Any]) -> None:
    if strangers:
        names = listing(sorted(strangers, key=str))
        raise InputError(
            f"the levels of {function}() lack {names}; list them, or remove those rows"
        )
