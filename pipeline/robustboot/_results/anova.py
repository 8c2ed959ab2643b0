"""A joint test for each term of a formula."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from robustboot._data.groups import ALL
from robustboot._errors import RobustbootWarning, counted, warn
from robustboot._formula.restore import stored_formula
from robustboot._models.parameter_names import by_labels
from robustboot._results.by_scenario import regressions
from robustboot._results.wald import labels_of_term, wald
from robustboot._stored_fit import read_adjustment
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.status import Status


def anova(cube: xr.Dataset) -> Any:
    rows = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RobustbootWarning)  # one for all terms follows
        for own, text in regressions(cube, "tests of terms"):
            own = own.compute()
            scenario = own["scenario"].item() if "scenario" in own.coords else ALL
            for term, hypotheses in _hypotheses(own, json.loads(text)).items():
                test = wald(own, hypotheses, 0.0)
                rows[scenario, term] = {name: each.item() for name, each in test.items()}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "term"])
    if lost := int((cube["status"].values != Status.OK).sum()):
        warn(f"left out {counted(lost, 'scenario')} without a regular fit")
    if len(failed := table["message"][table["message"] != ""]):
        warn(f"{failed.index[0][1]!r} has no valid p-value: {failed.iloc[0]}")
    if "p_adjusted" in table and table["p_adjusted"].notna().any():
        return table[["df", "df_adjusted", "p_adjusted"]]
    return table.drop(columns=["message", "df_adjusted", "p_adjusted"], errors="ignore")


def _hypotheses(cube: xr.Dataset, record: dict[str, Any]) -> dict[str, tuple[Any, ...]]:
    """Each term after all others but those that contain it: the tests of type II."""
    design = record["design"]
    formula = stored_formula(record["model"]["formula"], design, several=False, responses=False)
    labels = list(design["predictors"])
    by_labels(cube["estimate"], labels, "term")  # all must be selected
    terms = {
        ":".join(names): (set(names), [labels.index(e) for e in labels_of_term(names, labels)])
        for term in formula.parsed.rhs
        if term.degree and (names := [factor.expr for factor in term.factors])
    }
    covariance, found = _covariance(cube, labels), {}
    for name, (factors, own) in terms.items():
        higher = [j for others, columns in terms.values() if factors < others for j in columns]
        weights = np.eye(len(labels))[own]
        if higher:
            size = np.sqrt(covariance.diagonal()[higher])
            among = covariance[np.ix_(higher, higher)] / size / size[:, None]
            shares = np.linalg.lstsq(among, covariance[np.ix_(higher, own)] / size[:, None])[0]
            weights[:, higher] = -shares.T / size
        if own:  # which is not so if all its columns were dropped as collinear
            found[name] = tuple({labels[j]: row[j] for j in row.nonzero()[0]} for row in weights)
    return found


def _covariance(cube: xr.Dataset, labels: list[str]) -> Floats:
    """That of the design, where it is known, so that no hypothesis depends on the residuals."""
    if "adjustment" in cube and (text := cube["adjustment"].item()):
        adjustment, known = read_adjustment(text)
        loading = adjustment.loading[[known.index(label) for label in labels]]
        return np.asarray(loading @ loading.T)
    return cube["asymptotic_cov"].sel(parameter=labels, parameter_2=labels).values
