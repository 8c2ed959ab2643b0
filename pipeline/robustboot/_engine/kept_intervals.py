"""What a cube keeps in place of its replicates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustboot_kernels.inference.ordered import OrderedReplicates
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.status import ReplicateStatus


def kept_intervals(
    replicates: Replicates,
    estimate: Floats,
    acceleration: Floats,
    kinds: Sequence[str],
    probabilities: Sequence[float],
) -> dict[str, Any]:
    """For one cell, or for many along a first axis."""
    ordered = OrderedReplicates(replicates.values.swapaxes(-1, -2))
    ends = ordered.ends(estimate, acceleration, kinds, np.array(probabilities))
    return {
        "interval_ends": np.moveaxis(ends, -3, -1),
        "bootstrap_se": ordered.standard_error,
        "n_linearised": (replicates.status == np.int8(ReplicateStatus.LINEARISED)).sum(axis=-1),
        "n_failed": (replicates.status == np.int8(ReplicateStatus.FAILED)).sum(axis=-1),
    }
