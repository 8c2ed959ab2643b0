"""What the engine knows of a model: a formula, and the estimator for the design that it gives."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from robustboot._errors import InputError
from robustboot._formula.left_side import has_arithmetic
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse
from robustboot._formula.roles import Roles
from robustboot._options import Options
from robustboot_kernels.equations import Estimator, Solution
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.passes import Program
from robustboot_kernels.regression.batch.estimator import BatchRegression
from robustboot_kernels.rows import Rows

ADAPTED = "adapted_by"
"""In the description of a model, the method that has replaced its estimator."""

ADJUSTED = ("adjusted_se", "df", "adjustment")
"""The variables that a model adds to the cube if its equations are ``WithDesign``."""

OUTLIER_LEVEL = 0.99
"""That at which a fit counts its outliers."""

Solved: TypeAlias = Fit[Any] | Solution[Any]


@dataclass(frozen=True, eq=False)
class BoundModel:
    """A model that has met its data."""

    estimator: Estimator
    labels: tuple[str, ...]
    """Of the parameters that the estimator reports, in order."""
    strata: Callable[[Rows], Ints] | None = None
    """Numbers each row's group, for a model whose groups must keep their sizes in a resample."""


@dataclass(frozen=True)
class Model(Options, ABC):
    _diagnostics: ClassVar[tuple[str, ...]] = ()
    """The keys of what ``_diagnose`` returns."""
    _residual: ClassVar[str] = "residual"
    """The name of the residual among those."""
    _outputs: ClassVar[tuple[str, ...]] = ()
    """The variables that it adds to those of every fit."""
    _takes_offset: ClassVar[bool] = False
    """Whether its estimators and its predictions use ``Rows.offset``."""
    _several_responses: ClassVar[bool] = False
    """Whether a ``+`` on the left of its formula parts responses. If not, it adds."""

    @property
    def _is_smooth(self) -> bool:
        """Whether its equations have the derivatives that the fast bootstrap needs."""
        return True

    @property
    def _counts_outliers(self) -> bool:
        return bool(self._diagnostics)

    @property
    def _collinear(self) -> str | None:
        """What to do about collinear predictors, if the model offers the choice."""
        return None

    @abstractmethod
    def _formula(self) -> str:
        """The formula that gives the rows which the estimator reads."""

    def _roles(self) -> Roles:
        """The columns that it reads besides those of the formula."""
        return Roles()

    @property
    def _weighs_rows(self) -> bool:
        """Whether some rows stand for more than others, so that they cannot be drawn alike."""
        return bool(self._roles().frequencies or self._roles().sampling_weights)

    def _parse(
        self, columns: tuple[str, ...], by: tuple[str, ...] = (), roles: Roles | None = None
    ) -> Formula:
        """Its formula, read against the data's ``columns``."""
        formula = parse(
            self._formula(), columns, by, roles or self._roles(), several=self._several_responses
        )
        if formula.has_offset and not self._takes_offset:
            described = self._describe()
            method = f" under the method {described[ADAPTED]!r}" if ADAPTED in described else ""
            raise InputError(
                f"a {described['kind']} model takes no offset{method}; "
                f"remove {formula.parsed.offset[0]} from the formula"
            )
        return formula

    @abstractmethod
    def _bind(self, design: Design) -> BoundModel:
        """Raise ``InputError`` if the design does not suit the model."""

    @property
    def _has_batch_kernel(self) -> bool:
        return False

    def _batch_kernel(self, design: Design) -> BatchRegression:
        """What fits many small data sets at once, as the estimator of ``_bind`` does each."""
        raise NotImplementedError

    def _remark(self, design: Design, fit: Fit) -> str:
        """What a reader must know to understand the estimates."""
        return ""

    def _fit_warning(self, design: Design, fit: Fit) -> Program[str]:
        """Why a regular fit needs a second look, if it does."""
        yield from ()
        return ""

    def _predict(self, x: xr.DataArray, values: xr.DataArray) -> xr.DataArray:
        """The mean response. ``x`` is ``(row, term)``; ``values`` has ``parameter`` and any more.

        A model that overrides this or ``_diagnose`` is rebuilt from stored cubes, and so must run
        no code that its options name.
        """
        raise NotImplementedError

    def _respond(self, predictions: xr.Dataset, levels: Mapping[str, set[Any]]) -> xr.Dataset:
        """From the estimates, errors and intervals of ``_predict`` to what the user gets.

        ``levels`` are those of each factor, in all scenarios.
        """
        return predictions

    def _noise(self, estimate: xr.DataArray) -> xr.DataArray:
        """The standard deviation of a new response around its mean."""
        raise InputError(f"a {self.kind} model has no prediction intervals; use interval='mean'")

    def _diagnose(
        self, fit: Fit, design: Design, rows: Rows, level: float
    ) -> dict[str, NDArray[Any]]:
        """Per row: ``residual`` or ``distance``, ``weight`` and the flag ``outlier``."""
        raise NotImplementedError

    def _outlying(self, fit: Solved, rows: Rows, level: float) -> NDArray[np.bool_]:
        """``level`` is the chance that a row which follows the model is not flagged."""
        raise NotImplementedError

    def _tally(self, fit: Solved, rows: Rows) -> Floats:
        """The sums for ``_goodness``. They share the pass that gives the errors."""
        return np.array([self._outlying(fit, rows, OUTLIER_LEVEL).sum()], float)

    def _goodness(self, design: Design, fit: Fit, tally: Floats) -> dict[str, Any]:
        """The variables of the cube that say how well the rows are fitted."""
        return {"n_outliers": tally[0]}


def describe_reading(model: Model) -> dict[str, Any]:
    """For a job's description, so that it continues no store whose formula meant something else."""
    changed = has_arithmetic(model._formula(), model._several_responses)
    return {"arithmetic_on_the_left": True} if changed else {}


def check_formula(formula: object) -> None:
    if not isinstance(formula, str):
        raise InputError(f"the formula must be text such as 'y ~ x', not {formula!r}")
