"""How a model's weights and a method's clusters and strata together give the sampling design."""

from robustboot._errors import listing
from robustboot._formula.roles import RoleSummary
from robustboot._models.base import BoundModel
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.blocks import Blocks
from robustboot_kernels.resampling.bundles import Bundles, Bundling
from robustboot_kernels.resampling.prewhitening import automatic_length
from robustboot_kernels.resampling.sampling_design import (
    Clusters,
    IndependentRows,
    Sampling,
    Strata,
)
from robustboot_kernels.resampling.survey import Survey
from robustboot_kernels.status import FitError, Status

_FEW_CLUSTERS = 20
_FEW_ROWS_PER_STRATUM = 10
_FEWEST_TIMES = 8
_FEWEST_BLOCKS = 3


def sampling_of(
    summary: RoleSummary,
    bound: BoundModel,
    blocks: int | str | None,
    bundling: Bundling | None = None,
) -> Sampling:
    roles = summary.roles
    if blocks is not None:
        return _blocks(summary, blocks)
    clusters = len(summary.labels[roles.clusters]) if roles.clusters else None
    if bundling and bundling.by_cluster:
        clusters = bundling.count
    if roles.sampling_weights or len(roles.units) == 2:
        return Survey(clusters)
    if clusters:
        return Clusters(clusters)
    if roles.strata:
        return Strata(repeated=bool(roles.frequencies))
    return Strata(bound.strata) if bound.strata else IndependentRows(bool(roles.frequencies))


def _blocks(summary: RoleSummary, length: int | str) -> Blocks:
    if not summary.roles.order and summary.n_dropped:
        reason = "rows with a missing value would close up in time; give order= the column of times"
        raise FitError(Status.BAD_DATA, reason)
    steps = summary.axis.steps if summary.roles.order else summary.n_rows
    times = min(len(summary.axis.times) or steps, summary.n_rows)
    length = length if isinstance(length, int) else automatic_length(steps)
    if times < _FEWEST_TIMES or steps < _FEWEST_BLOCKS * length:
        reason = f"{times:,} times are too few for blocks of {length:,}"
        raise FitError(Status.TOO_FEW_ROWS, reason)
    return Blocks(length, steps)


def check_units(summary: RoleSummary, sampling: Sampling) -> Program[str]:
    """Raise ``FitError`` if the units cannot be resampled, and return a warning if they are few."""
    roles, n = summary.roles, summary.n
    counts = [len(summary.labels[name]) for name in roles.units]
    if not counts:
        return ""
    if isinstance(sampling, Survey):
        sizes = yield from sampling.sizes()
        if (sizes < 2).any():
            raise FitError(Status.TOO_FEW_ROWS, _lonely(summary, sizes < 2))
        if roles.clusters and roles.strata and sizes.sum() - len(sizes) < _FEW_CLUSTERS / 2:
            where = f"{sizes.sum()} clusters in {len(sizes)} strata"
            return f"with only {where} the intervals are too short"
        if roles.strata:
            return ""
    if roles.clusters and counts[0] < _FEW_CLUSTERS:
        return f"with only {counts[0]} clusters the intervals are too short"
    if roles.strata and counts[0] * _FEW_ROWS_PER_STRATUM > n:
        return f"with {counts[0]:,} strata in {n:,} rows the intervals are too short; merge strata"
    return ""


def check_bundles(bundles: Bundles | None) -> str:
    """Bundled clusters are not counted, but when they are few, each has a bundle of its own."""
    if bundles and bundles.bundling.by_cluster and len(bundles) < _FEW_CLUSTERS:
        return f"with only {len(bundles)} clusters the intervals are too short"
    return ""


def _lonely(summary: RoleSummary, is_lonely: object) -> str:
    if (strata := summary.roles.strata) is None:
        return "one cluster is too few to resample"
    names = listing(summary.labels[strata].filter(is_lonely).to_pylist(), 4)
    unit = "cluster" if summary.roles.clusters else "row"
    return f"a stratum with one {unit} shows no variance; merge {names} of {strata!r} with others"
