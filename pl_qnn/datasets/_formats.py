"""Reading one file of MNIST: IDX, CSV or Keras's archive."""

import codecs
import gzip
import re
import zipfile
import zlib
from math import prod
from pathlib import Path
from typing import TypeAlias

import numpy as np

SIDE = 28
Part: TypeAlias = tuple[np.ndarray, np.ndarray]  # images (n, SIDE, SIDE) from 0 to 255, and labels

_UNSIGNED_BYTES = b"\x00\x00\x08"  # how such an IDX file starts; its number of axes follows
_GZIP = b"\x1f\x8b"
_ADVICE = "Download it again."
_DELIMITERS = ",;\t|"


class Unlabelled(ValueError):
    """A table of pixels alone, such as the test file of Kaggle's competition."""


def read_idx(path: Path, n_axes: int) -> np.ndarray:
    """The array of bytes in one of the official files."""
    content = _read_bytes(path)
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
    """A table with one image per line: its label, and then its pixels."""
    content = _read_bytes(path)
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    stripped = (
        line.replace('"', "").strip().rstrip(_DELIMITERS + " ") for line in text.splitlines()
    )
    lines = {number: line for number, line in enumerate(stripped, start=1) if line}
    header = ""
    for number, line in list(lines.items()):
        if _is_data(line):
            break
        header = lines.pop(number)
    if not lines:
        raise ValueError(f"{path} holds no line of a label and {SIDE**2} pixels.")
    first = next(iter(lines.values()))
    # A decimal comma goes with another delimiter, which comes later in the list.
    delimiter = next((each for each in _DELIMITERS[::-1] if each in first), None)
    rows = [line if delimiter == "," else line.replace(",", ".") for line in lines.values()]
    try:
        table = np.loadtxt(rows, delimiter=delimiter, dtype=np.float32, ndmin=2, comments=None)
    except ValueError:
        raise ValueError(f"{path}, {_first_fault(list(lines), rows, delimiter)}.") from None
    if table.shape[1] != 1 + SIDE**2:
        kind = Unlabelled if table.shape[1] == SIDE**2 else ValueError
        raise kind(
            f"{path} must have {1 + SIDE**2} columns, a label and then the pixels; "
            f"got {table.shape[1]}."
        )
    positions = [list(map(int, re.findall(r"\d+", name))) for name in _fields(header)]
    if (numbered := list(filter(None, positions))) != sorted(numbered) and len(numbered) >= SIDE**2:
        raise ValueError(f"{path} must have its pixel columns in order; its header has them mixed.")
    is_label_last = header.lower().endswith(("label", "class", "target", "digit"))
    if is_label_last:
        return _checked(path, table[:, :-1], table[:, -1])
    if len(table) > 1 and not table[:, 0].any() and table[:, -1].any() and table[:, -1].max() <= 9:
        raise ValueError(f"{path} must have the label first; it seems to be in the last column.")
    return _checked(path, table[:, 1:], table[:, 0])


def _fields(line: str) -> list[str]:
    return re.split(rf"[{_DELIMITERS}\s]+", line)


def _is_data(line: str) -> bool:
    """Whether a line is mostly numbers, and not the header in which pandas counts the columns."""
    fields = _fields(line)
    numbers = [float(each) for each in fields if re.fullmatch(r"\d+\.?\d*([eE][-+]?\d+)?", each)]
    is_count = len(numbers) > SIDE and (np.diff(numbers) == 1).all()
    return 2 * len(numbers) > len(fields) and not is_count


def _first_fault(numbers: list[int], rows: list[str], delimiter: str | None) -> str:
    for number, row in zip(numbers, rows, strict=True):
        fields = row.split(delimiter)
        if len(fields) != 1 + SIDE**2:
            return f"line {number}, must have {1 + SIDE**2} values; got {len(fields)}"
        for field in fields:
            try:
                float(field)
            except ValueError:
                return f"line {number}, must hold only numbers; got {field!r}"
    return "must hold only plain numbers"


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


def _read_bytes(path: Path) -> bytes:
    content = path.read_bytes()
    if not content.startswith(_GZIP):
        return content
    try:
        return gzip.decompress(content)
    except EOFError as error:
        raise ValueError(f"{path} is cut off: its gzip stream ends early. {_ADVICE}") from error
    except (gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path} is damaged: {error}. {_ADVICE}") from error
