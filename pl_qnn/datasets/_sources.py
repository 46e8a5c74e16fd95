"""Finding MNIST's files in a folder, wherever the usual downloads put them."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from pl_qnn._checks import warn
from pl_qnn.datasets._formats import SIDE, Part, Unlabelled, read_csv, read_idx, read_keras

FILES = "train-images-idx3-ubyte, train-labels-idx1-ubyte, and the same two with t10k for train"

_DEPTH = 3
_IDX = re.compile(r"(train|t10k|test)[-_. ](image|label)s?([-_. ]idx[13][-_. ]ubyte)?(\.gz)?")
_TABLES = (".csv", ".csv.gz", ".tsv", ".tsv.gz")
# torchvision keeps these beside MNIST, in files of the same names.
_LOOKALIKES = re.compile(r"fashion|kuzushiji|(?<![a-z])[kqef]mnist")


def read_source(source: Any) -> list[Part]:
    """The training set and the test set. One that is not there has no rows."""
    if not isinstance(source, str | os.PathLike):
        raise TypeError(
            f"source must be the path of a file or a folder; got {type(source).__name__}."
        )
    path = Path(source).expanduser()
    parts = _read_file(path) if path.is_file() else _read_folder(path)
    if not parts:
        found = "has none of them" if path.is_dir() else "is not a folder or a file"
        raise FileNotFoundError(
            f"source must hold the files {FILES}, or mnist.npz, or CSV files; {path} {found}. "
            "Leave source out to download the data."
        )
    return [parts.get(name, (np.empty((0, SIDE, SIDE)), np.empty(0))) for name in ("train", "test")]


def _read_file(path: Path) -> dict[str, Part]:
    if path.suffix.lower() == ".npz":
        return read_keras(path)
    if _IDX.fullmatch(path.name.lower()):
        return _read_folder(path.parent)
    return {_part_of(path) or "train": read_csv(path)}


def _read_folder(folder: Path) -> dict[str, Part]:
    files = [path for depth in range(_DEPTH + 1) for path in _files_at(folder, depth)]
    parts = {name: part for name in ("train", "test") if (part := _from_idx(files, name))}
    for path in files:
        is_named = "mnist" in path.name.lower() or len(files) == 1
        if len(parts) < 2 and path.suffix.lower() == ".npz" and is_named:
            parts = read_keras(path) | parts
    tables = [path for path in files if path.name.lower().endswith(_TABLES)]
    for name in {"train", "test"} - set(parts):
        found = [path for path in tables if _part_of(path) == name]
        if name == "train" and not found:
            unnamed = [path for path in tables if not _part_of(path)]
            found = [p for p in unnamed if "mnist" in p.name.lower() or len(files) == 1]
        try:
            parts |= {name: read_csv(_the_one(found))} if found else {}
        except Unlabelled as error:
            if name == "train":
                raise
            warn(f"The test set has no labels, and comes back with no rows. {error}")
    unread = [path for path in files if _part_of(path) == "train"]
    if unread and "train" not in parts:
        raise ValueError(
            f"{unread[0]} looks like a training file, but is in no form that can be read. Unpack "
            f"it if it is an archive. The official names are {FILES}."
        )
    return parts


def _files_at(folder: Path, depth: int) -> list[Path]:
    """The files so many levels down, less hidden ones and those of other data sets."""
    found = [(path, path.relative_to(folder)) for path in sorted(folder.glob("*/" * depth + "*"))]
    return [
        path
        for path, inner in found
        if path.is_file()
        and not any(part.startswith((".", "__")) for part in inner.parts)
        and not _LOOKALIKES.search(str(inner).lower())
        and path.suffix.lower() not in (".py", ".ipynb", ".md", ".log", ".png", ".jpg")
    ]


def _part_of(path: Path) -> str | None:
    name = path.name.lower()
    return "train" if "train" in name else "test" if "test" in name or "t10k" in name else None


def _the_one(paths: list[Path]) -> Path:
    """The first of some copies of one file, which may differ in their spelling and packing."""
    named = [path for path in paths if "mnist" in path.name.lower()] or paths
    if len({re.sub(r"\.gz$|[-_. ]", "", path.name.lower()) for path in named}) > 1:
        raise ValueError(f"Both {named[0]} and {named[-1]} may be meant. Pass one as source.")
    return named[0]


def _from_idx(files: list[Path], name: str) -> Part | None:
    matches = [
        (p, m[2]) for p in files if _part_of(p) == name and (m := _IDX.fullmatch(p.name.lower()))
    ]
    if not matches:
        return None
    # A folder that is called MNIST wins over its neighbours.
    matches.sort(key=lambda match: "mnist" not in (part.lower() for part in match[0].parts[-3:]))
    image_file, label_file = (
        next((path for path, kind in matches if kind == wanted), None)
        for wanted in ("image", "label")
    )
    if image_file is None or label_file is None:
        prefix = "train" if name == "train" else "t10k"
        missing = f"{prefix}-labels-idx1-ubyte" if image_file else f"{prefix}-images-idx3-ubyte"
        raise FileNotFoundError(f"{image_file or label_file} needs {missing} beside it.")
    images, labels = read_idx(image_file, 3), read_idx(label_file, 1)
    if len(images) != len(labels):
        raise ValueError(
            f"{image_file} holds {len(images)} images, but {label_file} holds {len(labels)} "
            "labels. Download both again."
        )
    return images, labels
