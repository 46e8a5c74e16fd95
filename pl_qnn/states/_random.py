"""Random unitaries and states."""

import numpy as np

from pl_qnn._checks import RandomState, check_integer, check_random_state
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.states._algebra import dagger, name_qudits


def random_unitary(
    n_qubits: int, random_state: RandomState = None, *, levels: int = 2
) -> np.ndarray:
    """Draw a unitary from the Haar measure.

    Parameters
    ----------
    n_qubits : int
    random_state : int, Generator or RandomState, optional
    levels : int, default 2
        The number of levels of each qudit: 2 for qubits, and 3 for qutrits.

    Returns
    -------
    ndarray of shape (d, d)
        With ``d = levels**n_qubits``.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.random_unitary(2, random_state=0).shape
    (4, 4)
    """
    dimension = check_integer("levels", levels, minimum=2) ** check_integer("n_qubits", n_qubits)
    what = f"A random unitary on {name_qudits(n_qubits, levels)}"
    require_memory(4 * COMPLEX_BYTES * dimension**2, what)
    unitary, triangle = np.linalg.qr(_gaussian((dimension, dimension), random_state))
    diagonal = triangle.diagonal()
    return unitary * (diagonal / np.abs(diagonal))  # QR's own phases would bias the draw


def random_states(
    n_states: int,
    n_qubits: int,
    mixed: bool = False,
    random_state: RandomState = None,
    *,
    levels: int = 2,
) -> np.ndarray:
    """Draw kets from the Haar measure, or density matrices from the Hilbert-Schmidt measure.

    Parameters
    ----------
    n_states, n_qubits : int
    mixed : bool, default False
        Whether to draw full-rank density matrices.
    random_state : int, Generator or RandomState, optional
    levels : int, default 2
        The number of levels of each qudit: 2 for qubits, and 3 for qutrits.

    Returns
    -------
    ndarray of shape (n_states, d) or (n_states, d, d)
        With ``d = levels**n_qubits``.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.random_states(10, 2, mixed=True, random_state=0).shape
    (10, 4, 4)
    """
    n_states = check_integer("n_states", n_states)
    dimension = check_integer("levels", levels, minimum=2) ** check_integer("n_qubits", n_qubits)
    if not isinstance(mixed, bool | np.bool_):
        raise TypeError(f"mixed must be True or False; got {mixed!r}. A seed is random_state=.")
    rank = dimension if mixed else 1
    what = f"{n_states} states of {name_qudits(n_qubits, levels)}"
    require_memory(3 * COMPLEX_BYTES * n_states * dimension * rank, what)
    factors = _gaussian((n_states, dimension, rank), random_state)
    factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
    return factors @ dagger(factors) if mixed else factors[:, :, 0]


def _gaussian(shape: tuple[int, ...], random_state: RandomState) -> np.ndarray:
    return check_random_state(random_state).standard_normal((*shape, 2)).view(complex)[..., 0]
