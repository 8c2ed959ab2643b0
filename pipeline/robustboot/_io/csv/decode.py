"""Files as text: unpacked, decoded, and cut into blocks of whole rows."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from robustboot._errors import InputError
from robustboot._io.excel import Sheet
from robustboot._io.file_options import option
from robustboot._io.files import DataFile

WESTERN = "cp1252"

_SAMPLE_BYTES = 2**20
_PACKING = {rb"\x1f\x8b": "gzip", rb"BZh\d(1AY|\x17rE)": "bz2", rb"\x28\xb5\x2f\xfd": "zstd"}
_MARKS = {  # that of UTF-32 begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the first bytes prove: by a byte-order mark, or by the zeros of UTF-16."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if re.match(rb"([\t-~]\0){4}", start):
        return "utf-16-le"
    return "utf-16-be" if re.match(rb"(\0[\t-~]){4}", start) else None


def _unmarked_encoding(sample: bytes) -> str:
    """Text in a code page is hardly ever valid UTF-8 by chance."""
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(sample)
    invalid = text.count("\ufffd") - sample.count("\ufffd".encode())
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return WESTERN if 2 * invalid > beyond_ascii else "utf-8"


def row_pattern(delimiter: str) -> bytes:
    """One row with its line end. As in Arrow's parser, only a field's first character can quote."""
    inside = b"[^%b\r\n]" % re.escape(delimiter).encode()
    quoted = b'(?<!%b)"[^"]*+(?:""[^"]*+)*+"' % inside
    return b'(?:[^"\r\n]++|%b|(?<=%b)")*+[\r\n]' % (quoted, inside)


@dataclass(frozen=True)
class Span:
    """Where a block lies in the unpacked text."""

    start: int
    size: int
    lines_before: int


@dataclass(frozen=True)
class Text:
    file: DataFile | Sheet
    compression: str | None
    encoding: str
    is_guess: bool = False
    """Whether the encoding is a code page that nothing in the file confirms."""

    @classmethod
    def of(cls, file: DataFile | Sheet, encoding: str | None) -> "Text":
        with file.open() as stream:
            start = stream.read(16)
        compression = next((name for mark, name in _PACKING.items() if re.match(mark, start)), None)
        text = cls(file, compression, "utf-8")
        with text._open() as stream:
            sample = stream.read(_SAMPLE_BYTES)
        if known := marked_encoding(sample) or encoding:
            return replace(text, encoding=known)
        if b"\0" in sample[:1024]:
            raise InputError(
                f"{file} is not text, Parquet or a workbook; unpack it or save it as CSV, "
                f"or set {option('encoding')}"
            )
        guess = _unmarked_encoding(sample)
        return replace(text, encoding=guess, is_guess=guess == WESTERN)

    @property
    def _is_wide(self) -> bool:
        """Whether its quotes and line ends are other bytes than those of ASCII."""
        return '"\n'.encode(self.encoding) != b'"\n'

    @property
    def is_seekable(self) -> bool:
        return isinstance(self.file, DataFile) and not (self.compression or self._is_wide)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with self.file.open() as stream:
            if self.compression:
                stream = pa.input_stream(stream, compression=self.compression)
            yield stream

    def _chunks(self, size: int) -> Iterator[bytes]:
        """Wide encodings become UTF-8 here, so that rows can be found in the bytes."""
        with self._open() as stream:
            chunks = iter(lambda: bytes(stream.read(size)), b"")
            if self._is_wide:
                yield from map(str.encode, codecs.iterdecode(chunks, self.encoding))
            else:
                yield from chunks

    def sample(self) -> tuple[bytes, bool]:
        """The first lines, and whether they are all that there is."""
        chunks = self._chunks(_SAMPLE_BYTES)
        first = next(chunks, b"")
        is_whole = next(chunks, None) is None
        return first if is_whole else first[: _last_line_end(first)], is_whole

    def blocks(self, delimiter: str, size: int) -> Iterator[tuple[Span, bytes]]:
        """Blocks of about ``size`` bytes, none of which ends inside quotes."""
        rows = re.compile(b"(?:%b)*+" % row_pattern(delimiter))
        chunks = self._chunks(size)
        start, lines, pending = 0, 0, next(chunks, b"")
        for chunk in chunks:
            stop = _last_line_end(pending)
            if b'"' in pending:
                stop = _matched(rows, pending, stop)
            if stop:
                yield Span(start, stop, lines), pending[:stop]
                start, lines = start + stop, lines + _count_lines(pending, stop)
            elif len(pending) > size:
                raise self._endless(lines)
            pending = pending[stop:] + chunk
        if pending.count(b'"') % 2:  # the parser would take all that follows for one value
            stop = _matched(rows, pending + b"\n", len(pending) + 1)
            if stop <= len(pending):
                raise self._endless(lines + _count_lines(pending, stop))
        yield Span(start, len(pending), lines), pending

    def _endless(self, lines_before: int) -> InputError:
        place = self.place(lines_before + 1)
        return InputError(f"the row in {place} never ends; close the quote that it opens")

    def read(self, span: Span) -> bytes:
        with self.file.open() as stream:
            stream.seek(span.start)
            return bytes(stream.read(span.size))

    def decode(self, block: bytes) -> tuple[bytes, bool]:
        """UTF-8 with Unix line ends, and whether U+FFFD stands in for bytes that made no sense."""
        is_damaged = False
        if not block.isascii():
            encoding = "utf-8" if self._is_wide else self.encoding
            try:
                text = block.decode(encoding)
            except UnicodeError:
                text, is_damaged = block.decode(encoding, "replace"), True
            block = unicodedata.normalize("NFC", text.removeprefix("\ufeff")).encode()
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return block, is_damaged

    def place(self, line: int) -> str:
        return f"{'row' if isinstance(self.file, Sheet) else 'line'} {line} of {self.file}"


def _matched(pattern: re.Pattern[bytes], text: bytes, stop: int) -> int:
    match = pattern.match(text, 0, stop)
    return match.end() if match else 0


def _last_line_end(text: bytes) -> int:
    """A carriage return at the very end may be half of a line end."""
    stop = text.rfind(b"\n") + 1
    return max(stop, text.rfind(b"\r", stop, -1) + 1)


def _count_lines(text: bytes, stop: int) -> int:
    count = text.count(b"\n", 0, stop)
    if b"\r" in text:
        count += text.count(b"\r", 0, stop) - text.count(b"\r\n", 0, stop)
    return count
