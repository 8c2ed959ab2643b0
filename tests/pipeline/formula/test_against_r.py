"""R's model matrices and responses, as tests/fixtures/model_matrix.R wrote them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from robustboot._formula.parse import parse
from support.formulas import design_in_memory, design_on_partitions, restored, table_of

FIXTURES = Path(__file__).parents[2] / "fixtures"
FRAME = pd.read_csv(FIXTURES / "model_matrix.csv")
FIGURES = json.loads((FIXTURES / "model_matrix.json").read_text())
NEED_ALL_ROWS = ["y ~ I(x - mean(x))", "y ~ I((z - median(z)) / sd(z))", "y ~ cut(z, 3)"]
ROW_WISE = [text for text in FIGURES if text not in NEED_ALL_ROWS]
CLOSE = {"rtol": 1e-8, "atol": 1e-8}


def projection(x):
    return x @ np.linalg.pinv(x, rcond=1e-8)


def assert_as_in_r(design, text):
    figures, rows = FIGURES[text], design.rows(table_of(FRAME))
    x = np.transpose(figures["x"])
    if figures["same"] == "columns":
        assert_allclose(rows.x, x, **CLOSE)
    else:
        assert rows.x.shape[1] == np.linalg.matrix_rank(x, tol=1e-7)
        assert_allclose(projection(rows.x), projection(x), atol=1e-7)
    assert_allclose(rows.y, np.transpose([figures["y"]]), **CLOSE)
    assert_allclose([] if rows.offset is None else rows.offset, figures["offset"], **CLOSE)


@pytest.mark.parametrize("text", FIGURES)
def test_in_memory(text):
    assert_as_in_r(design_in_memory(text, FRAME), text)
    assert bool(parse(text, tuple(FRAME)).cautions) == (text == "y ~ x + x^2")


@pytest.mark.parametrize("text", ROW_WISE)
def test_on_partitions_and_then_for_one_new_row(text):
    design = design_on_partitions(text, FRAME)
    assert_as_in_r(design, text)
    if text != "y ~ 1":
        new = table_of(FRAME.tail(1))
        x = restored(design, FRAME.tail(1)).rows(new).x
        assert_allclose(x, design.rows(table_of(FRAME)).x[-1:], **CLOSE)
