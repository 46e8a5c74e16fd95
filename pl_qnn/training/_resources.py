"""Counting what a training step would send, by making its circuits and sending none."""

from typing import Any

from pl_qnn._checks import check_integer
from pl_qnn.backends import CountingRunner
from pl_qnn.training._loop import check_optimizer
from pl_qnn.training._model import Model
from pl_qnn.training._objective import Objective
from pl_qnn.training._step_cost import Resources, count_step
from pl_qnn.training._train import check_model


def resources(
    model: Model,
    n_samples: int,
    *,
    device: Any = None,
    shots: int | None = None,
    optimizer: Any = None,
    loss: Any = None,
    like: tuple[Any, Any] | None = None,
) -> Resources:
    """Count the wires, gates, circuits, shots and jobs of one training step. Nothing is sent.

    A run of ``k`` steps costs ``k`` times this, and one more measurement of the loss.

    Parameters
    ----------
    model : DissipativeNetwork or QDNN
        The model to be trained.
    n_samples : int
        The number of samples in the step's batch.
    device, shots, optimizer, loss
        As in :func:`train`. With no device, the circuits are those for ``lightning.qubit``.
    like : (X, Y), optional
        A few of your own samples. By default states are taken to be entangled kets: product states
        take fewer gates, and density matrices take more wires or more circuits.

    Returns
    -------
    Resources

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([2, 2], perceptron="shallow")
    >>> cost = qnn.resources(net, 10, device="lightning.qubit", shots=1000)
    >>> cost.wires, cost.circuits, cost.shots, cost.jobs
    (4, 490, 490000, 2)
    """
    extra = check_optimizer(optimizer, deterministic=True)._losses_per_step or 0
    n_samples = check_integer("n_samples", n_samples)
    counter = CountingRunner(device, shots)
    X, Y = check_model(model)._stand_in_data(loss) if like is None else like
    objective = Objective.checked(model, X, Y, None, loss, counter)
    return count_step(objective, n_samples, 1 + extra, gradient=not extra)
