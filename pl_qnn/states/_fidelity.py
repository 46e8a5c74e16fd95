"""Uhlmann's fidelity and its gradient, exact on pure and rank-deficient states."""

from typing import Any

import numpy as np

from pl_qnn._memory import chunks
from pl_qnn.states._algebra import dagger, factor
from pl_qnn.states._validation import check_same_length, check_states

_SUPPORT = 1e-12  # singular values below this are rounding noise, outside the support


def fidelity(states: Any, targets: Any) -> np.ndarray:
    r"""The fidelity of each state :math:`\rho` with its target :math:`\tau`.

    .. math:: F(\rho, \tau) = \left(\operatorname{tr}\sqrt{\sqrt\tau\,\rho\,\sqrt\tau}\right)^2

    For a pure target :math:`|\phi\rangle` that is :math:`\langle\phi|\rho|\phi\rangle`.

    Parameters
    ----------
    states, targets : array of shape (n, d) or (n, d, d)
        Kets or density matrices, in any combination and of any dimension, so also of qutrits.

    Returns
    -------
    ndarray of shape (n,)
        A scalar if ``states`` is one 1-D ket.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.fidelity([[1, 0], [1, 0]], [[1, 0], [0.7071, 0.7071]]).round(6)
    array([1. , 0.5])
    """
    batch = check_states("states", states, levels=None)
    targets = check_states("targets", targets, levels=None).states
    if (d := batch.states.shape[1]) != targets.shape[1]:
        raise ValueError(
            f"targets must have the dimension of the states, {d}; got {targets.shape[1]}."
        )
    check_same_length("states", len(batch.states), "targets", len(targets))
    size = 8 * max(batch.states[0].nbytes, targets[0].nbytes)
    parts = [fidelities(batch.states[c], targets[c]) for c in chunks(len(targets), size)]
    return batch.shaped(np.concatenate(parts))


def fidelities(states: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """:func:`fidelity` of checked batches."""
    if states.ndim == 2 and targets.ndim == 3:
        states, targets = targets, states
    if targets.ndim == 3:
        roots = np.linalg.svd(dagger(factor(targets)) @ factor(states), compute_uv=False)
        values = roots.sum(axis=1) ** 2
    elif states.ndim == 3:
        values = np.einsum("ni,nij,nj->n", targets.conj(), states, targets).real
    else:
        values = np.abs(np.einsum("ni,ni->n", targets.conj(), states)) ** 2
    return values.clip(0.0, 1.0)


def fidelity_and_gradient(states: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r"""The fidelity with each target :math:`\tau = A A^\dagger`, and its gradient.

    .. math::

        \frac{\partial F}{\partial \rho} = \sqrt{F}\, A (A^\dagger \rho A)^{-1/2} A^\dagger

    The inverse is taken on the support. The roots come as singular values of ``A† B``, with
    ``state = B B†``, which keeps small ones accurate where eigenvalues of the product would not.
    """
    target_factors = factor(targets)
    left, roots, _ = np.linalg.svd(dagger(target_factors) @ factor(states), full_matrices=False)
    root_fidelity = roots.sum(axis=1, keepdims=True)
    scales = np.divide(root_fidelity, roots, out=np.zeros_like(roots), where=roots > _SUPPORT)
    basis = target_factors @ left
    return root_fidelity[:, 0] ** 2, (basis * scales[:, None, :]) @ dagger(basis)
