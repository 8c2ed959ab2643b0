"""Blocks of time for a batch: what ``resampling/blocks.py`` does for one data set."""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.inference.adjusted import Adjustment, root_of
from robustboot_kernels.inference.leverages import Leverages
from robustboot_kernels.numerics.arrays import Floats, Ints, compiled
from robustboot_kernels.resampling.blocks import Blocks
from robustboot_kernels.resampling.prewhitening import block_sums


@dataclass(frozen=True, eq=False)
class BatchBlocks:
    """Each array has the data sets along its first axis."""

    table: Floats
    """Scores by blocks, and below them ones. Replicates weight the blocks in place of the rows."""
    turned: Floats
    """The derivative of the parameters in the orthogonal scores."""
    covariance: Floats
    """Of the orthogonal scores."""
    inverse_df: Floats
    times: Ints
    """How many steps have a row."""

    @classmethod
    def of(cls, blocks: Blocks, terms: Floats, steps: Ints, influence: Floats) -> "BatchBlocks":
        """``steps`` gives each row of ``terms`` its place in time."""
        sets, q = influence.shape[:2]
        table = np.ones((sets, q + 1, blocks.steps + blocks.length - 1))
        triangles, covariance = np.empty((sets, q, q)), np.zeros((sets, q, q))
        inverse_df, times = np.empty((sets, q)), np.zeros(sets, dtype=np.int64)
        _sum_blocks(terms, steps, blocks.length, table, triangles, covariance, inverse_df, times)
        return cls(table, influence @ triangles.transpose(0, 2, 1), covariance, inverse_df, times)

    @property
    def se(self) -> Floats:
        return np.asarray(np.sqrt((self.turned @ self.covariance * self.turned).sum(axis=2)))

    @property
    def df(self) -> Floats:
        shares = np.square(self._loading)
        with np.errstate(invalid="ignore"):
            return np.asarray(shares.sum(axis=2) / (shares * self.inverse_df[:, None]).sum(axis=2))

    @property
    def _loading(self) -> Floats:
        return np.asarray(self.turned * np.sqrt(self.covariance.diagonal(0, 1, 2))[:, None])

    def __getitem__(self, i: int) -> Adjustment:
        turned, covariance = self.turned[i], self.covariance[i]
        leverages = Leverages.of_series(self.inverse_df[i], self.times[i])
        loading = turned * np.sqrt(covariance.diagonal())
        return Adjustment(turned @ root_of(covariance), loading, leverages, turned[:, :0])


@compiled
def _sum_blocks(
    terms: Floats,
    steps: Ints,
    length: int,
    table: Floats,
    triangles: Floats,
    covariance: Floats,
    inverse_df: Floats,
    times: Ints,
) -> None:
    q, ones = triangles.shape[1], terms.shape[1] - 1
    for s in range(len(terms)):
        series = np.zeros((q + 1, table.shape[2] - length + 1))
        for j in range(q, -1, -1):  # the counts first, since they centre the scores
            total = count = 0.0
            for i in range(terms.shape[2]):
                if terms[s, ones, i]:
                    series[j, steps[s, i]] += terms[s, ones - q + j, i]
                    total, count = total + terms[s, ones - q + j, i], count + 1
            for t in range(series.shape[1]):
                if j < q:
                    series[j, t] -= series[q, t] * (total / count)
                else:
                    times[s] += series[q, t] > 0
        sums, triangle, inverses = block_sums(series[:q], length)
        for j in range(q):
            inverse_df[s, j] = inverses[j]
            for t in range(len(sums)):
                table[s, j, t] = 0.0
            for k in range(q):
                triangles[s, j, k], product = triangle[j, k], 0.0
                for t in range(len(sums)):
                    table[s, j, t] += sums[t, k] * triangle[k, j]
                    product += sums[t, j] * sums[t, k]
                covariance[s, j, k] = product
