"""Files for tests, and whether they are read as a frame is."""

import io
import zipfile

import openpyxl

import robustboot as rb
from support.checks import assert_close_cubes


def assert_same_data(data, frame, formula, **options):
    """The fingerprint covers every value and the order of the levels."""
    model = rb.Regression(formula, estimator="ols")  # quick, and no wrong row escapes it
    found, expected = rb.fit(data, model, **options), rb.fit(frame, model, **options)
    assert found.attrs["fingerprint"] == expected.attrs["fingerprint"]
    assert_close_cubes(found, expected)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()
