"""What a training step sends, counted by making its circuits, and the warning before a paid run."""

from dataclasses import dataclass, field
from math import ceil
from weakref import WeakSet

from pl_qnn._checks import warn
from pl_qnn.backends import CountingRunner, Runner
from pl_qnn.training._objective import Objective
from pl_qnn.training._optimizer import Optimizer

_SIMULATED_SLOPES = (
    "to train in simulation and then tune with Backend(device, gradient='simulator')"
)
_warned: WeakSet[Runner] = WeakSet()  # an estimator's trial fits share one runner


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


def count_step(objective: Objective, n_samples: int, n_losses: int, gradient: bool) -> Resources:
    """The cost of some losses on ``n_samples`` samples like the objective's, and of a gradient."""
    counter = objective.runner
    assert isinstance(counter, CountingRunner)
    _, gradients = objective.evaluate(objective.model.parameters, None)
    if gradient:
        gradients()
    counted = len(objective.samples.weights)
    costs = [
        counter.cost(each, ceil(each.n_tapes * n_samples / counted)) for each in counter.streams
    ]
    gates, circuits, shots, jobs = (n_losses * sum(c[i] for c in costs) for i in range(4))
    return Resources(counter.wires, gates, circuits, shots, jobs, counter.two_qubit_gates)


def warn_of_cost(
    objective: Objective,
    validation: Objective | None,
    optimizer: Optimizer,
    batch_size: int | None,
    n_steps: int,
) -> None:
    """Say what a run will send, if its device charges and nothing bounds the bill."""
    runner = objective.runner
    is_unbounded = runner.traits.pays_per_job and runner.backend.shot_budget is None
    if not is_unbounded or n_steps < 1 or runner in _warned:
        return
    _warned.add(runner)

    def count(of: Objective, n_samples: int, n_losses: int, gradient: bool) -> tuple[int, int]:
        counter = CountingRunner(runner.backend, runner.shots)
        counter.is_quiet = True  # the run itself warns of its circuits
        one = Objective(of.model, of.samples.part(slice(1)), of.loss, counter)
        cost = count_step(one, n_samples, n_losses, gradient)
        return cost.circuits, cost.shots

    n_rows, extra = batch_size or len(objective.samples.weights), optimizer._losses_per_step or 0
    parts = [count(objective, n_rows, 1 + extra, gradient=not extra)]
    last = [count(objective, n_rows, 1, gradient=False)]  # the loss after the last step
    if validation is not None:
        parts.append(count(validation, len(validation.samples.weights), 1, gradient=False))
        last.append(parts[-1])
    circuits, shots = map(sum, zip(*parts, strict=True))
    last_circuits, last_shots = map(sum, zip(*last, strict=True))
    cheaper = ["a smaller batch_size", "a smaller max_iter", "fewer shots"]
    if runner.backend.gradient != "simulator":
        cheaper = [_SIMULATED_SLOPES, *["optimizer=qnn.SPSA()"] * (not extra), *cheaper]
    warn(
        f"{runner.name} charges for its work. A step of this run sends {circuits:,} circuits with "
        f"{shots:,} shots in all, and the whole run of up to {n_steps:,} steps sends "
        f"{n_steps * circuits + last_circuits:,} circuits with {n_steps * shots + last_shots:,} "
        f"shots. Cheaper ways are {', '.join(cheaper[:-1])} and {cheaper[-1]}. A "
        "Backend(shot_budget=...) caps the run, and turns this warning off."
    )
