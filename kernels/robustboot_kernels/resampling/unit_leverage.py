"""The one pass that corrects the scores of rows or clusters for their leverage."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from robustboot_kernels.inference.adjusted import Adjustment, root_of
from robustboot_kernels.inference.leverages import Leverages, stretch
from robustboot_kernels.numerics.arrays import Floats, Ints, compiled
from robustboot_kernels.numerics.columns import AffineMap, gram, scale
from robustboot_kernels.numerics.linalg import packed_indices, packed_size, unpack
from robustboot_kernels.passes import Program, Reduction, reduce_rows, summarised
from robustboot_kernels.resampling.clusters_strata import given_units, join_by_unit
from robustboot_kernels.rows import Rows

_EXACT_UNITS = 5000  # up to so many, each enters the degrees of freedom on its own
_HEAVY_UNITS = 500
_TABLE_NUMBERS = 2**24
_SERIES_TERMS = 12  # for clusters whose leverage is at most 1/4
_NO_RANK = 1e-13


@dataclass(frozen=True, eq=False)
class WorkingModel:
    """A fit, seen as weighted least squares."""

    parts: Callable[[Rows], tuple[Floats, Floats]]
    """The weighted design and the centred scores, as columns. The first ``p`` scores are its."""
    whitening: Floats
    """``W`` with ``W Z'Z W' = I``."""
    influence: Floats
    """The derivative of the parameters in the score sums."""
    gradient: Floats
    """Their derivative in the coefficients of the design."""

    @property
    def p(self) -> int:
        return len(self.whitening)

    @cached_property
    def whiten(self) -> AffineMap:
        return AffineMap(self.whitening)

    def heavy_units(self, units: float) -> int:
        """How many of all ``units`` are treated one by one."""
        return _EXACT_UNITS if units <= _EXACT_UNITS else max(_HEAVY_UNITS, 4 * self.p)

    def adjustment(self, covariance: Floats, leverages: Leverages, scores: Floats) -> Adjustment:
        """From the corrected covariance of the score sums, and each heavy unit's plain scores."""
        widening = np.ones(len(covariance))
        widening[self.p :] = (leverages.count / max(leverages.count - 1, 1)) ** 0.5
        root = self.influence * widening @ root_of(covariance)
        is_all = leverages.copies.sum() > leverages.count - 0.5
        influence = self.influence @ (scores if is_all else scores[:0]).T
        return Adjustment(root, self.gradient @ self.whitening.T, leverages, influence)


def by_rows(model: WorkingModel, repeated: bool = True) -> Program[Adjustment]:
    """HC2. A weight counts equal rows if they are ``repeated``, and else makes one row heavier."""
    k, p = model.influence.shape[1], model.p
    visit, merge = partial(_visit_rows, model, repeated), partial(_merge_rows, model)
    table = yield from reduce_rows(Reduction(visit, merge))
    (squares, count, n_rows), heavy = table[k, :3], table[k + 1 :]
    remainder = 3 * (squares - heavy[:, 1] @ heavy[:, 0] ** 2) * (len(heavy) < n_rows)
    leverages = Leverages(heavy[:, None, 2 : 2 + p], heavy[:, 1], float(remainder), float(count))
    return model.adjustment(table[:k, :k], leverages, heavy[:, 2 + p :])


def _row_parts(model: WorkingModel, repeated: bool, rows: Rows) -> tuple[Floats, ...]:
    """Leverages, copies, the whitened design and the scores."""
    (design, scores), copies = model.parts(rows), rows.weighted(np.ones(len(rows)))
    if not repeated:
        design, scores, copies = design * copies**0.5, scores * copies, np.ones(len(rows))
    white = model.whiten(design)
    return np.einsum("ij,ij->j", white, white), copies, white, scores


def _visit_rows(model: WorkingModel, repeated: bool, rows: Rows) -> Floats:
    """The corrected covariance, a row of totals, and the parts of the heavy rows in their order."""
    k, found = model.influence.shape[1], []
    head = np.zeros((k + 1, 2 + model.p + k))
    for slab in rows.slabs():
        leverages, copies, _, scores = parts = _row_parts(model, repeated, slab)
        corrected = np.array(scores, order="C", copy=slab is rows or None)
        scale(corrected[: model.p], stretch(leverages), corrected)
        head[:k, :k] += gram(corrected, copies)
        head[k, :3] += copies @ leverages**2, copies.sum(), len(slab)
        found.append(leverages)
    chosen = _heaviest(np.concatenate(found), model.heavy_units(len(rows)))
    if slab is not rows or len(chosen) < len(rows):
        parts = _row_parts(model, repeated, rows.take(chosen))
    return np.vstack([head, np.vstack(parts).T])


def _merge_rows(model: WorkingModel, earlier: Floats, later: Floats) -> Floats:
    size = model.influence.shape[1] + 1
    head, heavy = earlier[:size] + later[:size], np.vstack([earlier[size:], later[size:]])
    return np.vstack([head, heavy[_heaviest(heavy[:, 0], model.heavy_units(head[-1, 2]))]])


def _heaviest(leverages: Floats, count: int) -> Ints:
    """Their positions, in order. Of equal ones the first are taken, whatever the partitions."""
    if len(leverages) <= count:
        return np.arange(len(leverages))
    ranks = np.nan_to_num(leverages.astype(np.float32), nan=np.inf)  # equal, despite round-off
    near = np.flatnonzero(ranks >= np.partition(ranks, -count)[-count])
    return np.sort(near[np.argsort(-ranks[near], kind="stable")[:count]])


def holds_clusters(count: int, p: int) -> bool:
    """Whether a table of their matrices is small enough for one task."""
    return count * packed_size(p) <= _TABLE_NUMBERS


def by_clusters(model: WorkingModel) -> Program[Adjustment]:
    """CR2."""
    return summarised(cluster_table(model), partial(_cluster_adjustment, model))


def cluster_table(model: WorkingModel) -> Reduction:
    """Each cluster's number, its scores, and its packed part ``M`` of the whitened design."""
    return Reduction(partial(_visit_clusters, model), join_by_unit)


def _cluster_adjustment(model: WorkingModel, table: Floats) -> Adjustment:
    plain, corrected, leverages = cluster_scores(model, table)
    return model.adjustment(corrected.T @ corrected, leverages, plain)


def cluster_scores(model: WorkingModel, table: Floats) -> tuple[Floats, Floats, Leverages]:
    """Each cluster's scores, plain and then with ``inv(I - M) ** (1/2)`` applied."""
    k, p = model.influence.shape[1], model.p
    plain, packed = table[:, 1 : 1 + k], table[:, 1 + k :]
    traces = packed[:, np.equal(*packed_indices(p))].sum(axis=1)
    heavy = _heaviest(traces, max(model.heavy_units(len(table)), 4 * p))
    white, remainder = plain[:, :p] @ model.whitening.T, 0.0
    values, axes = np.linalg.eigh(unpack(packed[heavy], p))
    along = np.einsum("gij,gi->gj", axes, white[heavy]) * stretch(values)
    white[heavy] = np.einsum("gij,gj->gi", axes, along)
    light = np.delete(np.arange(len(table)), heavy)
    for part in np.array_split(light, 1 + len(light) * p * p // 2**18):
        matrices = unpack(packed[part], p)
        white[part] = _by_series(matrices, white[part])
        remainder += (traces[part] ** 2).sum() + 2 * np.vdot(matrices, matrices)
    rank = max(1, int((values > _NO_RANK).sum(axis=1).max()))
    factors = (axes * np.sqrt(np.maximum(values, 0))[:, None]).swapaxes(1, 2)[:, -rank:]
    corrected = np.hstack([np.linalg.solve(model.whitening, white.T).T, plain[:, p:]])
    return plain, corrected, Leverages(factors, np.ones(len(heavy)), float(remainder), len(table))


def _by_series(matrices: Floats, vectors: Floats) -> Floats:
    """The binomial series of ``inv(I - M) ** (1/2) v``, which is far quicker than eigenvectors."""
    result, term = vectors.copy(), vectors
    for order in range(1, _SERIES_TERMS):
        term = np.einsum("gij,gj->gi", matrices, term) * (1 - 0.5 / order)
        result += term
        if not (np.abs(term) > 1e-10 * np.abs(result).max(initial=0)).any():
            break
    return result


def _visit_clusters(model: WorkingModel, rows: Rows) -> Floats:
    units, places = np.unique(given_units(rows), return_inverse=True)
    table = np.zeros((len(units), 1 + model.influence.shape[1] + packed_size(model.p)))
    table[:, 0] = units
    for slab in rows.slabs():
        _, _, white, scores = _row_parts(model, False, slab)
        own = places[slab.start - rows.start :][: len(slab)]
        _add_by_cluster(own, np.ascontiguousarray(scores.T), np.ascontiguousarray(white.T), table)
    return table


@compiled
def _add_by_cluster(places: Ints, scores: Floats, white: Floats, table: Floats) -> None:
    for i in range(len(places)):
        sums, entry = table[places[i]], 1 + scores.shape[1]
        for j in range(scores.shape[1]):
            sums[1 + j] += scores[i, j]
        for j in range(white.shape[1]):
            for other in range(j + 1):
                sums[entry + other] += white[i, j] * white[i, other]
            entry += j + 1
