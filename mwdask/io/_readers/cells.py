"""What the text of one cell is, and its value under a decimal mark."""

import re
import unicodedata

# The kinds of cell. All from WHOLE on are numbers.
EMPTY, MISSING, TEXT = 0, 1, 2
WHOLE = 3  # no mark: 12, 1e3
POINT, COMMA = 4, 5  # the decimal mark is certain: 0.5, 0,5
POINT_GROUPED, COMMA_GROUPED = 6, 7  # the same, with thousands marked by the other sign: 1,234.5, 1.234,5
POINT_OR_GROUP, COMMA_OR_GROUP = 8, 9  # 1.234, 1,234

_MISSING = frozenset(
    {
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "<na>",
        "#n/a",
        "#na",
        "#nv",
        "#null!",
        "nan",
        "-nan",
        "+nan",
        "null",
        "none",
        "missing",
    }
    | {"?", ".", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "\\n"}
)
_SPACES = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_SIGN = "[-+\N{MINUS SIGN}]?"
_LEAD = r"[1-9]\d{0,2}"
_DIGITS = rf"(?:\d+|{_LEAD}(?:[{_SPACES}]\d{{3}})+)"
_POWER = rf"(?:e{_SIGN}\d+)?"
_FORMS = {
    POINT_OR_GROUP: rf"{_LEAD}\.\d{{3}}",
    COMMA_OR_GROUP: rf"{_LEAD},\d{{3}}",
    POINT: rf"(?:{_DIGITS}\.\d*|\.\d+){_POWER}",
    WHOLE: rf"{_DIGITS}{_POWER}|inf|infinity",
    COMMA: rf"{_DIGITS}?,\d+{_POWER}",
    POINT_GROUPED: rf"{_LEAD}(?:,\d{{3}})+(?:\.\d*)?",
    COMMA_GROUPED: rf"{_LEAD}(?:\.\d{{3}})+(?:,\d*)?",
}
_KINDS = (TEXT, *_FORMS)
_NUMBER = re.compile(f"{_SIGN}(?:{'|'.join(f'({form})' for form in _FORMS.values())})", re.ASCII | re.IGNORECASE)
_PLAIN = {
    ".": str.maketrans("\N{MINUS SIGN}", "-", "," + _SPACES),
    ",": str.maketrans("\N{MINUS SIGN},", "-.", "." + _SPACES),
}


def tidy(cell: str) -> str:
    """Without stray spaces, and with accents stored in one way: macOS keeps them as separate characters."""
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell.strip().strip("\N{ZERO WIDTH SPACE}\N{BYTE ORDER MARK}"))


def kind_of(cell: str) -> int:
    if match := _NUMBER.fullmatch(cell):
        return _KINDS[match.lastindex or 0]
    if not cell:
        return EMPTY
    return MISSING if cell.lower() in _MISSING else TEXT


def number(cell: str, decimal: str) -> float:
    return float(cell.translate(_PLAIN[decimal]))
