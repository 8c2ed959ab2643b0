"""A cube's ``fit`` and ``adjustment``: written by the engine, and read back by ``cube.rb``."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import to_json  # a tenth of the time that json takes for numbers

from robustboot._data.tables import Table
from robustboot._errors import InputError, warn
from robustboot._formula.column_summary import ColumnSummary, made_factors
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula
from robustboot._formula.restore import (
    check_harmless,
    describe_design,
    restore_design,
    stored_formula,
)
from robustboot._formula.roles import Roles
from robustboot._models.base import ADAPTED, Model
from robustboot._models.registry import MODELS, as_model
from robustboot._options import Options
from robustboot_kernels.fit import Fit
from robustboot_kernels.inference.adjusted import Adjustment


def describe_fit(
    record: dict[str, Any], model: Options, design: Design, group: Mapping[str, Any]
) -> str:
    encoding = describe_design(design)
    if precisions := design.formula.roles.precisions:
        encoding["precisions"] = precisions
    record = record | {"model": model._describe(), "design": encoding, "group": group}
    return to_json(record, fallback=lambda value: np.asarray(value).tolist()).decode()


def describe_adjustment(adjustment: Adjustment, labels: Sequence[str]) -> str:
    return to_json({"parameters": labels, **adjustment.to_record()}).decode()


def read_adjustment(text: str) -> tuple[Adjustment, list[str]]:
    record = json.loads(text)
    return Adjustment.from_record(record), record["parameters"]


@dataclass(frozen=True, eq=False)
class StoredFit:
    """Its text may come from anyone. Nothing in it is run unless it is harmless or trusted."""

    record: dict[str, Any]
    model: Model
    formula: Formula

    @classmethod
    def read(cls, text: str, hook: str, *, responses: bool, trust: bool) -> "StoredFit":
        """For use with the model's method ``hook``, on rows with or without ``responses``."""
        record = json.loads(text)
        kind = record["model"]["kind"]
        if getattr(MODELS.get(kind, Model), hook) is getattr(Model, hook):
            raise InputError(f"a {kind} model cannot {hook.strip('_')} rows")
        if (method := record["model"].pop(ADAPTED, None)) and hook == "_diagnose":
            raise InputError(f"a fit by {method!r} has no diagnostics; use those of rb.fit")
        model = as_model(record["model"])
        formula = stored_formula(
            model._formula(),
            record["design"],
            several=model._several_responses,
            responses=responses,
        )
        if responses and (precisions := record["design"].get("precisions")):
            formula = formula.with_roles(
                Roles(precisions=precisions), (*formula.columns, precisions)
            )
        if not trust:
            check_harmless(formula)
        elif term := formula.non_rowwise_term:
            warn(f"{term} is evaluated on the new rows alone, without the old ones")
        return cls(record, model, formula)

    @property
    def group(self) -> dict[str, Any]:
        return dict(self.record["group"])

    def design(self, table: Table) -> Design:
        """For the rows in ``table``, of which at least one is complete."""
        return restore_design(self.formula, self.record["design"], table)

    def made_factors(self, table: Table) -> dict[str, Any]:
        """The values of factors such as ``C(x > 0)`` in these complete rows."""
        return made_factors(self.formula, ColumnSummary.of(self.formula, table).levels(), table)

    def fit(self, design: Design) -> Fit:
        return Fit.from_record(self.model._bind(design).estimator, self.record)
