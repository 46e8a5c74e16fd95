"""Data for the papers' experiments."""

import os
import zlib
from collections.abc import Iterable
from http.client import HTTPException
from math import prod
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pl_qnn._checks import check_integer
from pl_qnn._memory import chunks
from pl_qnn.datasets._formats import SIDE
from pl_qnn.datasets._sources import FILES, read_source

__all__ = ["Split", "load_mnist"]

_N_TRAINING = 60_000  # OpenML's copy holds the training set and then the test set


class Split(NamedTuple):
    """Images as rows of pixels in [0, 1], and their digits, in ``train_test_split``'s order."""

    X_train: np.ndarray
    X_test: np.ndarray
    y_train: np.ndarray
    y_test: np.ndarray


def load_mnist(
    digits: Iterable[int] = (0, 1),
    size: int = 8,
    source: str | os.PathLike[str] | None = None,
) -> Split:
    """MNIST's handwritten digits (LeCun, Cortes and Burges), shrunk by averaging over areas.

    Parameters
    ----------
    digits : list of int, default (0, 1)
        The digits to keep. Labels are the digits themselves.
    size : int, default 8
        Pixels on a side, at most 28.
    source : path, optional
        A file, or a folder that holds the files up to three levels down, as torchvision's root and
        Kaggle's downloads do. They may be the official IDX files, Keras's ``mnist.npz``, or CSV
        files, and may be gzipped. A CSV file has the label first, unless a header names it and
        numbers the pixels: then the columns may stand in any order, and beside others. A file with
        ``test`` or ``t10k`` in its name is the test set. If there is only a training set or only a
        test set, the other comes back with no rows. By default the data is downloaded once from
        OpenML, into scikit-learn's data folder.

    Returns
    -------
    X_train, X_test : ndarrays of shape (n, size * size)
    y_train, y_test : ndarrays of shape (n,)

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> X_train, X_test, y_train, y_test = qnn.datasets.load_mnist((0, 1))  # doctest: +SKIP
    """
    kept = _check_digits(digits)
    if check_integer("size", size) > SIDE:
        raise ValueError(f"size must be at most {SIDE}; got {size}.")
    parts = _download() if source is None else read_source(source)
    rows = [(images[np.isin(y, kept)], y[np.isin(y, kept)].astype(int)) for images, y in parts]
    (X_train, y_train), (X_test, y_test) = rows
    return Split(_shrink(X_train, size), _shrink(X_test, size), y_train, y_test)


def _shrink(images: np.ndarray, size: int) -> np.ndarray:
    """Rows of ``size * size`` pixels, each the mean of the area that it covers."""
    shares = [_shares(side, size) for side in images.shape[1:]]
    rows = np.empty((len(images), size, size))
    for chunk in chunks(len(images), 8 * prod(images.shape[1:])):
        rows[chunk] = shares[0] @ (images[chunk].astype(float) / 255) @ shares[1].T
    return rows.reshape(len(images), size * size).clip(0, 1)


def _shares(n_old: int, n_new: int) -> np.ndarray:
    """The part ``(new, old)`` of each new pixel that each old one covers."""
    edges, starts = np.linspace(0, n_old, n_new + 1)[:, None], np.arange(n_old)
    overlaps = np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts)
    return overlaps.clip(min=0) * n_new / n_old


def _check_digits(digits: Any) -> list[int]:
    if isinstance(digits, str) or not isinstance(digits, Iterable):
        raise TypeError(f"digits must be a list of digits, such as (0, 1); got {digits!r}.")
    kept = [check_integer("Each of digits", digit, minimum=0) for digit in digits]
    if not kept or max(kept) > 9:
        raise ValueError(f"digits must be one or more of 0 to 9; got {kept}.")
    return kept


def _download() -> list[tuple[np.ndarray, np.ndarray]]:
    from sklearn import datasets  # slow to import, and seldom needed

    try:
        data = datasets.fetch_openml("mnist_784", version=1, as_frame=False, parser="liac-arff")
    except (OSError, EOFError, HTTPException, ValueError, zlib.error) as error:
        raise OSError(
            f"MNIST could not be downloaded from OpenML: {error}. If you are offline, pass source= "
            f"a folder with the files {FILES}. If a download was cut off, delete "
            f"{Path(datasets.get_data_home(), 'openml')} and try again."
        ) from error
    images, labels = data.data.reshape(-1, SIDE, SIDE), data.target.astype(int)
    return [(images[part], labels[part]) for part in (slice(_N_TRAINING), slice(_N_TRAINING, None))]
