"""Telling a file's format from its first bytes, whatever its name."""

import importlib
import re
import zipfile
from enum import Enum
from typing import Any

import pyarrow as pa

from robustboot._errors import InputError
from robustboot._io.files import DataFile

_START_BYTES = 512
_BINARY = rb"(?=.*[\0-\x08])"  # for marks with which a header such as ORCID could begin
_SAS = rb"\0{12}\xc2\xea\x81"


class Format(Enum):
    """The values are for messages."""

    TEXT = "text"
    PARQUET = "Parquet"
    WORKBOOK = "a workbook"
    ZIP = "a zip archive"
    FEATHER = "Feather"
    JSON = "JSON"
    NETCDF = "NetCDF"
    STATA = "a Stata file"
    SPSS = "an SPSS file"
    SPSS_PORTABLE = "a portable SPSS file"
    SAS = "a SAS file"
    SAS_TRANSPORT = "a SAS transport file"
    SAS_CATALOG = "a SAS catalog"


_MARKS = {
    _BINARY + rb"PAR1": Format.PARQUET,
    rb"\xd0\xcf\x11\xe0": Format.WORKBOOK,
    rb"PK(\x03\x04|\x05\x06)": Format.ZIP,
    _BINARY + rb"(ARROW1|FEA1|\xff{4})": Format.FEATHER,
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': Format.JSON,
    rb"CDF[\x01\x02]|\x89HDF\r\n": Format.NETCDF,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": Format.STATA,
    _BINARY + rb"\$FL[23]": Format.SPSS,
    rb".{40}ASCII SPSS PORT FILE": Format.SPSS_PORTABLE,
    _SAS + rb"\x60": Format.SAS,
    _SAS + rb"\x63": Format.SAS_CATALOG,
    rb"HEADER RECORD\*{7}LIB": Format.SAS_TRANSPORT,
}

_EXPORT = "export the table as CSV or Parquet"
_FOREIGN = {
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": ("a file of R", "load it there and use write.csv"),
    rb"\x80[\x02-\x05]": ("a pickle", "if you trust it, pass what pandas.read_pickle gives"),
    rb"\x93NUMPY": ("a NumPy array", "pass a mapping from names to its columns"),
    _BINARY + rb"ORC": ("an ORC file", "pass what pandas.read_orc gives"),
    rb"Obj\x01": ("an Avro file", _EXPORT),
    _BINARY + rb"PARE": ("encrypted Parquet", "decrypt it with pyarrow and pass the table"),
    rb"SQLite format 3\0": ("an SQLite database", "pass what pandas.read_sql gives"),
    _BINARY + rb".{8}DUCK": ("a DuckDB database", _EXPORT),
    rb"\0\x01\0\0Standard (Jet|ACE)": ("an Access database", _EXPORT),
    rb"[\x03\x30\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": ("a dBase table", _EXPORT),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "save the table there with writetable"),
    rb"CDF\x05": ("NetCDF in the CDF-5 form", "pass what xarray.open_dataset gives"),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "convert it to NetCDF"),
    _BINARY + rb"GRIB": ("a GRIB file", "pass what xarray.open_dataset gives"),
    rb"SIMPLE  = ": ("a FITS file", _EXPORT),
    rb"root\0": ("a ROOT file", _EXPORT),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!(?i:doctype)|html)": ("XML or a web page", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", _EXPORT),
    rb"7z\xbc\xaf": ("a 7z archive", "unpack it"),
    rb"Rar!\x1a": ("a RAR archive", "unpack it"),
    _BINARY + rb".{257}ustar": ("a tar archive", "unpack it"),
    rb"\x04\x22\x4d\x18": ("packed with LZ4", "unpack it"),
    rb"\xff\x06\0\0sNaPpY": ("packed with Snappy", "unpack it"),
}


def format_of(file: DataFile, start: bytes = b"") -> Format:
    """A format that is known but not read is refused by its name. ``start`` saves a read."""
    start = start[:_START_BYTES] or file.read(_START_BYTES)
    for mark, found in _MARKS.items():
        if re.match(mark, start, re.DOTALL):
            return _kind_of_zip(file) if found is Format.ZIP else found
    for mark, (name, cure) in _FOREIGN.items():
        if re.match(mark, start, re.DOTALL):
            raise InputError(f"{file} is not text but {name}, which cannot be read; {cure}")
    return Format.TEXT


def _kind_of_zip(file: DataFile) -> Format:
    """Workbooks are zip archives too. One that is broken is left to the reader of workbooks."""
    if not file.is_seekable:
        return Format.WORKBOOK
    with file.open() as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                names = archive.namelist()
        except (zipfile.BadZipFile, pa.ArrowInvalid):
            return Format.WORKBOOK
    if names and all(name.endswith(".npy") for name in names):
        raise InputError(f"{file} is a NumPy archive; pass dict(numpy.load(path)) as the data")
    is_workbook = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}.intersection(names)
    return Format.WORKBOOK if is_workbook else Format.ZIP


def check_format(file: DataFile, expected: Format, start: bytes = b"") -> None:
    if (found := format_of(file, start)) is not expected:
        raise InputError(
            f"{file} is {found.value}, but the first file beside it is {expected.value}; "
            "give a glob that matches one kind of file"
        )


def library(module: str, extra: str, what: object) -> Any:
    """Import a module that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"to read {what}, install robustboot[{extra}]") from None
