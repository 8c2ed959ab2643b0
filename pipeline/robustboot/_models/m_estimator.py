"""A user's own M-estimator."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from robustboot._errors import InputError
from robustboot._formula.model_matrix import Design
from robustboot._models.base import BoundModel, check_formula
from robustboot._models.weights import TakesWeights
from robustboot._user_code.loading import UserFunction
from robustboot_kernels.m_estimator import EstimatingFunctions
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status

_PREDICTORS = "..."


@dataclass(frozen=True)
class MEstimator(TakesWeights):
    """The root of ``scores(x, y, theta).sum(axis=0)``, with all that the built-in models have.

    Parameters
    ----------
    formula
        Gives ``x``, the matrix of predictors, and ``y``: a vector, or a matrix of responses.
    scores
        ``scores(x, y, theta)`` returns one row for each row of data and one column for each
        parameter. It sees a block of rows at a time, so a row's scores must depend on that row
        alone. They must be continuous in ``theta``; replicates are robust if they are bounded.
    start
        ``start(x, y)`` returns parameters near the wanted root. It sees a pilot sample of a few
        thousand rows, and must not be random.
    parameters
        Their names. ``"..."`` stands for those of the predictors.
    weights, weight_type
        A column of ``"frequency"`` or ``"sampling"`` weights. The functions need not know of them.

    Examples
    --------
    >>> huber = MEstimator(
    ...     "y ~ 1",
    ...     lambda x, y, theta: x * np.clip(y - theta[0], -1.5, 1.5)[:, None],
    ...     lambda x, y: [np.median(y)],
    ... )
    >>> from robustboot import fit
    >>> round(fit({"y": [1.0, 2.0, 3.0, 4.0, 1000.0]}, huber)["estimate"].item(), 6)
    3.0
    """

    kind: ClassVar[str] = "m-estimator"
    _several_responses: ClassVar[bool] = True

    formula: str
    scores: Callable[..., Any] | str | UserFunction
    start: Callable[..., Any] | str | UserFunction
    _: KW_ONLY
    parameters: Sequence[str] = (_PREDICTORS,)

    def __post_init__(self) -> None:
        check_formula(self.formula)
        self._check_weights()
        self._set("scores", UserFunction.of(self.scores, "scores").pinned())
        self._set("start", UserFunction.of(self.start, "start").pinned())
        names = self.parameters
        if not (
            isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
        ):
            raise InputError(f"parameters must be a list of names, not {names!r}")
        self._set("parameters", tuple(names))

    def _functions(self) -> tuple[UserFunction, UserFunction]:
        return UserFunction.of(self.scores, "scores"), UserFunction.of(self.start, "start")

    def _describe(self) -> dict[str, Any]:
        scores, start = (each.name for each in self._functions())
        return super()._describe() | {"scores": scores, "start": start}

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> BoundModel:
        labels = tuple(
            label
            for name in self.parameters
            for label in (design.predictors if name == _PREDICTORS else [name])
        )
        if len(set(labels)) < len(labels):
            raise InputError(f"the parameters {labels} must all have different names")
        scores, start = self._functions()
        count = len(labels)
        estimator = EstimatingFunctions(
            partial(_call, scores, count), partial(_call, start, count), count, design.intercept
        )
        return BoundModel(estimator, labels)


def _call(user: UserFunction, count: int, rows: Rows, *theta: Floats) -> Floats:
    """The start or, given ``theta``, the scores."""
    x, y = rows.x.view(), rows.y.view()
    x.flags.writeable = y.flags.writeable = False
    try:
        with np.errstate(all="ignore"):  # a trial step may leave the domain, and is then shortened
            result = user.function(x, y[:, 0] if y.shape[1] == 1 else y, *map(np.copy, theta))
        values = np.asarray(result, dtype=np.float64)
    except Exception as error:
        raise FitError(Status.BAD_DATA, f"{user.name} raised {error!r}") from error
    if values.shape != (shape := (len(rows), count) if theta else (count,)):
        raise FitError(
            Status.BAD_DATA, f"{user.name} must return the shape {shape}, not {values.shape}"
        )
    return values
