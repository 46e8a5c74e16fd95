"""The one place that chooses how a model runs."""

from enum import Enum, auto

from pl_qnn.backends._runner import Runner

_DIFFERENTIATING_DEVICES = ("default.qubit", "default.mixed", "lightning.", "qnn.batch")
_PLAIN_MAKERS = ("builtins", "pennylane", "pennylane_lightning", "pl_qnn")  # builtins: a name


class Method(Enum):
    """How outputs and gradients are found."""

    SIMULATION = auto()  # our own simulator, exact, with a backward sweep for the gradient
    SIMULATED_MEASUREMENTS = auto()  # our own simulator plays the device, and draws its shots
    NOISY_SIMULATION = auto()  # these two again, on our simulator for noise models
    NOISY_SIMULATED_MEASUREMENTS = auto()
    DEVICE_GRADIENT = auto()  # a QNode, which the device differentiates
    MEASUREMENTS = auto()  # circuits sent to the device, and shifted ones for the gradient

    @property
    def is_simulated(self) -> bool:
        """Whether our own simulators do the work, so that no circuit is sent."""
        return self not in (Method.DEVICE_GRADIENT, Method.MEASUREMENTS)

    @property
    def sweeps(self) -> bool:
        """Whether they find the gradient by a backward sweep, which is cheap to repeat."""
        return self in (Method.SIMULATION, Method.NOISY_SIMULATION)


def choose_method(runner: Runner, *, unitary: bool, ours_is_fastest: bool = True) -> Method:
    """The method for one model on one runner.

    ``unitary`` is true for a plain circuit, and false for a model that discards qubits.
    ``ours_is_fastest`` is false for sizes at which Lightning beats our own simulator.
    """
    backend, shots = runner.backend, runner.shots
    if runner.dry or backend.mitigation:
        return Method.MEASUREMENTS
    sweeps = shots is None and backend.gradient in ("auto", "adjoint")
    if backend.device is None and backend.noise_model is not None:
        return Method.NOISY_SIMULATION if sweeps else Method.NOISY_SIMULATED_MEASUREMENTS
    # A device object gets real circuits, even one of "qnn.batch": its owner may be tracking them.
    is_ours = (
        ours_is_fastest if backend.device is None else unitary and backend.device == "qnn.batch"
    )
    if is_ours and backend.noise_model is None:
        if sweeps:
            return Method.SIMULATION
        if not unitary or (shots and backend.gradient != "finite-diff"):
            return Method.SIMULATED_MEASUREMENTS
    if unitary and backend.noise_model is None and _differentiates(runner):
        return Method.DEVICE_GRADIENT
    return Method.MEASUREMENTS


def _differentiates(runner: Runner) -> bool:
    """Whether to call a QNode that the device differentiates.

    Such a call goes around the runner's batches, retries and counting. So unless it is asked for,
    it is for the plain simulators only, and not for a subclass, which might fail as hardware does.
    """
    backend = runner.backend
    if runner.shots is not None or backend.gradient != "auto":
        return backend.gradient == "adjoint"
    is_plain = type(backend.device).__module__.partition(".")[0] in _PLAIN_MAKERS
    is_whole = backend.max_circuits is None
    return is_plain and is_whole and runner.name.startswith(_DIFFERENTIATING_DEVICES)
