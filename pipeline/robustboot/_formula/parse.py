"""What a formula needs from the data, found without evaluating any of it."""

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import formulaic
from formulaic.errors import FormulaicError

from robustboot._data.column_names import QUOTED, respell
from robustboot._data.tables import Table, complete_rows
from robustboot._errors import InputError
from robustboot._formula.expressions import Expression, StatefulCall, expression, misplaced_offset
from robustboot._formula.left_side import as_terms
from robustboot._formula.roles import Roles
from robustboot._formula.syntax import PARSER_LOCK
from robustboot._formula.terms import Algebra
from robustboot._formula.tokens import pieces, split, with_comparisons_in_braces

INTERCEPT = "Intercept"
MAX_COLUMNS = 500

_MAX_PRODUCTS = 10**5
_ARITHMETIC_FAULT = re.compile(r"`\*\*`|[Nn]umeric|operator '[<>=!&]")
_DOT = re.compile(r"(?<![\w.)\]])\.(?![\w.])")
_POWER_OF_DOT = re.compile(r"(?<![\w.])\.(?:(?![\w.])[^()]*\))?\s*(?:\*\*|\^)\s*(\d{1,9})")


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
    """For the text of each factor such as ``C(x)``, the key of its levels."""
    sources: dict[str, str]
    """The code of each expression, by its label."""
    cautions: tuple[str, ...]
    """Where it probably does not say what its author meant."""
    roles: Roles = field(default_factory=Roles)

    def with_roles(self, roles: Roles, available: tuple[str, ...]) -> "Formula":
        used = {*self.variables, *roles.columns}
        columns = tuple(name for name in dict.fromkeys(available) if name in used)
        return replace(self, columns=columns, roles=roles)

    def used_rows(self, table: Table) -> Table:
        """Those that have every value, and no weight of zero."""
        return self.roles.without_zeros(complete_rows(table, self.columns))

    @property
    def required(self) -> tuple[str, ...]:
        """The columns in which a row must have a value."""
        return self.columns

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
        return [_text(term, self.sources) for side in self.sides for term in side]

    @property
    def expressions(self) -> dict[str, Expression]:
        return {label: expression(code, self.variables) for label, code in self.sources.items()}

    @property
    def predictor_columns(self) -> set[str]:
        """Those that the terms on its right side read."""
        labels = {factor.expr for term in self.parsed.rhs for factor in term.factors}
        within = (each.columns for label, each in self.expressions.items() if label in labels)
        return labels.intersection(self.variables).union(*within)

    @property
    def without_unit(self) -> set[str]:
        """The quantities that it reads outside functions such as ``days``."""
        labels = {factor.expr for side in self.sides for term in side for factor in term.factors}
        within = (each.without_unit for each in self.expressions.values())
        return labels.intersection(self.variables).union(*within)

    def is_quantity(self, name: str, kind: str) -> bool:
        """Whether it computes with the column ``name``, which holds this ``kind`` of values."""
        return kind != "labels" and name in self.quantities


@lru_cache(maxsize=256)
def parse(
    text: str,
    available: tuple[str, ...],
    hidden: tuple[str, ...] = (),
    roles: Roles | None = None,
    *,
    several: bool = False,
    checked: bool = False,
) -> Formula:
    """Parse against the ``available`` columns; ``.`` stands for those that are not ``hidden``.

    If there may be ``several`` responses, a ``+`` on the left parts them. A formula that was
    ``checked`` against all columns before may remove some that are no longer available.
    """
    roles = (roles or Roles()).resolved(available)
    others = [name for name in available if name not in (*hidden, *roles.columns)]
    _check_expansion(text, len(others))
    spelled = respell(text, available)
    if quote("1") in QUOTED.findall(spelled) or ("1" in others and _DOT.search(_unquoted(text))):
        raise _like_the_intercept("1")
    algebra = Algebra(available)
    with PARSER_LOCK:
        left, right, cautions = _expand(text, spelled, algebra, others, several, checked)
    if not checked:
        algebra.columns()  # a name that is only removed may be misspelt too
    return _describe(text, left, right, algebra, available, cautions).with_roles(roles, available)


def _expand(
    text: str, spelled: str, algebra: Algebra, others: list[str], several: bool, checked: bool
) -> tuple[list[Any], list[Any], tuple[str, ...]]:
    left, *rest = split(spelled, "~")
    if not rest or not left.strip():
        raise InputError(f"the formula {text!r} has no response; write it as 'y ~ x'")
    right = with_comparisons_in_braces("~".join(rest))
    try:
        left = algebra.encode(as_terms(left, several), checked)
        taken = algebra.columns()
        dot = [name for name in others if name not in taken] if _has_dot(spelled) else []
        encoded = f"{left}~{algebra.encode(right, checked)}"
        if "|" in encoded or (sides := algebra.expand(encoded, dot)) is None:
            groups = "; for rows that belong together, use rb.FRB(clusters=...)" * ("|" in right)
            raise InputError(
                f"the formula {text!r} needs one sum of terms on each side of '~'{groups}"
            )
        return *sides, tuple(dict.fromkeys(algebra.cautions(encoded, dot)))
    except InputError:
        raise
    except (FormulaicError, SyntaxError, ValueError, TypeError, RecursionError) as error:
        reason = algebra.decode(_reason(error))
        raise InputError(f"cannot parse the formula {text!r}: {reason}") from None


def _reason(error: Exception) -> str:
    """formulaic's own tip for ``x * 2`` is ``x:2``, which few users mean."""
    if isinstance(error, SyntaxError):
        return error.msg
    reason = str(error).partition("\n")[0].partition(" (tip:")[0]
    if _ARITHMETIC_FAULT.search(reason):
        return f"{reason} On the right side, arithmetic and comparisons go in I(), as in I(x / 2)."
    return reason


def _has_dot(text: str) -> bool:
    return "." in pieces(text)


def _describe(
    text: str,
    left: list[Any],
    right: list[Any],
    algebra: Algebra,
    available: tuple[str, ...],
    cautions: tuple[str, ...],
) -> Formula:
    factors = (factor for term in (*right, *left) for factor in term.factors)
    labels = dict.fromkeys(each.expr for each in factors if each.eval_method.value == "lookup")
    if not (used := algebra.columns(labels)):
        raise InputError(f"the formula {text!r} uses no column of the data")
    sources = {label: code for label in labels if (code := algebra.sources[label])}
    by_label = {label: expression(code, available) for label, code in sources.items()}
    expressions, looked_up = by_label.values(), labels.keys() - sources.keys()
    widths = {label: call.width for label, each in by_label.items() for call in each.stateful}
    if max(widths.values(), default=0) > MAX_COLUMNS:
        raise too_wide(text, f"{max(widths.values()):,} or more")
    parsed = _set_offsets_apart(text, left, right, {k for k, e in by_label.items() if e.is_offset})
    predictors, responses = ([t for t in side if t != "1"] for side in (parsed.rhs, parsed.lhs))
    if repeated := [term for term in responses if term in predictors]:
        raise InputError(f"the formula {text!r} has {str(repeated[0])!r} on both sides")
    if INTERCEPT in predictors and len(predictors) < len(parsed.rhs):
        raise _like_the_intercept(INTERCEPT)
    is_bare = not sources and all(len(term.factors) == 1 for term in (*predictors, *responses))
    return Formula(
        text=text,
        parsed=parsed,
        columns=tuple(name for name in dict.fromkeys(available) if name in used),
        variables=tuple(name for name in dict.fromkeys(available) if name in used),
        widths=widths,
        factor_columns={label: each.factor for label, each in by_label.items() if each.factor},
        sources=sources,
        cautions=cautions,
        factors=frozenset(name for each in expressions for name in each.factors),
        quantities=frozenset(looked_up).union(*(each.quantities for each in expressions)),
        stateful=tuple({call.key: call for each in expressions for call in each.stateful}.values()),
        non_rowwise_term=next(
            (ast.unparse(each.non_rowwise_term) for each in expressions if each.non_rowwise_term),
            None,
        ),
        intercept=len(predictors) < len(parsed.rhs),
        bare=(_names(predictors), _names(responses)) if is_bare else None,
    )


def _set_offsets_apart(text: str, left: list[Any], right: list[Any], offsets: set[str]) -> Any:
    alone = [term for term in right if len(term.factors) == 1 and term.factors[0].expr in offsets]
    others = [term for term in right if term not in alone]
    for term in (*left, *others):
        if any(factor.expr in offsets for factor in term.factors):
            raise misplaced_offset(str(term))
    if not others:
        raise InputError(f"the formula {text!r} has only an offset, so there is nothing to fit")
    return formulaic.Formula(lhs=left, rhs=others, offset=alone)


def _text(term: Any, sources: Iterable[str]) -> str:
    """Only a column is put in backticks for a colon in it."""
    return ":".join(each.expr if each.expr in sources else repr(each) for each in term.factors)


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
