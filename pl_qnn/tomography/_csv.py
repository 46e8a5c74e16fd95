"""Counts as a CSV file, with a row per outcome."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pl_qnn._tables import column_name, read_table
from pl_qnn.storage import write_atomically
from pl_qnn.tomography._labels import check_basis, check_preparation, check_width
from pl_qnn.tomography._validation import check_count

_COLUMNS = ("preparation", "basis", "outcome", "count")
_REPETITION = "repetition"  # an optional column, which keeps the runs of one setting apart
_PLURALS = dict(zip(("preparations", "bases", "outcomes", "counts"), _COLUMNS, strict=True))
# Bits, with what people and programs put around them to keep them text, or to make them a float.
_BITS = re.compile(r"""(?:0b|[|'(\[]|=")?([01]+)(?:[>⟩'")\]]|[.,]0+)?""", re.IGNORECASE)


def read_csv(path: Path) -> tuple[list[str], list[str], list[Counter[str]]]:
    """The preparation, the basis and the outcomes of each setting, in the file's order."""
    table = read_table(path, lambda cells: len(set(_names(cells)) & set(_COLUMNS)) > 2)
    if table is None:
        raise ValueError(f"{path} must have a header that names the columns {', '.join(_COLUMNS)}.")
    header = _names(next(table.rows).cells)
    for name in _COLUMNS:
        if header.count(name) != 1:
            raise ValueError(f"{path} must have one column {name!r}; its header has {header}.")

    settings: dict[tuple[str, str, str], Counter[str]] = defaultdict(Counter)
    for line, cells in table.rows:
        if _names(cells) == header:  # where two files were joined
            continue
        where = f"{path}, line {line}: the"
        if len(cells) > len(header):
            raise ValueError(f"{where} row has {len(cells)} cells, and the header {len(header)}.")
        row = defaultdict(str, zip(header, cells, strict=False))
        preparation = check_preparation(f"{where} preparation", row["preparation"])
        basis = check_basis(f"{where} basis", row["basis"])
        first = next(iter(settings), (preparation, basis))
        check_width(f"{where} preparation", preparation, first[0])
        check_width(f"{where} basis", basis, first[1])
        bits = _bits(f"{where} outcome", row["outcome"], len(basis))
        count = _count(f"{where} row", row["count"], table.delimiter)
        settings[preparation, basis, row[_REPETITION].strip()][bits] += count
    if not settings:
        raise ValueError(f"{path} has no row below its header.")
    return [key[0] for key in settings], [key[1] for key in settings], list(settings.values())


def write_csv(
    path: Path, preparations: Sequence[str], bases: Sequence[str], outcomes: np.ndarray
) -> None:
    """An outcome is written as ``0b01``, since a spreadsheet would make the number 1 of ``01``."""
    settings = list(zip(preparations, bases, strict=True))
    n_columns = len(_COLUMNS) + (len(set(settings)) < len(settings))
    rows, seen = [(*_COLUMNS, _REPETITION)], Counter[tuple[str, str]]()
    for (preparation, basis), counts in zip(settings, outcomes.tolist(), strict=True):
        seen[preparation, basis] += 1
        repetition = str(seen[preparation, basis])
        for outcome, count in enumerate(counts):
            rows.append((preparation, basis, f"0b{outcome:0{len(basis)}b}", str(count), repetition))
    write_atomically(path, "".join(",".join(row[:n_columns]) + "\n" for row in rows).encode())


def _names(cells: list[str]) -> list[str]:
    names = [column_name(cell) for cell in cells]
    return [name if _PLURALS.get(name) in names else _PLURALS.get(name, name) for name in names]


def _bits(where: str, cell: str, n_qubits: int) -> str:
    match = _BITS.fullmatch("".join(cell.split()))
    if not match or len(match[1]) > n_qubits:
        raise ValueError(
            f"{where} must have one bit per letter of the basis, such as {'0' * n_qubits!r}; got "
            f"{cell!r}."
        )
    return match[1].zfill(n_qubits)  # a spreadsheet drops leading zeros


def _count(where: str, cell: str, delimiter: str) -> int:
    text = "".join(cell.split()).removeprefix("'").replace("\u2212", "-")
    if grouped := re.fullmatch(r"[1-9]\d{0,2}([.,'\u2019_])\d{3}(\1\d{3})*([.,]0+)?", text):
        mark, more, decimals = grouped.groups()
        # Where commas part the cells, a point is a decimal point and a comma is none.
        if more or decimals or mark not in ".," or mark == delimiter:
            text = text.replace(mark, "")
        elif delimiter != ",":
            raise ValueError(
                f"{where} has the count {cell!r}, which may be a fraction or thousands. Save the "
                "counts as whole numbers without a thousands separator."
            )
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{where} must have a whole number as its count; got {cell!r}.") from None
    return check_count(where, number)
