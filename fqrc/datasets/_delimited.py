"""Read delimited text as spreadsheets save it, and refuse what is ambiguous."""

import codecs
import csv
import io
import math
import re
from collections.abc import Iterator, Sequence

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null"}
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_HEADER_LINES = 20


def _decode(name: str, content: bytes) -> str:
    encoding = next(
        (encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8-sig"
    )
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ValueError(
            f"{name}, line {line}: the text is not {error.encoding}. Save it as CSV UTF-8."
        ) from None
    if "\0" in text:
        raise ValueError(
            f"{name} is binary, or UTF-16 with no byte-order mark. Save it as CSV UTF-8."
        )
    return text.rstrip("\x1a")


def read_number(text: str) -> float:
    """A number with a decimal point or comma; NaN for the usual marks of a gap."""
    if text.isdecimal():
        return float(text)
    if text.lower() in _MISSING:
        return math.nan
    if _GROUPED.fullmatch(text):
        raise ValueError(f"{text!r} may hold a thousands separator or a decimal mark")
    if not _NUMBER.fullmatch(text) or math.isinf(number := float(text.replace(",", "."))):
        raise ValueError(f"{text!r} is not a plain number")
    return number


def _find_header(name: str, lines: io.StringIO, wanted: list[str]) -> tuple[int, str, list[str]]:
    for number in range(1, _HEADER_LINES + 1):
        line = lines.readline()
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            header = [cell.strip().lower() for cell in cells]
            if all(column in header for column in wanted):
                if repeated := [column for column in wanted if header.count(column) > 1]:
                    raise ValueError(f"{name} has two columns named {repeated[0]!r}. Remove one.")
                return number, delimiter, header
    raise ValueError(
        f"{name} has no header with the columns {', '.join(wanted)} in its first "
        f"{_HEADER_LINES} lines. Restore the header, or download the file again."
    )


def read_columns(
    name: str, content: bytes, columns: Sequence[str]
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and its cells in ``columns``. Empty rows are passed over."""
    lines = io.StringIO(_decode(name, content), newline=None)
    wanted = [column.lower() for column in columns]
    try:
        skipped, delimiter, header = _find_header(name, lines, wanted)
        places = [header.index(column) for column in wanted]
        width = max(k for k, cell in enumerate(header) if cell) + 1
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        for cells in reader:
            if not "".join(cells).strip():
                continue
            if len(cells) < width or "".join(cells[len(header) :]).strip():
                raise ValueError(
                    f"{name}, line {skipped + reader.line_num}: {len(cells)} cells where the "
                    f"header has {width}. Mend that line, or download the file again."
                )
            yield skipped + reader.line_num, [cells[place].strip() for place in places]
    except csv.Error as error:
        raise ValueError(f"{name} is not delimited text ({error}). Save it as CSV UTF-8.") from None
