"""``save`` and ``load``."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pl_qnn._checks import check_integer, check_writable
from pl_qnn.storage._archive import FORMAT, MAX_BYTES, damaged, read_archive, write_archive
from pl_qnn.storage._codec import Decoder, Encoder, Unfit, is_registered, restore

_BYTES_PER_PART = 10_000  # generous for a gate, so that max_bytes bounds the time of a load too


def save(obj: Any, path: str | os.PathLike[str]) -> None:
    """Save a model or an estimator as JSON and arrays.

    The write is atomic: if the process is killed or the disk fills, the old file stays whole.
    Code, devices and credentials are never stored; see :func:`load`.

    Parameters
    ----------
    obj : model, layer or estimator
        Any of this package's.
    path : path
        Used as given. The suffix ``.qnn`` is customary.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pl_qnn as qnn
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "network.qnn")
    ...     qnn.save(qnn.DissipativeNetwork([2, 3, 2]), path)
    ...     qnn.load(path)
    DissipativeNetwork([2, 3, 2])
    """
    if not is_registered(obj):
        raise TypeError(
            f"save(obj, path) takes a model or estimator of pl_qnn; got {type(obj).__name__}. "
            "Of a training result, save result.model; of a Pipeline, the pl_qnn step."
        )
    path = check_writable("path", path)
    encoder = Encoder()
    root = encoder.encode(obj)
    write_archive(path, {"root": root, "functions": encoder.functions}, encoder.arrays)


def load(
    path: str | os.PathLike[str] | dict[str, Any],
    device: Any = None,
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Any:
    """Open what :func:`save` wrote. No code from the file runs, and it names no import.

    Parameters
    ----------
    path : path
        The file. A pickle of a model or an estimator calls this function too, and passes the
        object's description here.
    device : str, device or Backend, optional
        Where a loaded estimator runs. Needed if it was saved with anything but the name of a
        built-in simulator. Models hold no device: they take one in each call.
    functions : dict, optional
        Your own circuits, perceptrons, layers' functions, losses and optimizers, by name. Leave it
        out and the error lists the names. Each must do what the saved one did.
    max_bytes : int, default 2 GB
        A file that declares more content is refused before it is unpacked, and so is one that
        declares a model too large to build within it.

    Returns
    -------
    model, layer or estimator

    Raises
    ------
    ValueError
        If the file is cut off, damaged, foreign, too large or from a newer version, or if a
        function differs from the saved one. The message says which.
    """
    if isinstance(path, dict):
        return _from_pickle(path)
    path = Path(path)
    if functions is not None and not isinstance(functions, Mapping):
        raise TypeError(f"functions must be a dict from names to functions; got {functions!r}.")
    max_bytes = check_integer("max_bytes", max_bytes)
    content, arrays = read_archive(path, max_bytes)
    backed = sum(array.size for array in arrays)  # a model with many weights may have many parts
    decoder = Decoder(arrays, functions or {}, device, max_bytes // _BYTES_PER_PART + backed)
    try:
        missing = {
            n: role for n, role in content["functions"].items() if n not in decoder.functions
        }
        if not missing:
            return decoder.decode(content["root"])
    except Unfit as error:
        raise ValueError(f"{path} {error}") from None
    except Exception as error:
        if functions:
            raise ValueError(
                f"{path} is damaged, or the functions do not fit it: {error}"
            ) from error
        raise damaged(path, error) from error
    roles = ", ".join(f"{name} ({role})" for name, role in missing.items())
    example = ", ".join(f'"{name}": {name}' for name in missing)
    raise ValueError(
        f"{path} uses your own functions, and files hold no code: {roles}. Give them again, as in "
        f"qnn.load(path, functions={{{example}}})."
    )


def _from_pickle(content: dict[str, Any]) -> Any:
    if content.keys() != {"format", "object", "subclass"}:
        raise TypeError("path must be the path of a file; got a dict.")
    if content["format"] > FORMAT:
        raise ValueError(
            f"This pickle was written by a newer pl_qnn in format {content['format']}; this "
            f"version reads up to format {FORMAT}. Upgrade pl-qnn to open it."
        )
    restored = restore(*content["object"])
    if content["subclass"] is None:
        return restored
    users_own = object.__new__(content["subclass"])
    vars(users_own).update(vars(restored))
    return users_own


load.__module__ = "pl_qnn"  # pickles name it by this path, which is public and so never changes
