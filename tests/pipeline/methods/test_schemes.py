"""What every resampling scheme owes the engine."""

import numpy as np
import pytest

import robustboot as rb
from support.checks import assert_close_cubes, assert_same_cube
from support.data import linear_frame, write_parts

MEAN = rb.Location("y", estimator="mean")
ANALYSES = {
    "residual": ("y ~ x1 + x2", "residual"),
    "liu": ("y ~ x1 + x2", "wild"),
    "liu-gamma": ("y ~ x1 + x2", rb.Wild(multiplier="liu-gamma")),
    "wu": ("y ~ x1 + x2", rb.Wild(multiplier="wu")),
    "rademacher": (rb.Regression("y ~ x1", estimator="ols"), rb.Wild(multiplier="rademacher")),
    "huber": (rb.Location("y", estimator="huber"), "frb"),
    "winsorized mean": (MEAN, "winsorized"),
    "winsorized mm": (rb.Location("y"), "winsorized"),
    "ifb": (rb.Location("y"), rb.IFB(gamma=3)),
    "ifb*": (MEAN, rb.IFB(c=1.5, corrected=True, asymmetry=True, start="lts")),
    "ifb correlation": (rb.Correlation("x1", "y"), rb.IFB(corrected=True, asymmetry=True)),
    "ifb logistic": (rb.Logistic("event ~ x1 + x2"), "ifb"),
}

pytestmark = pytest.mark.parametrize("analysis", ANALYSES.values(), ids=ANALYSES)


@pytest.fixture(scope="module")
def frame():
    data = linear_frame(4500)
    return data.assign(event=(data["y"] > 1).astype(float))


def test_partitions_change_nothing(frame, tmp_path, analysis):
    parts = write_parts(frame, tmp_path, [700, 710, 2048, 4300])
    found, expected = (rb.bootstrap(d, *analysis, replicates=40, seed=1) for d in (parts, frame))
    assert np.isfinite(expected["replicates"]).all()
    assert_close_cubes(found, expected)


def test_a_stored_cube_is_extended_bit_for_bit(frame, store, analysis):
    rb.bootstrap(frame[::45], *analysis, replicates=30, seed=1, store=store)
    extended = rb.bootstrap(frame[::45], *analysis, replicates=130, seed=1, store=store)
    assert_same_cube(extended, rb.bootstrap(frame[::45], *analysis, replicates=130, seed=1))
