"""The usual analysis: a model is fitted, and a method resamples the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from robustboot._analyses.base import Analysis, Findings, Fitting
from robustboot._analyses.collinear import Dropping, offering_to_drop, replicates_of
from robustboot._analyses.sampling import check_bundles, check_units, sampling_of
from robustboot._analyses.stacked_models import STACKED_OUTPUTS, StackedModel
from robustboot._errors import InputError, listing
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._formula.roles import Roles
from robustboot._methods.base import Method, Stream
from robustboot._methods.registry import check_applies
from robustboot._models.base import ADJUSTED, Model, describe_reading
from robustboot._stored_fit import describe_adjustment, describe_fit
from robustboot_kernels.fit import Fit, fit
from robustboot_kernels.inference.curvature import curvature
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.bundles import Bundling
from robustboot_kernels.resampling.gaps import WithGaps
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.sampling_design import Clusters, IndependentRows

_LOPSIDED = (
    "the fit keeps rows that lie extremely far out in a predictor, so rounding may have spoilt its "
    "errors and intervals; if those values stand for 'missing', drop them, or else transform it"
)


@dataclass(frozen=True)
class ModelFitting(Fitting[Fit]):
    model: Model
    roles: Roles
    blocks: int | str | None = None
    bundling: Bundling | None = None

    def __post_init__(self) -> None:
        added = self.model._outputs or ADJUSTED * bool(self.blocks)
        added += ("n_outliers",) * self.model._counts_outliers
        object.__setattr__(self, "outputs", (*Fitting.outputs, *added))

    def parse(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        return self.model._parse(columns, by, self.roles)

    def parameters(self, design: Design) -> tuple[str, ...]:
        bound = self.model._bind(design)
        if bound.strata and (self.roles.units or self.roles.bundled_clusters or self.blocks):
            raise InputError(f"a {self.model.kind} model resamples within its own groups")
        return bound.labels

    def seeded(self, stream: Stream) -> "ModelFitting":
        if self.bundling is None:
            return self
        return replace(self, bundling=self.bundling.seeded(stream.seed, stream.dataset, stream.run))

    def find(self, design: Design, n: int) -> Program[Findings[Fit]]:
        bound = self.model._bind(design)
        sampling = sampling_of(design.roles, bound, self.blocks, self.bundling)
        few_units = yield from check_units(design.roles, sampling)
        tally = self.model._tally if self.model._counts_outliers else None
        program = fit(bound.estimator, n, sampling, self.bundling, tally)
        may_drop = self.model._collinear == "refuse"
        result = yield from offering_to_drop(program, design, n) if may_drop else program
        warning = yield from self.model._fit_warning(design, result)
        outputs = {name: getattr(result, name) for name in Fitting.outputs}
        outputs |= _adjusted_outputs(result, bound.labels)
        if result.tally is not None:
            outputs |= self.model._goodness(design, result, result.tally)
        if "curvature" in self.outputs:
            outputs["curvature"] = yield from curvature(result)
        warnings = [*design.formula.cautions, warning, _lone(result, bound.labels), few_units]
        warnings += [check_bundles(result.bundles), _LOPSIDED if result.is_lopsided else ""]
        return Findings(result, outputs, warnings, self.model._remark(design, result))

    def record(self, state: Fit, design: Design, group: Mapping[str, Any]) -> str:
        return describe_fit(state.to_record(), self.model, design, group)

    def restore(self, record: Mapping[str, Any], design: Design) -> Fit:
        bound = self.model._bind(design)
        sampling = sampling_of(design.roles, bound, self.blocks)
        return Fit.from_record(bound.estimator, record, sampling)


def _adjusted_outputs(result: Fit, labels: tuple[str, ...]) -> dict[str, Any]:
    if (adjustment := result.adjustment) is None:
        return {"adjusted_se": np.nan, "df": np.nan, "adjustment": ""}
    text = describe_adjustment(adjustment.condensed(), labels)
    return {"adjusted_se": adjustment.se, "df": adjustment.df, "adjustment": text}


def _lone(result: Fit, labels: tuple[str, ...]) -> str:
    if not len(result.lone):
        return ""
    cause = (
        "one cluster alone determines it, as when only one is treated"
        if result.adjustment and isinstance(result.sampling, Clusters)
        else "one row alone determines it, as when a factor level has one row, or all its other "
        "rows are rejected as outliers"
    )
    return f"{listing(labels[j] for j in result.lone)}: {cause}, so the interval is far too short"


@dataclass(frozen=True)
class ModelAnalysis(Analysis[Fit], StackedModel):
    model: Model
    method: Method

    @cached_property
    def fitting(self) -> Fitting[Fit]:
        applies = self.method._applies_to(self.model)  # without replicates, it need not
        model = self.method._adapt(self.model) if applies else self.model
        fitting = ModelFitting(
            model, self.method._roles(model), self.method._blocks, self.method._bundling
        )
        return Dropping(fitting) if model._collinear == "drop" else fitting

    @cached_property
    def stacks(self) -> bool:
        """If the method changes nothing in the fit, but for blocks of time."""
        fitting = self.fitting.inner if isinstance(self.fitting, Dropping) else self.fitting
        roles = Roles(order=self.method._roles(self.model).order)
        is_plain = fitting == ModelFitting(self.model, roles, self.method._blocks)
        return is_plain and self.model._has_batch_kernel and {*fitting.outputs} <= STACKED_OUTPUTS

    def replicates(self, state: Fit, stream: Stream, wanted: range) -> Program[Replicates]:
        return replicates_of(state, lambda fit: self._resample(fit, stream, wanted))

    def _resample(self, fit: Fit, stream: Stream, wanted: range) -> Program[Replicates]:
        """A cell with gaps draws its weights as the cells without them do."""
        if stream.present is not None and fit.sampling == IndependentRows():
            fit = replace(fit, sampling=WithGaps(present=stream.present))
        return self.method._replicates(fit, stream, wanted)

    def describe(self) -> dict[str, Any]:
        described = {"model": self.model._describe(), "method": self.method._describe()}
        return described | describe_reading(self.model)

    def check(self, replicates: int, *, keeps_intervals: bool) -> None:
        if replicates:
            check_applies(self.method, self.model)

    def along(self, dim: str) -> "ModelAnalysis":
        return replace(self, method=self.method._along(dim))

    @property
    def refits(self) -> bool:
        return self.method._refits

    @property
    def offers_bundles(self) -> bool:
        return self.method._offers_bundles(self.model)

    @property
    def offers_linear(self) -> bool:
        return self.method._offers_linear(self.model)

    def drawn_from(self, rows: int) -> int:
        bundling = self.method._bundling
        return min(rows, bundling.count) if bundling else rows

    def terms(self, parameters: int) -> int:
        return self.method._terms(parameters)
