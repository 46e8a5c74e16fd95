"""Counting what a training step would send, by making its circuits and sending none."""

from dataclasses import dataclass, field
from math import ceil
from typing import Any

from pl_qnn._checks import check_integer
from pl_qnn.backends import CountingRunner
from pl_qnn.training._loop import check_optimizer
from pl_qnn.training._model import Model
from pl_qnn.training._objective import Objective
from pl_qnn.training._train import check_model


@dataclass(frozen=True)
class Resources:
    """What one training step sends to a device, as ``qml.Tracker`` would count it.

    Attributes
    ----------
    wires : int
        The wires of the widest circuit.
    gates : int
        The gates of all circuits together, as PennyLane hands them to the device. A provider's
        compiler breaks a dense perceptron up further.
    circuits : int
        The number of circuits, with those of mitigation.
    shots : int
        The shots of all circuits together, or 0 if results are exact.
    jobs : int
        The submissions to the device: Sampler jobs at IBM, and tasks on Braket.
    two_qubit_gates : int
        The two-qubit gates of the largest circuit. On ``qiskit.remote`` they are counted after the
        transpiler. Elsewhere they are the CNOTs that the circuit needs if any two qubits can meet.

    Notes
    -----
    ``==`` compares the first four fields.
    """

    wires: int
    gates: int
    circuits: int
    shots: int
    jobs: int = field(default=0, compare=False)
    two_qubit_gates: int = field(default=0, compare=False)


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
    if optimizer is not None:
        check_optimizer(optimizer, deterministic=True)
    n_samples = check_integer("n_samples", n_samples)
    counter = CountingRunner(device, shots)
    X, Y = check_model(model)._stand_in_data(loss) if like is None else like
    objective = Objective.checked(model, X, Y, None, loss, counter)

    _, gradients = objective.evaluate(model.parameters, None)
    evaluations = 1 + ((optimizer and optimizer._losses_per_step) or 0)
    if evaluations == 1:
        gradients()
    counted = len(objective.samples.weights)
    costs = [
        counter.cost(each, ceil(each.n_tapes * n_samples / counted)) for each in counter.streams
    ]
    gates, circuits, total_shots, jobs = (evaluations * sum(c[i] for c in costs) for i in range(4))
    return Resources(counter.wires, gates, circuits, total_shots, jobs, counter.two_qubit_gates)
