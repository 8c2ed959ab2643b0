"""What a formula needs from the data, found without evaluating any of it."""

import ast
import re
import threading
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from robustboot._data.column_names import QUOTED, respell
from robustboot._data.tables import Table, complete_rows
from robustboot._errors import InputError, unknown
from robustboot._formula.expressions import Expression, StatefulCall, misplaced_offset
from robustboot._formula.roles import Roles

INTERCEPT = "Intercept"
MAX_COLUMNS = 500

_MAX_PRODUCTS = 10**5
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")
_POWER_OF_DOT = re.compile(r"(?<![\w.])\.(?:(?![\w.])[^()]*\))?\s*(?:\*\*|\^)\s*(\d{1,9})")

PARSER_LOCK = threading.RLock()
"""formulaic parses Python whenever it evaluates, and in early 3.11 that is not thread-safe."""


def quote(name: str) -> str:
    return f"`{name}`"


@dataclass(frozen=True, eq=False)
class Formula:
    text: str
    parsed: Any
    """formulaic's terms, in the parts ``lhs``, ``rhs`` and ``offset``."""
    columns: tuple[str, ...]
    """Those in which a row must have a value."""
    variables: tuple[str, ...]
    """Those that its terms read."""
    factors: frozenset[str]
    """The columns that ``C()`` turns into factors."""
    quantities: frozenset[str]
    """The columns that it uses outside ``C()``."""
    stateful: tuple[StatefulCall, ...]
    non_rowwise_term: str | None
    """The part, if any, whose value for a row may depend on other rows in an unknown way."""
    intercept: bool
    bare: tuple[tuple[str, ...], tuple[str, ...]] | None
    """The predictors and the responses, if every term is just a column."""
    widths: dict[str, int]
    """Of the polynomials and splines, by their text."""
    factor_columns: dict[str, str]
    """For the text of each ``C(column)``, that column."""
    roles: Roles = field(default_factory=Roles)

    def with_roles(self, roles: Roles, available: tuple[str, ...]) -> "Formula":
        used = {*self.variables, *roles.columns}
        columns = tuple(name for name in dict.fromkeys(available) if name in used)
        return replace(self, columns=columns, roles=roles)

    def used_rows(self, table: Table) -> Table:
        """Those that have every value, and no weight of zero."""
        return self.roles.without_zeros(complete_rows(table, self.columns))

    @property
    def keys(self) -> set[str]:
        """The columns whose values it only tells apart."""
        return {*self.factors, *self.roles.units}

    @property
    def has_offset(self) -> bool:
        return bool(len(self.parsed.offset))

    @property
    def sides(self) -> tuple[Any, ...]:
        return self.parsed.lhs, self.parsed.rhs, self.parsed.offset

    @property
    def terms(self) -> list[str]:
        return [str(term) for side in self.sides for term in side]


@lru_cache(maxsize=256)
def parse(
    text: str, available: tuple[str, ...], hidden: tuple[str, ...] = (), roles: Roles | None = None
) -> Formula:
    """Parse against the ``available`` columns; ``.`` stands for those that are not ``hidden``."""
    roles = (roles or Roles()).resolved(available)
    with PARSER_LOCK:
        return _parse(text, available, (*hidden, *roles.columns)).with_roles(roles, available)


def _parse(text: str, available: tuple[str, ...], hidden: tuple[str, ...]) -> Formula:
    others = [name for name in available if name not in hidden]
    _check_expansion(text, len(others))
    context = {"__formulaic_variables_available__": others}
    spelled = respell(text, available)
    if quote("1") in QUOTED.findall(spelled) or ("1" in others and _DOT.search(_unquoted(text))):
        raise _like_the_intercept("1")
    try:
        parsed: Any = formulaic.Formula(spelled, _context=context)
        sides = [parsed.rhs, parsed.lhs]
    except AttributeError:
        raise InputError(f"the formula {text!r} has no response; write it as 'y ~ x'") from None
    except (FormulaicError, SyntaxError, ValueError) as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"cannot parse the formula {text!r}: {reason}") from None
    if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
        raise InputError(f"the formula {text!r} needs one sum of terms on each side of '~'")

    factors = [factor for side in sides for term in side for factor in term.factors]
    looked_up = [factor.expr for factor in factors if factor.eval_method.value == "lookup"]
    for name in looked_up:
        if name not in available:
            raise unknown("column", name, available)
    sources = [factor.expr for factor in factors if factor.eval_method.value == "python"]
    by_source = {source: Expression(source, available) for source in dict.fromkeys(sources)}
    expressions = by_source.values()
    widths = {text: call.width for text, each in by_source.items() for call in each.stateful}
    if max(widths.values(), default=0) > MAX_COLUMNS:
        raise too_wide(text, f"{max(widths.values()):,} or more")
    used = {*looked_up, *(name for each in expressions for name in each.columns)}
    if not used:
        raise InputError(f"the formula {text!r} uses no column of the data")
    parsed = _set_offsets_apart(text, parsed, {s for s, e in by_source.items() if e.is_offset})
    sides = [parsed.rhs, parsed.lhs]
    predictors, responses = ([term for term in side if term != "1"] for side in sides)
    if repeated := [term for term in responses if term in predictors]:
        raise InputError(f"the formula {text!r} has {str(repeated[0])!r} on both sides")
    if INTERCEPT in predictors and len(predictors) < len(sides[0]):
        raise _like_the_intercept(INTERCEPT)
    is_bare = all(
        len(term.factors) == 1 and term.factors[0].expr in looked_up
        for term in (*predictors, *responses, *parsed.offset)
    )
    return Formula(
        text=text,
        parsed=parsed,
        columns=tuple(name for name in dict.fromkeys(available) if name in used),
        variables=tuple(name for name in dict.fromkeys(available) if name in used),
        widths=widths,
        factor_columns={text: name for text, each in by_source.items() for name in each.factors},
        factors=frozenset(name for each in expressions for name in each.factors),
        quantities=frozenset(looked_up).union(*(each.quantities for each in expressions)),
        stateful=tuple({call.key: call for each in expressions for call in each.stateful}.values()),
        non_rowwise_term=next(
            (ast.unparse(each.non_rowwise_term) for each in expressions if each.non_rowwise_term),
            None,
        ),
        intercept=len(predictors) < len(sides[0]),
        bare=(_names(predictors), _names(responses)) if is_bare else None,
    )


def _set_offsets_apart(text: str, parsed: Any, offsets: set[str]) -> Any:
    alone = [
        term for term in parsed.rhs if len(term.factors) == 1 and term.factors[0].expr in offsets
    ]
    others = [term for term in parsed.rhs if term not in alone]
    for term in (*parsed.lhs, *others):
        if any(factor.expr in offsets for factor in term.factors):
            raise misplaced_offset(str(term))
    if not others:
        raise InputError(f"the formula {text!r} has only an offset, so there is nothing to fit")
    return formulaic.Formula(lhs=parsed.lhs, rhs=others, offset=alone)


def _like_the_intercept(name: str) -> InputError:
    return InputError(
        f"a formula cannot tell a column named {name!r} from the intercept; rename it, "
        "as with frame.add_prefix('x')"
    )


def _unquoted(text: str) -> str:
    return "".join(QUOTED.split(text)[::2])


def _names(terms: list[Any]) -> tuple[str, ...]:
    return tuple(term.factors[0].expr for term in terms)


def _check_expansion(text: str, columns: int) -> None:
    """The parser writes out every product of the columns that ``.`` stands for."""
    plain = _unquoted(text)
    if dots := len(_DOT.findall(plain)):
        power = max([dots, *map(int, _POWER_OF_DOT.findall(plain))])
        if columns - plain.count("-") > MAX_COLUMNS or columns ** min(power, 64) > _MAX_PRODUCTS:
            raise too_wide(text, "too many")


def too_wide(text: str, count: str) -> InputError:
    return InputError(
        f"the formula {text!r} gives {count} columns, and at most {MAX_COLUMNS} can be fitted; "
        "remove terms or merge factor levels"
    )
