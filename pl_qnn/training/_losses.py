"""Losses: one value per sample, and its gradient with respect to that sample's output."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.special import expit, log_softmax

from pl_qnn._checks import check_option
from pl_qnn.autodiff import vjp_of_users_function
from pl_qnn.states import as_density, dagger, fidelity_and_gradient, overlap
from pl_qnn.storage import Described, attempt, probe_numbers, register

Reads: TypeAlias = Literal["states", "vectors"]
Evaluated: TypeAlias = tuple[np.ndarray, np.ndarray]

_PROBED_NUMBERS = 2**16  # in the outputs on which a loss is probed
_LEAST_PROBABILITY = 1e-12  # near the rounding error of a simulation


@dataclass(frozen=True)
class Loss:
    """``evaluate(outputs, targets)`` gives values ``(n,)`` and gradients shaped like the outputs.

    A loss that reads "states" gets density matrices, and its gradient is the Hermitian ``B`` with
    ``d value = tr(B d output)``. One that reads "vectors" gets real rows: a QDNN's outputs, or a
    dissipative network's output probabilities. With ``takes_batch`` there is one value in all.
    With ``takes_classes`` each target is a distribution over the outputs, or the label of one.
    """

    name: str
    reads: Reads
    evaluate: Callable[[np.ndarray, np.ndarray], Evaluated]
    takes_batch: bool = False
    takes_classes: bool = False


@register("BatchLoss")
@dataclass(frozen=True)
class BatchLoss(Described):
    """A loss that relates samples to each other. It goes wherever ``loss=`` does.

    A plain loss function may be given the samples in chunks, so it must treat each by itself.

    Parameters
    ----------
    function : function
        ``function(outputs, targets)``, written in ``autograd.numpy``. It gets all samples of a
        step, in the order of the data, and returns one real number.
    output : {None, "probabilities"}, default None
        ``"probabilities"`` gives it a dissipative network's output probabilities in place of
        density matrices. That also works with shots and on hardware.

    Examples
    --------
    >>> import autograd.numpy as anp
    >>> import pl_qnn as qnn
    >>> worst = qnn.BatchLoss(lambda outputs, targets: anp.max((outputs - targets) ** 2))
    >>> layer = qnn.Dense(1, 1).with_parameters([[[1]], [0]])
    >>> qnn.value_and_grad(layer, [[1], [2]], [0, 0], worst)[0]
    4.0
    """

    function: Callable[..., Any]
    _: KW_ONLY
    output: str | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"BatchLoss takes a function(outputs, targets); got {self.function!r}.")
        check_option("output", self.output, (None, "probabilities"))

    def _describe(self) -> dict[str, Any]:
        return {"loss": self.function, "output": self.output}

    @classmethod
    def _restore(cls, loss: Any, output: str | None) -> "BatchLoss":
        return cls(loss.function if isinstance(loss, cls) else loss, output=output)


def _infidelity(outputs: np.ndarray, targets: np.ndarray) -> Evaluated:
    if targets.ndim == 2:
        projectors = as_density(targets)
        return 1 - overlap(projectors, outputs), -projectors
    values, gradients = fidelity_and_gradient(outputs, targets)
    return 1 - values, -gradients


def _hilbert_schmidt(outputs: np.ndarray, targets: np.ndarray) -> Evaluated:
    difference = outputs - as_density(targets)
    return overlap(difference, difference), 2 * difference


def _squared_error(outputs: np.ndarray, targets: np.ndarray) -> Evaluated:
    difference = outputs - targets
    return np.einsum("nk,nk->n", difference, difference), 2 * difference


def _cross_entropy(logits: np.ndarray, targets: np.ndarray) -> Evaluated:
    logarithms = log_softmax(logits, axis=1)
    gradients = np.exp(logarithms) * targets.sum(axis=1, keepdims=True) - targets
    return -np.einsum("nk,nk->n", targets, logarithms), gradients


def _binary_cross_entropy(logits: np.ndarray, targets: np.ndarray) -> Evaluated:
    return (np.logaddexp(0, logits) - targets * logits).sum(axis=1), expit(logits) - targets


def cross_entropy_of_probabilities(
    probabilities: np.ndarray, targets: np.ndarray, floor: float = _LEAST_PROBABILITY
) -> Evaluated:
    """``-sum(targets * log(probabilities))``. Below ``floor`` the logarithm is its tangent."""
    raised = np.maximum(probabilities, floor)
    logarithms = np.log(raised) + (probabilities - raised) / floor
    return -np.einsum("nk,nk->n", targets, logarithms), -targets / raised


def one_hot(labels: np.ndarray, n_classes: int) -> np.ndarray:
    """The user's class labels as the rows that a cross-entropy takes."""
    rows = labels[:, None] == np.arange(n_classes)
    if not rows.any(axis=1).all():
        row = np.argmin(rows.any(axis=1))
        raise ValueError(
            f"Y must hold labels from 0 to {n_classes - 1}, or one-hot rows; "
            f"row {row} is {labels[row]:g}."
        )
    return rows.astype(float)


INFIDELITY = Loss("infidelity", "states", _infidelity)
HILBERT_SCHMIDT = Loss("hilbert_schmidt", "states", _hilbert_schmidt)
SQUARED_ERROR = Loss("squared_error", "vectors", _squared_error)
CROSS_ENTROPY = Loss("cross_entropy", "vectors", _cross_entropy, takes_classes=True)
BINARY_CROSS_ENTROPY = Loss("binary_cross_entropy", "vectors", _binary_cross_entropy)
OUTCOME_CROSS_ENTROPY = replace(CROSS_ENTROPY, evaluate=cross_entropy_of_probabilities)
BUILT_IN = (INFIDELITY, HILBERT_SCHMIDT, SQUARED_ERROR, CROSS_ENTROPY, OUTCOME_CROSS_ENTROPY)

_NAMED = {  # by what the model gives
    "states": (INFIDELITY, HILBERT_SCHMIDT, OUTCOME_CROSS_ENTROPY),
    "vectors": (SQUARED_ERROR, CROSS_ENTROPY),
}


def check_loss(loss: Any, default: Loss, shots: int | None = None) -> Loss:
    """The loss for the user's ``loss`` argument, on a model whose own loss is ``default``."""
    if loss is None:
        return default
    if isinstance(loss, Loss):
        return loss
    if isinstance(loss, BatchLoss):
        if loss.output and default.reads != "states":
            raise ValueError(f"BatchLoss(output={loss.output!r}) is for dissipative networks.")
        return _from_function(loss.function, "vectors" if loss.output else default.reads, True)
    if callable(loss):
        return _from_function(loss, default.reads, False)
    options = {option.name: option for option in _NAMED[default.reads]}
    named = options[check_option("loss, if not a function, for this model", loss, options)]
    if named is OUTCOME_CROSS_ENTROPY and shots:
        # An outcome that no shot showed is not impossible, and must not outweigh all the others.
        return replace(named, evaluate=partial(cross_entropy_of_probabilities, floor=1 / shots))
    return named


def probe_loss(loss: Loss, targets: np.ndarray, size: int) -> list[Any]:
    """What a loss gives for these targets on fixed outputs. A built-in one is known by its name."""
    if loss in BUILT_IN:
        return [loss.name]
    n_rows = _PROBED_NUMBERS // size ** (2 if loss.reads == "states" else 1)
    if not loss.takes_batch:
        targets = targets[:: -(-len(targets) // max(1, n_rows))]
    if loss.reads == "states":
        factors = (probe_numbers(len(targets), size, size, 2) - 0.5) @ [1, 1j]
        factors /= np.linalg.norm(factors, axis=(1, 2), keepdims=True)
        probes = [factors @ dagger(factors), as_density(_unit_rows(factors[:, :, 0]))]
    else:
        numbers = probe_numbers(len(targets), size)
        probes = [numbers / max(1, size), numbers, 8 * numbers - 4]
    return [attempt(lambda o: loss.evaluate(o, targets)[0], outputs) for outputs in probes]


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _from_function(function: Callable[..., Any], reads: Reads, takes_batch: bool) -> Loss:
    def evaluate(outputs: np.ndarray, targets: np.ndarray) -> Evaluated:
        values, pull_back = vjp_of_users_function(
            "loss(outputs, targets)", lambda a, b: function(*a, *b), [outputs], [targets]
        )
        shape = () if takes_batch else (len(outputs),)
        if np.shape(values) != shape or np.iscomplexobj(values):
            expected = (
                "one real number" if takes_batch else f"one real value per sample, shape {shape}"
            )
            hint = " For one number from all samples, use qnn.BatchLoss(loss)."
            raise ValueError(
                f"loss must return {expected}; got {np.asarray(values).dtype} of shape "
                f"{np.shape(values)}.{hint if shape and not np.ndim(values) else ''}"
            )
        (gradients,) = pull_back(np.ones(shape))
        if reads == "states":  # autograd's convention is d value = Re sum(gradient * d output)
            gradients = (gradients.conj() + gradients.swapaxes(1, 2)) / 2
        return values, gradients

    return Loss(
        getattr(function, "__name__", type(function).__name__), reads, evaluate, takes_batch
    )
