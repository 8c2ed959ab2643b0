import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from robustboot_kernels.numerics.blas import single_threaded
from robustboot_kernels.numerics.checksum import Checksum
from robustboot_kernels.numerics.linalg import packed_indices, solve_packed
from robustboot_kernels.numerics.order_statistics import exact_quantiles
from robustboot_kernels.passes import run
from support.checks import as_rows, response


@given(st.integers(1, 12), st.integers(1, 70))
def test_packed_systems_are_solved(order, count):
    rng = np.random.default_rng(order * count)
    roots = rng.standard_normal((count, order, order + 3))
    matrices, right = roots @ roots.swapaxes(1, 2), rng.standard_normal((count, order))
    expected = np.linalg.solve(matrices, right[..., None])[..., 0]
    found = solve_packed(matrices[:, *packed_indices(order)], right)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


def test_a_singular_system_spoils_only_its_own_row():
    solved = solve_packed(np.array([[1.0, 1, 1], [2, 0, 4]]), np.ones((2, 2)))
    np.testing.assert_allclose(solved, [[np.nan, np.nan], [0.5, 0.25]])


@given(st.lists(st.floats(-1e300, 1e300) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=50))
def test_selection_finds_numpys_quantiles(values):
    rows, at = as_rows(values), np.array([0, 0.3, 0.5, 1])
    found = run(exact_quantiles(response, len(rows), at), rows)
    np.testing.assert_allclose(found, np.quantile(values, at), rtol=1e-12, atol=1e-300)


@given(st.integers(0, 100))
def test_a_checksum_ignores_cuts_and_notices_order(cut):
    words = np.arange(100, dtype=np.uint64)
    assert Checksum.of(words[:cut]).then(Checksum.of(words[cut:])) == Checksum.of(words)
    assert Checksum.of(np.roll(words, cut % 99 + 1)) != Checksum.of(words)


def test_blas_is_limited_until_the_last_task_ends():
    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        with single_threaded():
            with single_threaded():
                pass
            assert threads() == {1}
        assert threads() == {2}
