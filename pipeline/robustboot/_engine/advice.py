"""Telling the user, before a long job, of an option that would make it short."""

import sys

from dask.utils import format_time

from robustboot._engine.chunking import replicate_seconds
from robustboot._engine.plan import Plan
from robustboot_kernels.resampling.bundles import DEFAULT_BUNDLES

_LONG_SECONDS = 120.0
_LEAST_ROWS = 10 * DEFAULT_BUNDLES


def advise(plan: Plan, threads: int) -> None:
    """It is no warning, since nothing is wrong with the job."""
    large = [s for s in plan.scenarios if s.n_obs >= _LEAST_ROWS and s.analysis.offers_bundles]
    count = plan.layout.sizes["run"] * plan.layout.replicates / threads
    seconds = count * sum(map(replicate_seconds, large))
    if seconds >= _LONG_SECONDS:
        bundled = count * sum(replicate_seconds(s) * DEFAULT_BUNDLES / s.n_obs for s in large)
        print(
            f"robustboot: the replicates will take about {format_time(seconds)}; with "
            f"rb.FRB(bundles=True) or --bundles, they would take about {format_time(bundled)}",
            file=sys.stderr,
            flush=True,
        )
