"""How people spell numbers: with either decimal mark, in groups of digits, and with a sign."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from robustboot._data.tables import Column

_SPACERS = " '\u00a0\u2009\u202f\u2019"
GROUPING = {".": f"[,{_SPACERS}]", ",": f"[.{_SPACERS}]"}
NUMBER = {
    point: rf"(?i)^[+\-\x{{2212}}]?(((\d+|[1-9]\d{{0,2}}({group}\d{{3}})+)([{point}]\d*)?"
    rf"|[{point}]\d+)(e[+-]?\d+)?|inf|infinity)$"
    for point, group in GROUPING.items()
}

_SWAP_MARKS = bytes.maketrans(b",.", b".,")
_SYMBOL = r"[A-Z]{0,2}\p{Sc}"
_CODE = r"USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|kr\.?|zł|Kč|Fr\."
_SIGNS = (  # a code needs a space, or the label CAD3 would be money
    rf"^[(+\-\x{{2212}}]?(?P<sign>{_SYMBOL})",
    rf"^[(+\-\x{{2212}}]?(?P<sign>{_CODE})\p{{Zs}}",
    r"\d\p{Zs}*(?P<sign>[%‰]|\p{Sc})\)?$",
    rf"\d\p{{Zs}}(?P<sign>{_SYMBOL}|{_CODE})\)?$",
)
_LIMIT_WORD = (
    r"(?i)^(([<>≤≥]=? ?)?(lod|loq|lloq|uloq|m?dl|rl|ql|lor)|n\.?d\.?|bdl|bql|blq"
    r"|not detected|(below|above) .*(limit|detection|lod|loq))$"
)
_FEWEST_MEASUREMENTS = 4  # fewer distinct whole numbers, as in 0, 1, 2, >2, are a scale's labels


def count(flags: Column) -> int:
    return int(pc.sum(flags, min_count=0).as_py())


def is_number(fields: Column) -> Column:
    """With either decimal mark."""
    return pc.or_(*(pc.match_substring_regex(fields, each) for each in NUMBER.values()))


def decimal_votes(fields: Column) -> dict[str, int]:
    """For each decimal mark that some fields prove, how many do. 1,234 proves neither."""
    point, comma = (pc.match_substring_regex(fields, each) for each in NUMBER.values())
    votes = {".": count(pc.and_not(point, comma)), ",": count(pc.and_not(comma, point))}
    return {mark: n for mark, n in votes.items() if n}


def cast(fields: Column, kind: object) -> Column | None:
    try:
        return fields.cast(kind)
    except pa.ArrowInvalid:
        return None


def bare_numbers(fields: Column, mark: str) -> Column | None:
    """The fast way, for chunks of fields that all have just digits and this mark; else None."""
    if mark == ",":
        fields = pa.chunked_array(map(_swap_marks, fields.chunks), pa.string())
    return cast(fields, pa.float64())


def _swap_marks(fields: Column) -> Column:
    """In the bytes of all fields at once. A point becomes a comma, which no cast accepts."""
    validity, offsets, text = fields.buffers()
    swapped = pa.py_buffer(bytes(text or b"").translate(_SWAP_MARKS))
    buffers = [validity, offsets, swapped]
    return pa.Array.from_buffers(pa.string(), len(fields), buffers, offset=fields.offset)


@dataclass(frozen=True)
class Amounts:
    """Numbers that all carry one currency, or a percent sign."""

    sign: str

    @classmethod
    def of(cls, values: Column) -> "Amounts | None":
        """With the commonest sign, if most of the values are such numbers."""
        for pattern in _SIGNS:
            signs = pc.struct_field(pc.extract_regex(values, pattern), "sign").drop_null()
            if len(signs):
                tally = pc.value_counts(signs).to_pylist()
                found = cls(max(tally, key=lambda each: each["counts"])["values"])
                if 2 * count(is_number(found.strip(values))) > len(values):
                    return found
        return None

    @property
    def is_share(self) -> bool:
        return self.sign in "%‰"

    def strip(self, fields: Column) -> Column:
        """Accountants put a negative amount in brackets."""
        sign = rf"\p{{Zs}}*\Q{self.sign}\E\p{{Zs}}*"
        fields = pc.replace_substring_regex(fields, rf"^([(+\-\x{{2212}}]?){sign}", r"\1")
        fields = pc.replace_substring_regex(fields, rf"{sign}(\)?)$", r"\1")
        return pc.replace_substring_regex(fields, r"^\((.*)\)$", r"-\1")


def censored(values: Column) -> str | None:
    """A value such as ``<LOD`` or ``<0.05``, if the values are measurements but for such."""
    values = values.unique()
    numbers, words = values.filter(is_number(values)), values.filter(pc.invert(is_number(values)))
    is_named = pc.match_substring_regex(words, _LIMIT_WORD)
    is_bound = is_number(pc.replace_substring_regex(words, "^[<>≤≥]=? ?", ""))
    if not (len(numbers) and len(words)) or count(pc.or_(is_named, is_bound)) < len(words):
        return None
    has_decimals = count(pc.match_substring_regex(numbers, "[.,]"))
    is_measured = count(is_named) or has_decimals or len(numbers) >= _FEWEST_MEASUREMENTS
    return str(words[0].as_py()) if is_measured else None
