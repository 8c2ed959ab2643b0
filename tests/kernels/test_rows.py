import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from robustboot_kernels.passes import run, total
from robustboot_kernels.rows import Rows

N = 50
VALUES = np.arange(N * 5.0).reshape(N, 5)


@given(st.integers(0, 100), st.integers(1, 60))
def test_blocks_keep_every_part_of_a_row_together(start, size):
    rows = Rows(VALUES[:, :1], VALUES[:, 1:2], *VALUES.T[2:], np.arange(N), start)
    blocks = list(rows.blocks(size))
    np.testing.assert_array_equal(np.vstack([block.packed() for block in blocks]), VALUES)
    assert all(list(block.positions) == list(block.units + start) for block in blocks)
    assert all(block.start % size == 0 for block in blocks[1:])


@pytest.mark.parametrize("part", ["weights", "precisions", "offset"])
def test_packing_tells_the_optional_parts_apart(part):
    rows = Rows(VALUES[:, :2], VALUES[:, 2:4], **{part: VALUES[:, 4]})
    again = Rows.unpacked(rows.packed(), rows.widths())
    for name, values in vars(rows).items():
        np.testing.assert_array_equal(getattr(again, name), values)


@pytest.mark.parametrize("width", [2, 40])
def test_a_total_sees_each_row_once_in_every_pass(width):
    numbers = np.arange(20_001.0)[:, None]
    rows = Rows(numbers.repeat(width, axis=1), numbers, start=7)
    for _ in range(2):
        assert run(total(lambda slab: slab.y.sum(axis=0)), rows) == numbers.sum()


def test_a_program_on_a_plain_array_sees_all_of_it_as_arrays():
    values = np.arange(10_000.0).reshape(-1, 2)
    assert run(total(lambda rows: rows.sum(axis=0)), values).tolist() == values.sum(axis=0).tolist()
