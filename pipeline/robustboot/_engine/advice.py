"""Telling the user, before a long job, of an option that would make it short."""

import sys

from dask.utils import format_time

from robustboot._engine.chunking import replicate_seconds
from robustboot._engine.plan import Plan
from robustboot_kernels.resampling.bundles import DEFAULT_BUNDLES

_LONG_SECONDS = 120.0
_LEAST_ROWS = 10 * DEFAULT_BUNDLES
_LONG_IF_WIDE = 5.0
_WIDE = 50


def advise(plan: Plan, threads: int) -> None:
    """It is no warning, since nothing is wrong with the job."""
    large = [s for s in plan.scenarios if s.n_obs >= _LEAST_ROWS and s.analysis.offers_bundles]
    wide = [s for s in plan.scenarios if len(s.parameters) >= _WIDE and s.analysis.offers_linear]
    count = plan.layout.sizes["run"] * plan.layout.replicates / threads
    if (seconds := count * sum(map(replicate_seconds, wide))) >= _LONG_IF_WIDE:
        _say(seconds, "linear", count * sum(replicate_seconds(s, linear=True) for s in wide))
    elif (seconds := count * sum(map(replicate_seconds, large))) >= _LONG_SECONDS:
        bundled = count * sum(replicate_seconds(s) * DEFAULT_BUNDLES / s.n_obs for s in large)
        _say(seconds, "bundles", bundled)


def _say(seconds: float, option: str, instead: float) -> None:
    print(
        f"robustboot: the replicates will take about {format_time(seconds)}; with "
        f"rb.FRB({option}=True) or --{option}, they would take about {format_time(instead)}",
        file=sys.stderr,
        flush=True,
    )
