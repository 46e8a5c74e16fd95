"""Reading one file of MNIST: IDX, CSV or Keras's archive."""

import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from math import prod
from operator import itemgetter
from pathlib import Path
from typing import TypeAlias

import numpy as np

from pl_qnn._tables import Row, column_name, read_bytes, read_table

SIDE = 28
Part: TypeAlias = tuple[np.ndarray, np.ndarray]  # images (n, SIDE, SIDE) from 0 to 255, and labels

_UNSIGNED_BYTES = b"\x00\x00\x08"  # how such an IDX file starts; its number of axes follows
_ADVICE = "Download it again."
_LABEL_NAMES = ("label", "labels", "digit", "class", "target", "y")  # the likeliest first


class Unlabelled(ValueError):
    """A table of pixels alone, such as the test file of Kaggle's competition."""


def read_idx(path: Path, n_axes: int) -> np.ndarray:
    """The array of bytes in one of the official files."""
    content = read_bytes(path, _ADVICE)
    magic, header = _UNSIGNED_BYTES + bytes([n_axes]), 4 + 4 * n_axes
    if not magic.startswith(content[:4]):
        raise ValueError(f"{path} is not an IDX file of bytes with {n_axes} axes. {_ADVICE}")
    if len(content) < header:
        raise ValueError(f"{path} is cut off inside its header. {_ADVICE}")
    shape = np.frombuffer(content, ">u4", n_axes, offset=4).tolist()
    if len(content) != header + prod(shape):
        fault = "cut off" if len(content) < header + prod(shape) else "damaged"
        raise ValueError(
            f"{path} is {fault}: it declares {prod(shape):,} bytes of data and holds "
            f"{len(content) - header:,}. {_ADVICE}"
        )
    return np.frombuffer(content, np.uint8, offset=header).reshape(shape)


def read_keras(path: Path) -> dict[str, Part]:
    """The parts, "train" and "test", that an archive like Keras's ``mnist.npz`` holds."""
    try:
        with zipfile.ZipFile(path), np.load(path, allow_pickle=False) as archive:
            arrays = {name.lower(): archive[name] for name in archive.files}
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}. {_ADVICE}") from error
    names = [name for name in ("train", "test") if f"x_{name}" in arrays or f"y_{name}" in arrays]
    if not names or not all(f"{axis}_{name}" in arrays for name in names for axis in "xy"):
        raise ValueError(
            f"{path} must hold x_train and y_train, or x_test and y_test; got {sorted(arrays)}."
        )
    return {name: _checked(path, arrays[f"x_{name}"], arrays[f"y_{name}"]) for name in names}


def read_csv(path: Path) -> Part:
    """A table with one image per row: its label and then its pixels, or as its header says."""
    table = read_table(path, _is_wide)
    if table is None:
        raise ValueError(f"{path} holds no line of a label and {SIDE**2} pixels.")
    header: list[str] = []
    for first in table.rows:
        if _is_data(first.cells):
            break
        header = [column_name(cell) for cell in first.cells]
    else:
        raise ValueError(f"{path} holds no line of a label and {SIDE**2} pixels.")
    columns = _label_and_pixels(path, header or [""] * len(first.cells))
    numbers = _numbers(path, chain([first], table.rows), columns, len(header or first.cells))
    labels, last = numbers[:, 0], numbers[:, -1]
    is_named = bool(header) and header[columns[0]] in _LABEL_NAMES
    if not is_named and len(labels) > 1 and not labels.any() and 0 < last.max() <= 9:
        raise ValueError(f"{path} must have the label first; it seems to be in the last column.")
    return _checked(path, numbers[:, 1:], labels)


def _is_wide(cells: list[str]) -> bool:
    """Whether a line is a header or an image, even one that is cut off, and no title."""
    return len(cells) >= SIDE**2 or (len(cells) > SIDE and _is_data(cells))


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers, and not the header in which pandas counts the columns."""
    numbers = [c for c in cells if re.fullmatch(r"\s*\+?\d+[.,]?\d*([eE][-+]?\d+)?\s*", c)]
    values = sorted(float(each.replace(",", ".")) for each in numbers)
    is_count = len(values) > SIDE and (np.diff(values) == 1).all()
    return 2 * len(numbers) > len(cells) and not is_count


def _label_and_pixels(path: Path, header: list[str]) -> list[int]:
    """The column of the label, and then those of the pixels in their order."""
    families = defaultdict(list)  # columns whose names differ only in their numbers
    for column, name in enumerate(header):
        if re.search(r"\d", name):
            families[re.sub(r"\d+", "0", name)].append(column)
    pixels = max(families.values(), key=len, default=[])
    if len(pixels) >= SIDE**2:
        places = {column: tuple(map(int, re.findall(r"\d+", header[column]))) for column in pixels}
        if len(set(places.values())) < len(places):
            raise ValueError(f"{path} has two pixel columns of the same name.")
        pixels.sort(key=places.__getitem__)
    else:
        pixels = list(range(len(header)))

    named = [c for word in _LABEL_NAMES for c, name in enumerate(header) if word in name.split()]
    label = [column for column in named if header[column] in _LABEL_NAMES][:1] or named[:1]
    pixels = [column for column in pixels if column not in label]
    if not label and len(pixels) == SIDE**2:  # the one other column, unless it numbers the rows
        others = set(range(len(header))).difference(pixels)
        label = [c for c in others if not re.match(r"$|unnamed|index|(image ?)?id$", header[c])]
        if len(label) > 1:
            raise ValueError(f"{path} has several columns beside the pixels. Name one 'label'.")
    columns = label + pixels
    if len(columns) != 1 + SIDE**2:
        kind = Unlabelled if len(pixels) == SIDE**2 else ValueError
        raise kind(
            f"{path} must have {1 + SIDE**2} columns, a label and then the pixels; "
            f"got {len(columns)}."
        )
    return columns


def _numbers(path: Path, rows: Iterator[Row], columns: list[int], width: int) -> np.ndarray:
    """These columns of rows that have at most ``width`` cells."""
    pick, needed, latest = itemgetter(*columns), 1 + max(columns), Row(0, [])

    def lines() -> Iterator[str]:
        nonlocal latest
        for latest in rows:
            if not needed <= len(latest.cells) <= width:
                raise ValueError(
                    f"{path}, line {latest.line}, must have {width} values; "
                    f"got {len(latest.cells)}."
                )
            yield ";".join(pick(latest.cells)).replace(",", ".")

    try:
        return np.loadtxt(lines(), delimiter=";", dtype=np.float32, ndmin=2, comments=None)
    except ValueError as error:
        if str(error).startswith(str(path)):
            raise
        cell = re.search(r"string (.*) to float", str(error))
        found = f"; got {cell[1]}" if cell else ""
        raise ValueError(f"{path}, line {latest.line}, must hold only numbers{found}.") from None


def _checked(path: Path, images: np.ndarray, labels: np.ndarray) -> Part:
    labels = labels.reshape(-1) if labels.shape[1:] == (1,) else labels
    if labels.ndim != 1 or images.shape[:1] != labels.shape or prod(images.shape[1:]) != SIDE**2:
        raise ValueError(
            f"{path} must hold images of {SIDE} by {SIDE} pixels and one label for each; got "
            f"shapes {images.shape} and {labels.shape}."
        )
    images = images.reshape(len(labels), SIDE, SIDE)
    is_valid = np.isin(labels, range(10)) & ((images >= 0) & (images <= 255)).all(axis=(1, 2))
    if not is_valid.all():
        raise ValueError(
            f"{path} must hold labels from 0 to 9 and pixels from 0 to 255; image "
            f"{np.argmin(is_valid)} does not."
        )
    # Pixels that were divided by 255 already would otherwise come out black.
    return images * 255.0 if images.size and images.max() <= 1 else images, labels
