"""Counting what a training step would send, by making its circuits and sending none."""

from dataclasses import dataclass
from typing import Any

from pl_qnn._checks import check_integer
from pl_qnn.backends._counter import Counter
from pl_qnn.training._loop import check_optimizer
from pl_qnn.training._train import check_model


@dataclass(frozen=True)
class Resources:
    """What one training step sends to a device, as ``qml.Tracker`` would count it.

    Attributes
    ----------
    wires : int
        Of the widest circuit.
    gates : int
        In all circuits together, as PennyLane hands them to the device. A provider's compiler
        breaks a dense perceptron up further.
    circuits : int
    shots : int
        In all circuits together; 0 if results are exact.
    """

    wires: int
    gates: int
    circuits: int
    shots: int


def resources(
    model: Any,
    n_samples: int,
    *,
    device: Any = None,
    shots: int | None = None,
    optimizer: Any = None,
    loss: Any = None,
    like: tuple[Any, Any] | None = None,
) -> Resources:
    """Count the wires, gates, circuits and shots of one training step. Nothing is sent.

    A run of ``k`` steps costs ``k`` times this, and one more measurement of the loss.

    Parameters
    ----------
    model : DissipativeNetwork or QDNN
    n_samples : int
        In the step's batch.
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
    >>> cost.wires, cost.circuits, cost.shots
    (4, 490, 490000)
    """
    if optimizer is not None:
        check_optimizer(optimizer, deterministic=True)
    n_samples = check_integer("n_samples", n_samples)
    counter = Counter(device, shots)
    X, Y = check_model(model)._stand_in_data(loss) if like is None else like
    objective = model._objective(X, Y, None, loss, counter)

    _, gradients = objective.evaluate(model.parameters, None)
    probes = (optimizer and optimizer._probes) or objective.probes_per_gradient
    if probes is None:
        gradients()
    repeats, counted = (1 + (probes or 0)) * n_samples, len(objective.samples.weights)
    gates, circuits, total_shots = (total * repeats // counted for total in counter.totals)
    return Resources(counter.wires, gates, circuits, total_shots)
