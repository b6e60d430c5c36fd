"""From the bytes of a text file to its cells: the encoding, the line ends and the delimiter."""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import xarray as xr

from mwdask._errors import DataWarning, InputError, warn
from mwdask.io._readers.cells import WHOLE, kind_of
from mwdask.io._readers.limits import check_bytes, reading
from mwdask.io._readers.options import Options, option
from mwdask.io._readers.table import Row, Table, build_table

_MARKS = {  # UTF-32 first: its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_WORD_FOR_WAVELENGTH = {"cp932": "波長", "gbk": "波长"}
_LINE = re.compile(r"[^\r\n]*+(?:\r{0,2}\n|\r)|[^\r\n]+")
_SPACED_FRACTIONS = re.compile(r"(?: *+-?\d++,\d++(?![,\d])){2,} *")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)


def load_text(path: Path, options: Options) -> tuple[Table, bool]:
    """The cells of a file, and whether its code page had to be guessed."""
    with reading(path, "text"):
        check_bytes(path, path.stat().st_size)
        text, guessed = _decode(path, path.read_bytes(), options.encoding)
    declared = _DECLARED.match(text)  # Excel's own way to state the delimiter
    delimiter = options.delimiter or (declared[1] if declared else _delimiter(text, options.decimal))
    rows = islice(_rows(path, _lines(text), delimiter), 1 if declared else 0, None)
    return build_table(str(path), rows, delimiter, options.decimal), guessed


def _decode(path: Path, raw: bytes, encoding: str | None) -> tuple[str, bool]:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(raw[:4096])
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
            raise InputError(
                f"{path}, line {line}: not valid {encoding}; save it as UTF-8, or pass the right encoding (--encoding)"
            ) from error
        east_asian = _east_asian(raw)
        # Byte by byte, since a UTF-8 file that was edited on Windows can hold both.
        text = east_asian or raw.decode("utf-8", "surrogateescape").translate(_WESTERN)
        guessed = east_asian is None
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS programs
    if "\0" in text:
        raise InputError(
            f"{path}: neither text nor a known binary format; export it as text, .xlsx, .mat, NetCDF or .npy"
        )
    return text, guessed


def _east_asian(raw: bytes) -> str | None:
    """An instrument's export in Japanese or Chinese gives its code page away by the word for wavelength."""
    for code_page, word in _WORD_FOR_WAVELENGTH.items():
        if word.encode(code_page) in raw:
            with suppress(UnicodeDecodeError):
                return raw.decode(code_page)
    return None


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and Latin letters have a zero in every second byte."""
    for name, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > len(high) / 2 and start.count(0) < 1.1 * high.count(0):
            return name
    return None


def _lines(text: str) -> Iterator[str]:
    in_comment = True
    for match in _LINE.finditer(text):
        line = match[0]
        in_comment = in_comment and line.startswith("#")
        yield line.removeprefix("# ") if in_comment else line  # numpy.savetxt comments out its header


def _rows(path: Path, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # A label can span lines, but a quote left open would swallow whole rows into one.
            if reader.line_num > line and any(delimiter in cell and re.search("[\r\n]", cell) for cell in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a cell does not end; close its quote, or pass the right delimiter (--delimiter)"
        ) from error


def _delimiter(text: str, decimal: str | None) -> str:
    """The delimiter that sets the most numbers free."""
    sample = [line[:2000].strip("\r\n") for line in islice(filter(str.strip, _lines(text)), 300)]
    counts = {mark: [_count_numbers(line, mark) for line in sample] for mark in "\t;|, "}
    found = {mark: sum(count) for mark, count in counts.items()}
    lines = {mark: sum(map(bool, count)) for mark, count in counts.items()}
    if not any(found[mark] for mark in "\t;|,") and found[" "] <= len(sample):
        between_names = _delimiter_of_names(sample)
        if between_names:
            return between_names
    if decimal == "," and not any('"' in line for line in sample):
        found[","] = 0
    # Decimal commas and spaces in labels also set numbers free, so the other marks come first.
    best = max("\t;|", key=found.__getitem__)
    rivals_spaces = {mark: 2 * lines[mark] >= lines[" "] or 2 * found[mark] >= found[" "] for mark in found}
    if found[best] > 0.6 * found[","] and rivals_spaces[best]:
        return best
    if any("," in line and not re.search(r"\d,\d", line) for line in sample[:10]):  # a header with commas
        commas = rivals_spaces[","]
    else:
        commas = found[","] >= found[" "] and not any(map(_SPACED_FRACTIONS.fullmatch, sample))
    if found[","] and commas:
        return ","
    return " " if found[" "] else "\t"


def _delimiter_of_names(lines: list[str]) -> str | None:
    """In a table without numbers, the mark that most lines have."""
    if len(lines) < 2 or any(kind_of(line.strip()) >= WHOLE for line in lines):
        return None
    return next((mark for mark in "\t;|," if 2 * sum(mark in line for line in lines) > len(lines)), None)


def _count_numbers(line: str, delimiter: str) -> int:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return sum(kind_of(cell.strip()) >= WHOLE for cell in cells) if len(cells) > 1 else 0


def check_guess(path: Path, array: xr.DataArray) -> None:
    """A guessed code page matters only if it shaped a name or a label of the result."""
    words = [array.name, *array.dims, *array.attrs.values()]
    for name, coord in array.coords.items():
        words += [name, *coord.attrs.values(), *(coord.to_numpy() if coord.dtype.kind in "OUT" else ())]
    foreign = [word for word in map(str, words) if not word.isascii()]
    remedy = f"pass the code page, as in {option('encoding', 'cp1251')}"
    for word in foreign:
        # Western words have an accent here and there. Other scripts come out as runs of them.
        if re.search(r"[^\x00-\x7f]{3}|[\ufffd\u0192\u201a\u2020\u2021]", word):
            raise InputError(f"{path}: not UTF-8, and as Western European it gives {word[:40]!r}; {remedy}")
    if foreign:
        message = f"{path}: not UTF-8, so read as Western European, which gives {foreign[0][:40]!r}"
        warn(DataWarning(f"{message}; if that is wrong, {remedy}"))
