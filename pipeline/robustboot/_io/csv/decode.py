"""Files as text: unpacked, decoded, and cut into blocks of whole rows."""

import codecs
import re
import unicodedata
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from robustboot._errors import InputError
from robustboot._io.excel import Sheet
from robustboot._io.file_options import option
from robustboot._io.files import DataFile
from robustboot._io.formats import Format, check_format

WESTERN = "cp1252"

_SAMPLE_BYTES = 2**20
_ENDING_BYTES = 2**16
_QUOTED = rb'"[^"]*+(?:""[^"]*+)*+"'
_ESCAPED = rb'"(?:[^"\\]++|\\[\s\S])*+"'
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


def row_pattern(delimiter: str, quoted: bytes = _QUOTED) -> bytes:
    """One row with its line end. As in Arrow's parser, only a field's first character can quote."""
    inside = b"[^%b\r\n]" % re.escape(delimiter).encode()
    return b'(?:[^"\r\n]++|(?<!%b)%b|(?<=%b)")*+[\r\n]' % (inside, quoted, inside)


def _has_escapes(sample: bytes) -> bool:
    """Whether a quote inside quotes follows a backslash, as Spark and R write it."""
    if b'\\"' not in sample:
        return False
    well_quoted = rb'(?:[^"]++|(?<![^,;|\s\xbf])%b(?![^,;|\s]))*+'
    doubled, escaped = (
        _matched(re.compile(well_quoted % each), sample, len(sample))
        for each in (_QUOTED, _ESCAPED)
    )
    return escaped > doubled


def _unescaped(field: re.Match[bytes]) -> bytes:
    return re.sub(rb'\\(["\\])', lambda m: b'""' if m[1] == b'"' else m[1], field[0])


@dataclass(frozen=True)
class Span:
    """Where a block lies in the unpacked text."""

    start: int
    size: int
    lines_before: int
    is_last: bool = False


@dataclass(frozen=True)
class Text:
    file: DataFile | Sheet
    encoding: str
    is_guess: bool = False
    """Whether the encoding is a code page that nothing in the file confirms."""
    has_escapes: bool = False

    @classmethod
    def of(cls, file: DataFile | Sheet, encoding: str | None) -> "Text":
        if isinstance(file, Sheet):
            return cls(file, "utf-8")
        file = file.unpacked()
        check_format(file, Format.TEXT, sample := file.read(_SAMPLE_BYTES))
        if not (known := marked_encoding(sample) or encoding) and b"\0" in sample[:1024]:
            raise InputError(
                f"{file} is not text, nor in any format that is known; save it as CSV or "
                f"Parquet or, if it is text, set {option('encoding')}"
            )
        found = known or _unmarked_encoding(sample)
        text = cls(file, found, is_guess=not known and found == WESTERN)
        return replace(
            text, has_escapes=_has_escapes(text.sample()[0] if text._is_wide else sample)
        )

    @property
    def _is_wide(self) -> bool:
        """Whether its quotes and line ends are other bytes than those of ASCII."""
        return '"\n'.encode(self.encoding) != b'"\n'

    @property
    def is_seekable(self) -> bool:
        return isinstance(self.file, DataFile) and self.file.is_seekable and not self._is_wide

    def _chunks(self, size: int) -> Iterator[bytes]:
        """Wide encodings become UTF-8 here, so that rows can be found in the bytes."""
        with self.file.open() as stream:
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

    def ending(self) -> bytes:
        """The last lines, after a line end. A packed file is read through to reach them."""
        if self.is_seekable:
            end = self.read(Span(max(self.file.size - _ENDING_BYTES, 0), _ENDING_BYTES, 0))
        else:
            end = b"".join(deque(self._chunks(_SAMPLE_BYTES), maxlen=2))[-_ENDING_BYTES:]
        return re.sub(rb"^[^\r\n]*", b"", end)

    def blocks(self, delimiter: str, size: int) -> Iterator[tuple[Span, bytes]]:
        """Blocks of about ``size`` bytes, none of which ends inside quotes."""
        quoted = _ESCAPED if self.has_escapes else _QUOTED
        rows = re.compile(b"(?:%b)*+" % row_pattern(delimiter, quoted))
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
        # The parser would take all that follows an open quote for one value.
        if self.has_escapes or pending.count(b'"') % 2:
            stop = _matched(rows, pending + b"\n", len(pending) + 1)
            if stop <= len(pending):
                raise self._endless(lines + _count_lines(pending, stop))
        yield Span(start, len(pending), lines, is_last=True), pending

    def _endless(self, lines_before: int) -> InputError:
        place = self.place(lines_before + 1)
        return InputError(f"the row in {place} never ends; close the quote that it opens")

    def read(self, span: Span) -> bytes:
        with self.file.open() as stream:
            stream.seek(span.start)
            return bytes(stream.read(span.size))

    def decode(self, block: bytes) -> tuple[bytes, bool]:
        """UTF-8 with Unix line ends and doubled quotes, and whether it is damaged.

        If it is, U+FFFD stands in for the bytes that made no sense.
        """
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
        if self.has_escapes:
            block = re.sub(_ESCAPED, _unescaped, block)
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
