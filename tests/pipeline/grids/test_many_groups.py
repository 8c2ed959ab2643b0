"""Many groups of ``by``, whose rows lie all over the partitions."""

import pickle

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from dask.sizeof import sizeof

import robustboot as rb
from robustboot._data import groups, shuffle
from robustboot._io.frames import DaskFrame
from robustboot._scheduling.runner import open_runner
from support.checks import assert_same_cube

RNG = np.random.default_rng(0)
SITES = np.append(np.repeat(np.arange(60), 30), np.full(900, 7))
FRAME = pd.DataFrame(
    {
        "site": [f"site {i}" for i in RNG.permutation(SITES)],
        "f": pd.Categorical(np.resize(["low", "high"], len(SITES)), ["low", "high"]),
        "y": RNG.normal(size=len(SITES)),
    }
)
PARTS = dask.dataframe.from_pandas(FRAME, npartitions=9)


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(groups, "_LEAST_BUCKET_ROWS", 1)
    monkeypatch.setattr(shuffle, "_FAN_OUT", 3)


def gathered(span):
    with open_runner() as runner:
        parts = DaskFrame(PARTS).partitions(("site", "y"), runner, whole=False)
        found = groups.Groups.of(parts, ("site",), runner)
        (tables,) = runner.compute([found.gather(span)], "")
    return found, tables


def test_a_shuffle_leaves_a_small_group_in_one_partition_or_two():
    found, tables = gathered(range(60))
    pieces = [len(list(found.pieces(range(i, i + 1)))) for i in range(60)]
    assert sorted(pieces)[-2] <= 2 < max(pieces)
    for (site, rows), table in zip(FRAME.groupby("site"), tables, strict=True):
        assert table["y"].to_pylist() == rows["y"].tolist()
        assert set(table["site"].to_pylist()) == {site}


def test_a_group_does_not_carry_the_labels_of_all_others():
    _, tables = gathered(range(40))
    assert {len(table["site"].chunk(0).dictionary) for table in tables} == {1}


def test_a_worker_neither_counts_nor_sends_all_groups_for_each():
    _, tables = gathered(range(60))
    own = sum(table.nbytes for table in tables)
    assert own / 2 < sizeof(tables) < 2 * own
    assert len(pickle.dumps(tables)) < 2 * own


@pytest.mark.parametrize("on_cluster", [False, True])
def test_the_cube_is_that_of_one_frame(request, on_cluster):
    job = {"model": rb.Regression("y ~ f", estimator="ols"), "by": "site"}
    expected = rb.fit(FRAME, **job)
    if on_cluster:
        request.getfixturevalue("client")
    cube = rb.fit(PARTS, **job)
    assert_same_cube(cube, expected)
    assert cube.attrs["fingerprint"] == expected.attrs["fingerprint"]
