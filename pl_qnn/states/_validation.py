"""Taking users' states and unitaries: repair what is nearly valid, refuse the rest."""

from typing import Any, NamedTuple

import numpy as np

from pl_qnn._checks import check_array, is_qobj
from pl_qnn._memory import chunks
from pl_qnn.states._algebra import count_qudits, dagger, name_qudits

TOLERANCE = 1e-3
_ROUNDING = 1e-13  # states this close to valid are left bit for bit as they came
_MULTIPLIED_OUT = 256  # the largest dimension at which U U† is cheap


class CheckedStates(NamedTuple):
    """Checked states, and whether they came as one ket without a sample axis."""

    states: np.ndarray
    single: bool

    def shaped(self, results: np.ndarray) -> Any:
        """Drop the sample axis of ``results`` if the states had none."""
        return results[0] if self.single else results


def check_states(
    name: str, value: Any, n_qubits: int | None = None, levels: int | None = 2
) -> CheckedStates:
    """Return kets ``(n, d)`` or density matrices ``(n, d, d)`` as valid complex128 states.

    Without ``n_qubits`` any number of qudits passes, and without ``levels`` any dimension.
    """
    array = check_array(name, value).astype(complex, copy=False)
    shape = array.shape
    single = array.ndim == 1 or (array.ndim == 2 and shape[1] == 1 and shape[0] > 1)
    if single:
        array = array.reshape(1, -1)
    elif is_qobj(value):  # an operator is one density matrix, whatever its rows look like
        array, single = array[None], True
    elif array.ndim == 3 and shape[2] == 1:
        array = array[:, :, 0]
    _check_shape(name, array, shape, n_qubits, levels)
    repair = _repair_kets if array.ndim == 2 else _repair_density_matrices
    states = np.empty(array.shape, complex)
    for chunk in chunks(len(array), 8 * array[0].nbytes):
        states[chunk] = repair(name, array[chunk], chunk.start)
    return CheckedStates(states, single)


def check_same_length(first: str, n_first: int, second: str, n_second: int) -> None:
    """Refuse two batches that do not pair up."""
    if n_first != n_second:
        raise ValueError(
            f"{first} and {second} must have as many samples; got {n_first} and {n_second}."
        )


def check_unitary(name: str, value: Any, dimension: int) -> np.ndarray:
    """Return ``value`` as a unitary matrix, repaired if it is within the tolerance."""
    matrix = check_array(name, value).astype(complex, copy=False)
    if matrix.shape != (dimension, dimension):
        raise ValueError(f"{name} must have shape ({dimension}, {dimension}); got {matrix.shape}.")
    if (
        dimension > _MULTIPLIED_OUT
    ):  # a matrix that is unitary to rounding shows it on a few vectors
        probes = np.exp(2j * np.pi * np.random.default_rng(0).random((dimension, 4)))
        if np.abs(dagger(dagger(matrix @ probes) @ matrix) - probes).max() < 10 * _ROUNDING:
            return matrix
    error = np.abs(matrix @ dagger(matrix) - np.eye(dimension)).max()
    if error > TOLERANCE:
        raise ValueError(f"{name} must be unitary; U U† is {error:.3g} away from the identity.")
    if error < 100 * _ROUNDING:  # long training drifts a little further than a state does
        return matrix
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _check_shape(
    name: str, array: np.ndarray, shape: tuple[int, ...], n_qubits: int | None, levels: int | None
) -> None:
    found = array.shape[-1] if array.ndim else 0
    if levels is None:
        size, fits, reason = "d", found > 1, "d of at least 2"
    elif n_qubits is None:
        base = "two" if levels == 2 else levels
        size, fits, reason = "d", bool(count_qudits(found, levels)), f"d a power of {base}"
    else:
        size, fits = str(levels**n_qubits), found == levels**n_qubits
        reason = name_qudits(n_qubits, levels)
    if not (fits and array.shape[1:] in ((found,), (found, found))):
        raise ValueError(
            f"{name} must be kets of shape (n, {size}) or density matrices of shape "
            f"(n, {size}, {size}), for {reason}; got shape {shape}."
        )
    if len(array) == 0:
        raise ValueError(f"{name} must hold at least one state; got shape {shape}.")


def _repair_kets(name: str, kets: np.ndarray, first_row: int) -> np.ndarray:
    norms = np.linalg.norm(kets, axis=1)
    errors = np.abs(norms - 1)
    if (errors > TOLERANCE).any():
        if _looks_like_density_matrix(kets):
            raise ValueError(
                f"{name} has shape {kets.shape}, which means {len(kets)} kets, but it looks like "
                f"one density matrix. Give it a sample axis: pass [{name}] or {name}[None]."
            )
        row = int(np.argmax(errors > TOLERANCE))
        raise ValueError(
            f"{name} row {first_row + row} must be a ket of norm 1; got norm {norms[row]:.6g}. "
            "Normalise it yourself if that is what you mean."
        )
    return kets / np.where(errors > _ROUNDING, norms, 1.0)[:, None]


def _looks_like_density_matrix(array: np.ndarray) -> bool:
    return bool(
        array.shape[0] == array.shape[1]
        and abs(np.trace(array) - 1) <= TOLERANCE
        and np.abs(array - dagger(array)).max() <= TOLERANCE
    )


def _repair_density_matrices(name: str, matrices: np.ndarray, first_row: int) -> np.ndarray:
    hermitian = (matrices + dagger(matrices)) / 2
    asymmetry = np.abs(matrices - dagger(matrices)).max(axis=(1, 2))
    traces = np.einsum("nii->n", hermitian).real
    lowest = np.linalg.eigvalsh(hermitian)[:, 0]
    faults = (
        (asymmetry, "be Hermitian; it differs from its conjugate transpose by", asymmetry),
        (np.abs(traces - 1), "have trace 1; got trace", traces),
        (-lowest, "be positive semidefinite; got the negative eigenvalue", lowest),
    )
    for errors, complaint, found in faults:
        if (errors > TOLERANCE).any():
            row = int(np.argmax(errors > TOLERANCE))
            raise ValueError(
                f"{name} row {first_row + row} is a density matrix and must {complaint} "
                f"{found[row]:.6g}."
            )
    off = np.max([errors for errors, _, _ in faults], axis=0) > _ROUNDING
    if off.any():
        values, vectors = np.linalg.eigh(hermitian[off])
        values = values.clip(min=0)
        values /= values.sum(axis=1, keepdims=True)
        hermitian[off] = (vectors * values[:, None, :]) @ dagger(vectors)
    return hermitian
