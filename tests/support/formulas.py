"""Designs without a model: from all rows at hand, from partitions, and from a stored record."""

import json

import dask.dataframe as dd
import numpy as np
from pydantic_core import to_json

from robustboot._data.groups import Groups
from robustboot._engine.datasets import scan
from robustboot._engine.datasets.base import Sample
from robustboot._formula.parse import parse
from robustboot._formula.restore import (
    check_harmless,
    describe_design,
    restore_design,
    stored_formula,
)
from robustboot._io.frames import to_table
from robustboot._io.open_source import open_source
from robustboot._scheduling.runner import open_runner


def table_of(frame):
    return to_table(frame, tuple(frame.columns), "the frame")


def _design(sample):
    if isinstance(sample.design, Exception):
        raise sample.design
    return sample.design


def design_in_memory(text, frame):
    return _design(Sample.of(parse(text, tuple(frame.columns)), table_of(frame)))


def design_on_partitions(text, frame):
    formula = parse(text, tuple(frame.columns))
    assert formula.non_rowwise_term is None
    with open_runner() as runner:
        source = open_source(dd.from_pandas(frame, npartitions=3))
        groups = Groups.of(source.partitions(formula.columns, runner, whole=False), (), runner)
        return _design(scan._scan_in_place(groups, 0, [formula], runner).samples[0])


def restored(design, frame):
    """The design for new rows without a response, by way of JSON."""
    record = describe_design(design)
    record = json.loads(to_json(record, fallback=lambda value: np.asarray(value).tolist()))
    formula = stored_formula(design.formula.text, record, several=False, responses=False)
    check_harmless(formula)
    return restore_design(formula, record, table_of(frame))
