"""``cube.rb.bias_check``: one pass over the data, whose rows meet the fits of their groups."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr

from robustboot._data.fingerprint import name_numbers
from robustboot._data.partitions import Reader
from robustboot._data.tables import Table, numbers
from robustboot._errors import InputError
from robustboot._formula.roles import Roles
from robustboot._models.regression import Regression
from robustboot._results.fitted_rows import Fits, fits_of, group_of, partitions_of, rows_by_fit
from robustboot._results.intervals import check_parameters
from robustboot._results.job_metadata import method_option
from robustboot._scheduling.runner import open_runner
from robustboot._scheduling.tasks import task
from robustboot._stored_fit import StoredFit
from robustboot_kernels.numerics.arrays import Floats, Ints
from robustboot_kernels.regression.bias import BiasTest
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import Status

_ADDED = ("weight", "sums", "slopes", "squares")
_NOT_A_FIXED_POINT = 1e-3  # in standard errors of the score sums


@dataclass(frozen=True, eq=False)
class _Totals:
    test: BiasTest
    weight: float
    sums: Floats
    slopes: Floats
    squares: Floats
    """Over the rows; zero if there are clusters."""
    clusters: Ints
    by_cluster: Floats

    def then(self, later: "_Totals") -> "_Totals":
        added = (getattr(self, name) + getattr(later, name) for name in _ADDED)
        clusters = np.concatenate([self.clusters, later.clusters])
        by_cluster = _by_cluster(clusters, np.vstack([self.by_cluster, later.by_cluster]))
        return _Totals(self.test, *added, *by_cluster)  # type: ignore[call-arg]


def _by_cluster(clusters: Ints, scores: Floats) -> tuple[Ints, Floats]:
    names, places = np.unique(clusters, return_inverse=True)
    return names, np.column_stack([np.bincount(places, each, len(names)) for each in scores.T])


def bias_check(cube: xr.Dataset, data: Any, trust: bool) -> xr.Dataset:
    check_parameters(cube)
    fits = fits_of(cube, trust)
    models = [each.model for each in fits.values()]
    if not all(isinstance(each, Regression) and each.estimator == "mm" for each in models):
        raise InputError("the bias check compares MM with S, and so needs an MM regression")
    if any(method_option(cube, "blocks")):
        raise InputError("the bias check is for independent rows or clusters, not for blocks")
    roles = replace(models[0]._roles(), clusters=next(iter(method_option(cube, "clusters")), None))
    fits, parts = partitions_of(fits, data, roles)
    with open_runner() as runner:
        visits = [task(_visit, fits)(part) for part in parts]
        totals = runner.compute([task(_joined)(*visits)], "Checking for bias", visits)[0]
    shift, p = xr.full_like(cube["estimate"].drop_attrs().compute(), np.nan), np.nan
    result = xr.Dataset(
        {name: shift.sum("parameter") * p for name in ("statistic", "df", "p_value")}
    )
    status, texts = cube["status"].values, cube["fit"].values
    for cell in map(tuple, np.argwhere(status == Status.OK)):
        own = totals.get(group := group_of(str(texts[cell])))
        for name, value in zip(result, _outcome(own), strict=True):
            result[name].values[cell] = value
        moved = dict(zip(fits[group].record["design"]["predictors"], own.test.shift, strict=True))
        shift[(slice(None), *cell)] = [
            moved.get(name, np.nan) for name in shift["parameter"].values
        ]
    se = cube["asymptotic_se"].compute()
    return result.assign(shift=(shift / se.where(se > 0)).drop_attrs())


def _outcome(totals: _Totals | None) -> tuple[float, float, float]:
    if totals is not None:
        p, factor = len(totals.slopes), totals.test.fit.n / totals.weight
        squares = totals.squares + totals.by_cluster.T @ totals.by_cluster
        if np.abs(totals.sums[p:]).max() <= _NOT_A_FIXED_POINT * squares.diagonal().max() ** 0.5:
            return totals.test.outcome(
                totals.sums * factor, squares * factor**2, totals.slopes * factor
            )
    raise InputError("these are not the data that were fitted; give the same rows and values")


def _visit(fits: Fits, reader: Reader) -> dict[tuple[Any, ...], _Totals]:
    table = reader()
    return _joined(
        *(
            {group: _totals(fits[group], BiasTest(fit), rows, table.take(indices))}
            for group, fit, _, rows, indices in rows_by_fit(fits, table)
        )
    )


def _totals(stored: StoredFit, test: BiasTest, rows: Rows, table: Table) -> _Totals:
    """Sampling weights are not yet scaled, since no partition knows their mean."""
    roles: Roles = stored.formula.roles
    name = roles.frequencies or roles.sampling_weights
    rows = replace(rows, weights=numbers(table[name]) if name else np.ones(len(rows)))
    weighted = rows.weighted(scores := test.scores(rows))
    clusters = name_numbers(table[roles.clusters]) if roles.clusters else np.empty(0, np.int64)
    squares = weighted.T @ (scores if roles.frequencies else weighted) * (not roles.clusters)
    sums = rows.weighted(np.ones(len(rows))).sum(), weighted.sum(axis=0), test.slopes(rows)
    return _Totals(test, *sums, squares, *_by_cluster(clusters, weighted[: len(clusters)]))


def _joined(*parts: dict[tuple[Any, ...], _Totals]) -> dict[tuple[Any, ...], _Totals]:
    by_group: dict[tuple[Any, ...], list[_Totals]] = {}
    for part in parts:
        for group, totals in part.items():
            by_group.setdefault(group, []).append(totals)
    return {group: reduce(_Totals.then, each) for group, each in by_group.items()}
