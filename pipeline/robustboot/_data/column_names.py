"""Column names as people type them."""

import re
import unicodedata
from collections.abc import Collection

from formulaic.transforms import TRANSFORMS

from robustboot._errors import unknown

QUOTED = re.compile(r"""(`[^`]*`|"[^"]*"|'[^']*')""")

_WORDS = re.compile(r"[^\W\d][\w.]*( [\w.]+)*")
_KEYWORD = re.compile(r"\w\s*=$")
_NOT_COLUMNS = re.compile(r"True|False|None|and|or|not|if|else|in|is")


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def find(name: str, available: Collection[str]) -> str | None:
    """The column ``name``, or else the only one that differs just in case or in outer spaces."""
    if name in available:
        return name
    wanted = folded(name)
    alike = {each for each in available if folded(each) == wanted}
    return alike.pop() if len(alike) == 1 else None


def resolve(name: str, available: Collection[str]) -> str:
    if (found := find(name, available)) is None:
        raise unknown("column", name, available)
    return found


def respell(formula: str, available: Collection[str]) -> str:
    """With each column in its own spelling, and in backticks if Python would misread it."""
    names = sorted(filter(_WORDS.fullmatch, available), key=len, reverse=True)
    choices = "|".join(map(re.escape, names)) or "(?!)"
    # Neither a function, an attribute nor a keyword argument.
    pattern = re.compile(rf"(?<![\w.])(?:{choices})(?![\w.(]|\s*=(?!=))", re.IGNORECASE)

    def bare(match: re.Match[str]) -> str:
        before = match.string[: match.start()].rstrip()
        is_option = (before.endswith(",") and match[0] in TRANSFORMS) or (
            match[0] in ("T", "F") and _KEYWORD.search(before)
        )
        name = None if is_option or _NOT_COLUMNS.fullmatch(match[0]) else find(match[0], available)
        return match[0] if name is None else name if name.isidentifier() else f"`{name}`"

    def quoted(part: str) -> str:
        return f"`{find(part[1:-1], available) or part[1:-1]}`" if part[0] == "`" else part

    parts = QUOTED.split(formula)
    parts[::2] = [pattern.sub(bare, part) for part in parts[::2]]
    parts[1::2] = map(quoted, parts[1::2])
    return "".join(parts)
