"""From a channel's Kraus operators to a network that is this channel, and back."""

from typing import Any

import numpy as np

from pl_qnn._checks import check_array, check_integer, is_qobj
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.states import TOLERANCE, count_qudits, dagger, spectrum, unitary_with_columns

_NEGLIGIBLE = 1e-14  # an operator whose norm is below this share of the largest is rounding noise


def kraus_of(choi: np.ndarray, d: int) -> np.ndarray:
    """The fewest Kraus operators of a channel on inputs of dimension ``d``, the largest first."""
    (values,), (vectors,) = spectrum(choi[None])
    scaled = (vectors * np.sqrt(d * values)).T[values > 0][::-1]
    return np.ascontiguousarray(scaled.reshape(len(scaled), d, -1).swapaxes(1, 2))


def dilate(operators: Any, levels: int | None) -> dict[str, Any]:
    r"""The arguments of a network that is the channel (Beer et al., Appendix C).

    Its first perceptron is Stinespring's dilation of the Kraus operators :math:`K_k`:

    .. math:: U |\psi\rangle |0\rangle = \sum_k |k\rangle \otimes K_k |\psi\rangle.

    The index :math:`k` is written to the inputs, which the layer discards. If they are too few for
    it, a hidden layer holds the rest, and a layer of swaps discards that too.
    """
    kraus = _checked(operators)
    count, size, d = kraus.shape
    levels = _levels(d, size, levels)
    a, b = (count_qudits(each, levels) or 0 for each in (d, size))
    extra = next(extra for extra in range(b + 1) if count <= d * levels**extra)
    whole = d * levels**extra * size
    require_memory(5 * COMPLEX_BYTES * whole**2, f"A perceptron of dimension {whole}")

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


def _checked(operators: Any) -> np.ndarray:
    """The fewest operators of the same channel, repaired if they are within the tolerance."""
    kraus = check_array("operators", operators).astype(complex)
    if kraus.ndim != 3 or not kraus.size:
        advice = " Pass one operator as [K]." if kraus.ndim == 2 or is_qobj(operators) else ""
        raise ValueError(f"operators must have shape (k, d_out, d_in); got {kraus.shape}.{advice}")
    _, size, d = kraus.shape
    stacked = kraus.reshape(-1, d)
    error = np.abs(dagger(stacked) @ stacked - np.eye(d)).max()
    if error > TOLERANCE:
        raise ValueError(
            "operators must be the Kraus operators of a channel, for which the sum of K† K is the "
            f"identity; it is {error:.3g} away."
        )
    _, norms, directions = np.linalg.svd(kraus.reshape(len(kraus), -1), full_matrices=False)
    fewest = (norms[:, None] * directions)[norms > _NEGLIGIBLE * norms[0]]
    left, _, right = np.linalg.svd(fewest.reshape(-1, d), full_matrices=False)
    return (left @ right).reshape(-1, size, d)


def _levels(d: int, size: int, levels: int | None) -> int:
    given = [] if levels is None else [check_integer("levels", levels, minimum=2)]
    for each in given or range(2, d + 1):
        if count_qudits(d, each) and count_qudits(size, each):
            return each
    base = f"levels = {levels}" if given else "one number of levels"
    raise ValueError(
        f"The operators' dimensions must both be powers of {base}, and above 1; got {size} by {d}."
    )
