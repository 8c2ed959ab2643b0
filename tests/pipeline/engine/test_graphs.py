"""The graph of a pass follows the workers, changes no bit, and keeps the client's share small."""

import pickle
from functools import reduce
from itertools import pairwise

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import robustboot as rb
from robustboot._scheduling import runner, tree
from robustboot._scheduling.tree import FAN_IN, Span, cut, fold
from support.checks import assert_close_cubes, assert_same_cube
from support.data import linear_frame, write_parts


def bracket(left, right):
    return f"({left} {right})"


def level_by_level(values):
    """The tree as its definition gives it."""
    while len(values) > 1:
        groups = [values[i : i + FAN_IN] for i in range(0, len(values), FAN_IN)]
        values = [reduce(bracket, each) for each in groups]
    return values[0]


@given(st.integers(1, 700), st.sets(st.integers(1, 699), max_size=20))
def test_any_runs_of_leaves_give_the_same_tree(count, cuts):
    leaves = [Span(i, i + 1, str(i)) for i in range(count)]
    edges = [0, *sorted(cuts), 700]
    runs = [fold(leaves[a:b], count, bracket) for a, b in pairwise(edges)]
    (root,) = fold([span for run in runs for span in run], count, bracket)
    assert root == (0, count, level_by_level([leaf.value for leaf in leaves]))


@pytest.mark.parametrize(("threads", "most"), [(2, 64), (48, 96), (1000, 1000)])
def test_the_tasks_of_a_pass_follow_the_workers(threads, most):
    for partitions in (5000, 40_000, 1_000_003):
        runs = cut(partitions, threads)
        assert 0.75 * most <= len(runs) <= most
        assert [run.start for run in runs] == [0, *(run.stop for run in runs[:-1])]
        assert runs[-1].stop == partitions


def test_no_bit_depends_on_the_tasks_or_on_what_is_kept(tmp_path, monkeypatch):
    frame = linear_frame(1400)
    frame.loc[100:400, "y"] = np.nan  # so some partitions are no leaves
    rows = write_parts(frame, tmp_path, 70)

    def job(tasks):
        monkeypatch.setattr(tree, "_LEAST_TASKS", tasks)
        with dask.config.set(num_workers=1), pytest.warns(rb.RobustbootWarning, match="dropped"):
            return rb.bootstrap(rows, rb.Regression("y ~ .", estimator="ols"), replicates=9, seed=1)

    one_for_each = job(70)
    assert_same_cube(job(1), one_for_each)
    monkeypatch.setattr(runner._Threads, "can_keep", lambda *_: False)
    assert_same_cube(job(7), one_for_each)


def by_clusters(data, **options):
    model = rb.Regression("y ~ x1", **options)
    return rb.bootstrap(data, model, rb.FRB(clusters="id"), replicates=20, seed=1)


JOBS = {
    "clusters": by_clusters,
    "survey": lambda data: by_clusters(data, weights="w", weight_type="sampling"),
    "residual": lambda data: rb.bootstrap(data, "y ~ x1", "residual", replicates=20, seed=1),
    "score test": lambda data: rb.score_test(data, "y ~ x1", "y ~ 1", replicates=20, seed=1),
}


@pytest.mark.parametrize("name", JOBS)
def test_the_client_gets_nothing_that_grows_with_the_rows(name, tmp_path, client, monkeypatch):
    sizes, compute = [], runner._Cluster._compute

    def measured(*arguments):
        sizes.append(len(pickle.dumps(results := compute(*arguments))))
        return results

    frame = linear_frame(100_000, 1).assign(id=np.arange(100_000) // 2, w=2.0)
    monkeypatch.setattr(runner._Cluster, "_compute", measured)
    found = JOBS[name](write_parts(frame, tmp_path, 3))
    assert max(sizes) < 2 * len(frame)  # a number for each cluster would take twice that
    monkeypatch.undo()
    with dask.config.set(num_workers=1):
        monkeypatch.setattr(runner, "active_client", lambda: None)
        expected = JOBS[name](frame)
    if name == "score test":
        np.testing.assert_allclose(found, expected, rtol=1e-8)
    else:
        assert_close_cubes(found, expected)
