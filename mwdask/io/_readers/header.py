"""Where the header and the body of a table are, among titles, units and footnotes."""

import re
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from mwdask._errors import DataWarning, InputError, warn
from mwdask.io._readers.cells import EMPTY, MISSING, TEXT, WHOLE
from mwdask.io._readers.labels import dim_name, is_monotonic, names_samples
from mwdask.io._readers.names import known_dim
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.scans import is_even_scan
from mwdask.io._readers.table import Table

MAX_TITLE_ROWS = 1000
_UNITS = re.compile(r"|-|nm|units?|[(\[].*[)\]]", re.IGNORECASE)


class Parts(NamedTuple):
    header: Table | None  # one row
    body: Table

    @property
    def titles(self) -> list[str]:
        return [""] * self.body.width if self.header is None else list(self.header.text[0])


def split(table: Table, options: Options) -> Parts:
    """Cut out the header and the body. Both then have the same columns, none of them wholly empty."""
    if options.header is None:
        start, has_header = _find_start(table, options)
    elif options.header == 0:
        start = int(table.numeric.any(axis=1).argmax())
        has_header = False
    else:
        start = header_row(table, options.header)
        has_header = True
    header, body = (table[start : start + 1], table[start + 1 :]) if has_header else (None, table[start:])
    if header is not None and len(body) and _is_units(body[:1]):
        body = body[1:]
    body = without_footnotes(body)
    if header is not None and options.header is None and (body.kind[0] == TEXT).all():
        raise InputError(
            f"{body[:1, -1:].first(np.ones((1, 1), bool))} is not a number; correct it, or pass "
            f"{option('header', int(body.lines[0]))} if this line is the header"
        )
    if header is not None:
        header = with_corner(header, body)
    check_widths(header, body)
    used = (body.kind != EMPTY).any(axis=0)
    if header is None:  # with no title to show otherwise, an empty inner column is a missing variable
        used[used.argmax() : int(body.extents().max())] = True
    else:
        used |= header.kind[0] != EMPTY
    if used.all():
        return Parts(header, body)
    return Parts(None if header is None else header[:, used], body[:, used])


def header_row(table: Table, line: int) -> int:
    if line not in table.lines:
        raise InputError(f"{table.source}: line {line} is empty or past the end; correct header (--header)")
    return int(np.searchsorted(table.lines, line))


def _find_start(table: Table, options: Options) -> tuple[int, bool]:
    """The first row of the table proper, and whether it is a header."""
    extents = table.extents()
    data = np.flatnonzero(table.numeric.any(axis=1))
    later = data[len(data) // 2 :]
    margin = int((table.kind[later] != EMPTY).any(axis=0).argmax())
    top = table[:MAX_TITLE_ROWS, margin:]
    width = int(extents[later].max()) - margin
    filled = (top.kind[:, :width] != EMPTY).sum(axis=1)
    spanned = (table.kind[later] != EMPTY).any(axis=0).sum()
    full = np.flatnonzero(filled >= max(spanned - 1, min(2, width)))
    cornerless = (top.kind[:, 0] == EMPTY) & (filled == spanned - 1)
    start = int(min([*full[:1], *np.flatnonzero(cornerless & (filled > 0))[:1]], default=data[0]))
    words = _are_words(top, width)
    for row in range(start + 1, min(len(top), start + 50)):
        if words[row] and filled[row] >= filled[start] and _follows_titles(top, start, row, width):
            start = row
    if start < len(top) and (top.kind[start, min(1, width - 1) :] == TEXT).any() and _names_columns(top, start):
        return start, True
    if start < len(top) and _is_numeric_header(top[start:, :width], options):
        return start, True
    return _start_without_header(table, start, options), False


def _are_words(top: Table, width: int) -> np.ndarray:
    """Rows that could only be titles or a header."""
    return ~top.numeric.any(axis=1) & (top.kind[:, min(1, width - 1) :] == TEXT).any(axis=1)


def _follows_titles(top: Table, start: int, row: int, width: int) -> bool:
    """Whether a later row of words is the header, and not a row of data with a word in it."""
    if _is_units(top[row : row + 1]) or (top.text[row] == top.text[start]).all():
        return False
    if top.extents()[start:row].max() < width or all(cell.endswith(":") for cell in top.text[start:row, 0]):
        return True
    after_gap = top.lines[row] > top.lines[row - 1] + 1 and not top.numeric[start:row].any()
    return not _names_dim(top.text[start, 0]) and (after_gap or _names_dim(top.text[row, 0]))


def _names_dim(title: str) -> bool:
    return names_samples(title) or known_dim(dim_name(title)[0]) is not None


def _names_columns(top: Table, start: int) -> bool:
    """A row with words past its first cell is a header, unless the rows below have the same pattern."""
    row = top.kind[start]
    below = top.kind[start + 1 :]
    if not (row >= WHOLE).any() or _names_dim(top.text[start, 0]):
        return True
    if not ((row == TEXT) & (below >= WHOLE).any(axis=0))[1:].any():
        return False
    if not _is_even(top[start : start + 1, row >= WHOLE]):  # as in "wine, fat, 400, 410, 420"
        _doubt(top[start:])
    return True


def _is_numeric_header(top: Table, options: Options) -> bool:
    """Whether a first row of numbers holds positions, such as wavelengths, and not measurements."""
    corner = top.text[0, 0]
    row = top[:1, 1:]
    first = top[1:, :1]
    if len(top) > 1 and _names_dim(corner):
        return True
    if len(top) < 2 or not row.width or not row.numeric.all():
        return False
    if top.numeric[0, 0]:
        if options.layout != "long" and row.width > 2 and _is_even(row) and not _is_even(top[1:2, 1:]):
            _doubt(top)
        return False
    labelled = (first.kind == TEXT).any()
    if top.kind[0, 0] == TEXT and row.width == 1 and is_even_scan(first):  # a spectrum with a word for a wavelength
        _doubt(top)
    if (top.kind[0, 0] == TEXT and not labelled) or (not corner and labelled):
        return True
    if corner and re.sub(r"\d+", "", corner) in {re.sub(r"\d+", "", label) for label in first.text[:, 0]}:
        return False  # "s1" above "s2"
    if options.layout == "long":
        return False
    if _is_even(row):
        return True
    ordered = is_monotonic(row.numbers()[0])
    if not labelled and not ordered:
        return False
    if corner or not (row.width > 2 or (row.kind == WHOLE).all()):
        _doubt(top)
    return True


def _is_even(row: Table) -> bool:
    """Whether three or more numbers run in equal steps."""
    if row.width < 3 or not row.numeric.all():
        return False
    steps = np.diff(row.numbers()[0].clip(-1e300, 1e300))
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.05, atol=0))


def _doubt(top: Table) -> NoReturn:
    raise InputError(
        f"{top.where(0)}: this could be the header or a row of data; pass the header's line, as in "
        f"{option('header', int(top.lines[0]))}, or {option('header', 0)} if there is none"
    )


def _start_without_header(table: Table, start: int, options: Options) -> int:
    """Step back over rows that looked like titles only because values are missing from them."""
    while start and (table.kind[start - 1, 1:] != TEXT).all():
        above = table.kind[start - 1]
        if above[0] == TEXT and (above[1:] == EMPTY).all():
            break
        if above[0] == TEXT and table.kind[start, 0] != TEXT:  # "Year, 2024" above plain numbers
            break
        start -= 1
    if start and table.lines[start - 1] == table.lines[start] - 1 and table.delimiter == ",":
        body = table[start:]
        narrower = table.widths[start - 1] < body.widths.max()
        if narrower and not options.delimiter and not (body.kind > WHOLE).any() and not options.decimal:
            raise InputError(
                f"{table.where(start)}: more cells than in the line above, so commas may be decimal marks; "
                f"pass {option('decimal', ',')}, or {option('header', 0)} if that line is a title"
            )
    if start and (table.kind[start - 1] == TEXT).sum() > max(2, table.width // 2) and table.delimiter != " ":
        _doubt(table[start - 1 :])
    return start


def _is_units(row: Table) -> bool:
    rest = row.kind[0, 1:]
    return bool(_UNITS.fullmatch(row.text[0, 0]) and (rest < WHOLE).all() and (rest != EMPTY).any())


def without_footnotes(body: Table) -> Table:
    """Drop the last rows of words, where they cannot be samples whose values are all missing."""
    end = len(body)
    numeric = np.flatnonzero(body.numeric.any(axis=1))
    if not numeric.size:
        raise InputError(f"{body.source}: no numbers below the header; check the file, or header (--header)")
    for row in range(numeric[-1] + 1, len(body)):
        kind = body.kind[row]
        alone = kind[0] == TEXT and body.width > 1 and (kind[1:] == EMPTY).all()
        apart = body.lines[row] > body.lines[row - 1] + 1 and not (kind == MISSING).any()
        undelimited = body.delimiter and body.widths[row] < body.widths[0]
        if (alone and (undelimited or body.numeric[:row, 0].all())) or (apart and body.width > 1 and alone):
            end = row
            break
    if end < len(body):
        warn(DataWarning(f"{body[end:].first(body.kind[end:] != EMPTY)} and what follows was skipped as a note"))
    return body[:end]


def with_corner(header: Table, body: Table) -> Table:
    """R, and any file set out with spaces, writes no cell above the row labels."""
    short = header.widths[0] == header.extents()[0] == body.extents().max() - 1
    if not short or header.delimiter in (",", None) or _names_dim(header.text[0, 0]):
        return header
    text = np.roll(header.text, 1, axis=1)
    kind = np.roll(header.kind, 1, axis=1)
    return replace(header, text=text, kind=kind, widths=header.widths + 1)


def check_widths(header: Table | None, body: Table) -> None:
    """A line with cells too many or too few has its values under the wrong titles, or was cut off."""
    extents = body.extents()
    width = int((extents if header is None else header.extents()).max())
    wrong = extents > width
    if body.delimiter:
        wrong |= body.widths < width
    if wrong.any():
        row = int(wrong.argmax())
        found = extents[row] if extents[row] > width else body.widths[row]
        raise InputError(
            f"{body.where(row)}: {found} cells where the table has {width}; correct the line, or pass the "
            "right header (--header) or delimiter (--delimiter)"
        )
