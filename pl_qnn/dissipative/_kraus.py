"""From a channel's Kraus operators to a network that is this channel, and back."""

from typing import Any

import numpy as np

from pl_qnn._checks import check_array, check_integer
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.dissipative._foreign_channels import foreign_kraus
from pl_qnn.states import TOLERANCE, count_qudits, dagger, spectrum, unitary_with_columns

_NEGLIGIBLE = 1e-14  # an operator whose norm is below this share of the largest is rounding noise


def kraus_of(choi: np.ndarray, d: int) -> np.ndarray:
    """The fewest Kraus operators of a channel on inputs of dimension ``d``, the largest first."""
    (values,), (vectors,) = spectrum(choi[None])
    scaled = (vectors * np.sqrt(d * values)).T[values > 0][::-1]
    return np.ascontiguousarray(scaled.reshape(len(scaled), d, -1).swapaxes(1, 2))


def perceptron_size(count: int, size: int, d: int, levels: int = 2) -> int:
    """The dimension of the perceptron that dilates ``count`` operators of shape ``(size, d)``."""
    whole = d * size
    while whole < count * size:
        whole *= levels
    return whole


def dilation_bytes(whole: int) -> int:
    """The memory that making a network with a perceptron of this dimension takes."""
    return 5 * COMPLEX_BYTES * whole**2


def dilate(kraus: np.ndarray, levels: int | None) -> dict[str, Any]:
    r"""The arguments of a network that is the channel (Beer et al., Appendix C).

    Its first perceptron is Stinespring's dilation of the Kraus operators :math:`K_k`:

    .. math:: U |\psi\rangle |0\rangle = \sum_k |k\rangle \otimes K_k |\psi\rangle.

    The index :math:`k` is written to the inputs, which the layer discards. If they are too few for
    it, a hidden layer holds the rest, and a layer of swaps discards that too.
    """
    count, size, d = kraus.shape
    levels = _levels(d, size, levels)
    a, b = (count_qudits(each, levels) or 0 for each in (d, size))
    whole = perceptron_size(count, size, d, levels)
    extra = count_qudits(whole // (d * size), levels) or 0
    require_memory(dilation_bytes(whole), f"A perceptron of dimension {whole}")

    isometry = np.zeros((whole, d), complex)  # (inputs and extra qudits, outputs)
    isometry[: count * size] = kraus.reshape(-1, d)
    on_zeros = np.arange(whole) % (whole // d) == 0  # the columns that meet the outputs in |0>
    unitary = np.empty((whole, whole), complex)
    unitary[:, np.argsort(~on_zeros, kind="stable")] = unitary_with_columns(isometry)
    widths, unitaries = [a, extra + b], [[unitary]]
    connections: list[Any] = [[(range(a), range(extra + b))]]
    if extra:
        swap = np.eye(levels**2).reshape(levels, levels, -1).swapaxes(0, 1).reshape(levels**2, -1)
        widths.append(b)
        connections.append([([extra + j], [j]) for j in range(b)])
        unitaries.append([swap] * b)
    return {"widths": widths, "connections": connections, "unitaries": unitaries, "levels": levels}


def check_kraus(name: str, channel: Any, d: int | None = None) -> np.ndarray:
    """The fewest operators of a user's channel, repaired if they are within the tolerance.

    ``d`` is the dimension of the input that it is expected to have, if that is known.
    """
    kraus = check_array(name, foreign_kraus(name, channel, d)).astype(complex)
    shape = kraus.shape
    kraus = kraus[None] if kraus.ndim == 2 else kraus
    if kraus.ndim != 3 or not kraus.size:
        raise ValueError(f"{name} must be one matrix, or have shape (k, d_out, d_in); got {shape}.")
    stacked = kraus.reshape(-1, kraus.shape[2])
    error = np.abs(dagger(stacked) @ stacked - np.eye(kraus.shape[2])).max()
    if error > TOLERANCE:
        advice = " One matrix is read as a gate, and never as a Choi or transfer matrix."
        raise ValueError(
            f"{name} must be the Kraus operators of a channel, for which the sum of K† K is the "
            f"identity; it is {error:.3g} away.{advice if len(shape) == 2 else ''}"
        )
    kraus = fewest(kraus)
    left, _, right = np.linalg.svd(kraus.reshape(-1, kraus.shape[2]), full_matrices=False)
    return (left @ right).reshape(kraus.shape)


def fewest(kraus: np.ndarray) -> np.ndarray:
    """The fewest operators of the same channel, the largest first."""
    _, norms, directions = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    kept = (norms[:, None] * directions)[norms > _NEGLIGIBLE * norms[0]]
    return kept.reshape(-1, *kraus.shape[1:])


def _levels(d: int, size: int, levels: int | None) -> int:
    given = [] if levels is None else [check_integer("levels", levels, minimum=2)]
    for each in given or range(2, d + 1):
        if count_qudits(d, each) and count_qudits(size, each):
            return each
    base = f"levels = {levels}" if given else "one number of levels"
    raise ValueError(
        f"The operators' dimensions must both be powers of {base}, and above 1; got {size} by {d}."
    )
