"""Reading a table from a text file, as people and their programs save one."""

import codecs
import csv
import gzip
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

_GZIP, _ZIP = b"\x1f\x8b", b"PK\x03\x04"
# A decimal comma goes with another delimiter, so the comma is tried after those.
_DELIMITERS = "|\t;, "
_MAX_TITLE_LINES = 1000


class Row(NamedTuple):
    """The cells of a row, less the empty ones at its end."""

    line: int  # where it starts in the file, counted from 1
    cells: list[str]


class Table(NamedTuple):
    """The rows that hold anything, from the table's first. They can be gone through once."""

    rows: Iterator[Row]
    delimiter: str


def read_table(path: Path, starts_table: Callable[[list[str]], bool]) -> Table | None:
    """The table in a file, or ``None`` if there is none.

    It starts at the first line whose cells, under some delimiter, satisfy ``starts_table``. The
    lines above are titles. Empty rows, and comments that begin with ``#``, are left out.
    """
    lines = _lines(path)
    for index, line in enumerate(islice(lines, _MAX_TITLE_LINES)):
        line = line.lstrip("#")  # as NumPy writes a header
        for delimiter in _DELIMITERS:
            with suppress(csv.Error):
                if starts_table(_trimmed(next(_reader(iter([line]), delimiter), []))):
                    remaining = chain([line], islice(lines, index + 1, None))
                    return Table(_rows(path, remaining, index + 1, delimiter), delimiter)
    return None


def column_name(cell: str) -> str:
    """A cell of a header, in one spelling: lower case, with single spaces between its words."""
    return " ".join(re.findall(r"[^\W_]+", cell.lower()))


def read_bytes(path: Path, advice: str = "Copy it again.") -> bytes:
    """The content of a file, unpacked if it is gzipped."""
    content = path.read_bytes()
    if not content.startswith(_GZIP):
        return content
    try:
        return gzip.decompress(content)
    except EOFError as error:
        raise ValueError(f"{path} is cut off: its gzip stream ends early. {advice}") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {error}. {advice}") from error


def _lines(path: Path) -> list[str]:
    content = read_bytes(path)
    if content.startswith(_ZIP):
        raise ValueError(f"{path} is a workbook or an archive. Save its table as a CSV file.")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16", errors="replace")
    elif b"\0" in content[:2]:  # UTF-16 without its mark
        text = content.decode("utf-16-le" if content[0] else "utf-16-be", errors="replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = content.decode("cp1252", errors="replace")
    # Files that were joined have byte-order marks inside, and old ones end in Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def _rows(path: Path, lines: Iterator[str], first_line: int, delimiter: str) -> Iterator[Row]:
    reader, line = _reader(lines, delimiter), first_line
    try:
        for cells in reader:
            cells = _trimmed(cells)
            # A spreadsheet's errors, such as #N/A, are no comments.
            if cells and (line == first_line or not re.match(r"#(?![A-Z/0]+[!?A]$)", cells[0])):
                yield Row(line, cells)
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}, has a quote that is not closed.") from error


def _reader(lines: Iterator[str], delimiter: str) -> Any:
    if delimiter == " ":  # columns that are lined up, by any amount of space
        lines = (" ".join(line.split()) for line in lines)
    else:  # space after a quote would break the rule that finds a quote that is not closed
        lines = (re.sub(f'" +(?=[{delimiter}]|$)', '"', s) if '" ' in s else s for s in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)


def _trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1].strip():
        cells.pop()
    return cells
