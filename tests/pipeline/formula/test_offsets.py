import numpy as np
import pytest
from numpy.testing import assert_allclose

import robustboot as rb
from support.data import linear_frame
from support.formulas import design_in_memory, design_on_partitions, restored, table_of

FRAME = linear_frame(60).assign(pop=np.arange(1, 61), g=list("abc") * 20)
TEXT = "y ~ offset(log(pop)) + x1 + g + offset(center(x2))"
OFFSET = np.log(FRAME["pop"]) + FRAME["x2"] - FRAME["x2"].mean()


@pytest.mark.parametrize("find", [design_in_memory, design_on_partitions])
def test_offsets_add_up_and_give_no_column(find):
    design = find(TEXT, FRAME)
    rows = design.rows(table_of(FRAME))
    assert design.formula.has_offset
    assert design.predictors == ("Intercept", "x1", "g[T.b]", "g[T.c]")
    assert_allclose(rows.offset, OFFSET)
    assert_allclose(rows.x[:, 1], FRAME["x1"])
    assert_allclose(rows.y, FRAME[["y"]])


def test_new_rows_have_the_offset_of_the_stored_formula():
    new = FRAME.drop(columns="y").head(2)
    rows = restored(design_in_memory(TEXT, FRAME), new).rows(table_of(new))
    assert_allclose(rows.offset, OFFSET[:2])
    rate = restored(design_in_memory("y ~ offset(pop)", FRAME), new).rows(table_of(new))
    assert (rate.x.tolist(), rate.offset.tolist()) == ([[1], [1]], [1, 2])


@pytest.mark.parametrize("text", ["y ~ log(offset)", "y ~ offset"])
def test_a_column_named_offset_is_none(text):
    frame = FRAME.rename(columns={"pop": "offset"})
    design = design_in_memory(text, frame)
    assert not design.formula.has_offset
    assert design.rows(table_of(frame)).offset is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("y ~ x1 * offset(pop)", "as a term of its own"),
        ("y ~ I(2 * offset(pop))", "as a term of its own"),
        ("offset(y) ~ x1", "as a term of its own"),
        ("y ~ 0 + offset(pop)", "nothing to fit"),
        ("y ~ offset(g)", "one column of numbers"),
        ("y ~ offset(poly(pop, 2))", "one column of numbers"),
        ("y ~ offset(log(pop - 1))", r"offset\(log\(pop - 1\)\) is -inf in the row with"),
    ],
)
def test_a_bad_offset(text, cause):
    with pytest.raises(Exception, match=cause):
        design_in_memory(text, FRAME).rows(table_of(FRAME))


def test_a_model_that_takes_no_offset_says_so():
    with pytest.raises(rb.InputError, match=r"takes no offset; remove offset\(pop\)"):
        rb.fit(FRAME, rb.Discriminant("g ~ x1 + offset(pop)"))
