"""The container: a zip archive of one JSON manifest and ``.npy`` arrays, written atomically."""

import io
import json
import math
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.lib import format as npy

from pl_qnn._memory import format_bytes
from pl_qnn._version import __version__
from pl_qnn.storage._atomic import replacing

FORMAT = 3
MANIFEST = "pl_qnn.json"
MAX_BYTES = 2 * 10**9

_MAX_MANIFEST_BYTES = 64 * 10**6  # parsed JSON takes many times its size on disk
_MAX_EMPTY_AXIS = 10**6
_ZIP_SIGNATURE = b"PK\x03\x04"
_FIRST_NAME_OFFSET = 30  # where a zip archive holds the name of its first member


def write_archive(path: Path, content: Any, arrays: list[np.ndarray]) -> None:
    """Write the manifest, which must come first, and then the arrays."""
    manifest = {"format": FORMAT, "written_by": __version__, "content": content}
    text = json.dumps(manifest, allow_nan=False)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), text)
        for index, array in enumerate(arrays):
            with archive.open(_array_name(index), "w", force_zip64=True) as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


def read_archive(path: Path, max_bytes: int) -> tuple[Any, list[np.ndarray]]:
    """Return the manifest's content and the arrays, or say why the file cannot be read."""
    with open(path, "rb") as file, _open_zip(path, file) as archive:
        _check_declared_sizes(path, archive, max_bytes)
        try:
            manifest = json.loads(_read_member(archive, MANIFEST))
            if manifest["format"] <= FORMAT:
                n_arrays = sum(name.endswith(".npy") for name in archive.namelist())
                return manifest["content"], [_read_array(archive, i) for i in range(n_arrays)]
        except Exception as error:  # zipfile, its decompressors and NumPy each have their own
            raise damaged(path, error) from error
    raise ValueError(
        f"{path} was saved by a newer pl_qnn ({manifest.get('written_by')}) in format "
        f"{manifest['format']}; this version ({__version__}) reads up to format {FORMAT}. "
        "Upgrade pl-qnn to open it."
    )


def damaged(path: Path, error: Exception) -> ValueError:
    """The error for a file of ours whose inside makes no sense."""
    return ValueError(f"{path} is damaged ({type(error).__name__}: {error}).")


def _open_zip(path: Path, file: BinaryIO) -> zipfile.ZipFile:
    foreign = ValueError(f"{path} is not a pl_qnn file: qnn.load reads only what qnn.save wrote.")
    try:
        archive = zipfile.ZipFile(file)
    except Exception as error:
        file.seek(0)
        start = file.read(_FIRST_NAME_OFFSET + len(MANIFEST))
        signature, name = start[: len(_ZIP_SIGNATURE)], start[_FIRST_NAME_OFFSET:]
        if _ZIP_SIGNATURE.startswith(signature) and MANIFEST.encode().startswith(name):
            raise ValueError(
                f"{path} is cut off (truncated): its end is missing. Copy or download it again."
            ) from error
        raise foreign from None
    if MANIFEST not in archive.namelist():
        raise foreign
    return archive


def _check_declared_sizes(path: Path, archive: zipfile.ZipFile, max_bytes: int) -> None:
    declared = sum(member.file_size for member in archive.infolist())
    if declared > max_bytes:
        raise ValueError(
            f"{path} declares {format_bytes(declared)} of content, past the limit of "
            f"{format_bytes(max_bytes)}. If you trust it, pass a larger max_bytes to qnn.load."
        )
    declared = archive.getinfo(MANIFEST).file_size
    if declared > _MAX_MANIFEST_BYTES:
        raise ValueError(
            f"{path} declares a manifest of {format_bytes(declared)}, past the limit of "
            f"{format_bytes(_MAX_MANIFEST_BYTES)}."
        )


def _read_member(archive: zipfile.ZipFile, name: str) -> bytes:
    """All of a member: zipfile compares the checksum only when it reaches the end."""
    info = archive.getinfo(name)
    with archive.open(info) as member:
        return member.read(info.file_size + 1)  # unpacks no more than the member declares


def _read_array(archive: zipfile.ZipFile, index: int) -> np.ndarray:
    content = _read_member(archive, _array_name(index))
    member = io.BytesIO(content)
    npy.read_magic(member)
    shape, _, dtype = npy.read_array_header_1_0(member)
    # An empty array declares nothing, so its other axes are counted as if it had one row.
    declared, held = math.prod(shape) * dtype.itemsize, len(content) - member.tell()
    if declared != held or math.prod(max(1, size) for size in shape) > max(held, _MAX_EMPTY_AXIS):
        raise ValueError(
            f"{_array_name(index)} declares {format_bytes(declared)} in shape {shape}, and holds "
            f"{format_bytes(held)}"
        )
    member.seek(0)
    return npy.read_array(member, allow_pickle=False)


def _array_name(index: int) -> str:
    return f"arrays/{index}.npy"
