"""Running a circuit or a network in each setting of a tomography."""

from collections.abc import Iterator
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._checks import RandomState, check_integer, check_optional_integer, check_random_state
from pl_qnn.backends import Backend, Runner, TallyRunner
from pl_qnn.circuits import Circuit, Gate, Parameter
from pl_qnn.dissipative import DissipativeNetwork, PlainCircuit
from pl_qnn.execution import simulates
from pl_qnn.noise import Noiseless
from pl_qnn.simulators import Demand, cheapest, simulators
from pl_qnn.states import name_qudits
from pl_qnn.symbolic import Numbers
from pl_qnn.tomography._labels import ket_of, parts_of, rotation_of
from pl_qnn.tomography._validation import empty_table

# The polar and the azimuthal angle of each state on the Bloch sphere.
_ANGLES = {"Z+": (0, 0), "Z-": (np.pi, 0), "X+": (np.pi / 2, 0), "Y+": (np.pi / 2, np.pi / 2)}
_PREPARED, _AXES = list(_ANGLES), "ZXY"
_MAX_LETTERS = 30  # prepared and measured qubits, whose settings a 64-bit integer can number


class _Setting(NamedTuple):
    preparation: str
    basis: str

    def angles(self) -> list[float]:
        """Those of the rotations that :func:`_rotations` lists, before the channel and after."""
        before = [angle for part in parts_of(self.preparation) for angle in _ANGLES[part]]
        return before + [-angle for axis in self.basis for angle in _ANGLES[f"{axis}+"][::-1]]


def measure(
    f: Any, n_qubits: Any, device: Any, shots: Any, n_settings: Any, random_state: RandomState
) -> tuple[list[str], list[str], np.ndarray, np.ndarray | None]:
    """The arguments of ``Counts``."""
    n_qubits, shots = check_integer("n_qubits", n_qubits), check_integer("shots", shots)
    backend = device if isinstance(device, Backend) else Backend(device)
    # A call that is started again must ask its journal for the same circuits.
    rng = check_random_state(0 if random_state is None and backend.journal else random_state)
    network = _checked_network(f, n_qubits) if isinstance(f, DissipativeNetwork) else None
    circuits = [] if network else [_recorded(f, n_qubits)]
    operations = circuits[0].operations if circuits else []
    seed = None if random_state is None else rng
    runner = TallyRunner(_able_to_run(backend, operations), shots, seed)
    runner.require_levels(2)
    n_outputs = network.widths[-1] if network else n_qubits
    n_all = 4**n_qubits * 3**n_outputs
    n_settings = check_optional_integer("n_settings", n_settings) or n_all
    if n_settings > n_all:
        raise ValueError(f"n_settings must be at most {n_all:,}, which is all; got {n_settings:,}.")
    table = empty_table(n_settings, n_outputs)
    runner.require_shots(n_settings * shots)
    settings = _choose_settings(n_qubits, n_outputs, n_settings, rng)

    is_simulated = simulates(runner, unitary=False)
    if network and is_simulated and runner.noise is None:
        table += _draw(_probabilities_of_network(network, settings), shots, rng)
    else:
        if network:
            circuits = list(network._plain_circuits(runner.reset, runner.noise is not None))
        if is_simulated:
            chances = sum(each.weight * _simulated(each, settings, runner) for each in circuits)
            table += _draw(np.asarray(chances), shots, rng)
        else:
            _add_from_device(table, circuits, settings, runner, rng)
    return [s.preparation for s in settings], [s.basis for s in settings], table, runner.readout


def _checked_network(network: DissipativeNetwork, n_qubits: int) -> DissipativeNetwork:
    if (network.widths[0], network.levels) != (n_qubits, 2):
        raise ValueError(
            f"n_qubits is {n_qubits}, so the network must take {name_qudits(n_qubits, 2)}; it "
            f"takes {name_qudits(network.widths[0], network.levels)}."
        )
    return network


def _recorded(f: Any, n_qubits: int) -> PlainCircuit:
    if not callable(f) or isinstance(f, qml.QNode):
        raise TypeError(
            "f must be a function f(wires) that applies gates, such as qml.CNOT, or a "
            f"DissipativeNetwork; got {f!r}."
        )
    wires = list(range(n_qubits))
    tape = qml.tape.make_qscript(f)(list(wires))
    if tape.measurements:
        raise ValueError(f"f must only apply gates; it measures {tape.measurements[0]}.")
    if tape.batch_size is not None:
        raise ValueError("f must apply one circuit; its gates hold a batch of parameters.")
    if others := [w for w in tape.wires if not isinstance(w, Integral) or w < 0]:
        raise ValueError(f"f must use wires that count from 0; it uses {others[0]!r}.")
    (tape,), _ = qml.transforms.convert_to_numpy_parameters(tape)
    return PlainCircuit(1.0, tape.operations, wires, 1 + max([*wires, *tape.wires]))


def _able_to_run(backend: Backend, operations: list[Operator]) -> Backend:
    """Where no device is named, one of PennyLane's for what the usual choice cannot run."""
    has_channels = any(isinstance(op, qml.operation.Channel) for op in operations)
    branches = any(isinstance(op, qml.ops.MidMeasure) for op in operations)
    if backend.device is not None or not (branches or (has_channels and backend.mitigation)):
        return backend
    is_mixed = has_channels or backend.noise_model is not None
    return replace(backend, device="default.mixed" if is_mixed else "default.qubit")


def _choose_settings(
    n_inputs: int, n_outputs: int, n_settings: int, rng: np.random.Generator
) -> list[_Setting]:
    if n_inputs + n_outputs > _MAX_LETTERS:
        raise ValueError(f"No channel from {n_inputs} qubits to {n_outputs} can be fitted.")
    shape = [len(_PREPARED)] * n_inputs + [len(_AXES)] * n_outputs
    numbers = np.sort(rng.choice(np.prod(shape), n_settings, replace=False))
    return [
        _Setting(
            "".join(_PREPARED[i] for i in row[:n_inputs]), "".join(_AXES[i] for i in row[n_inputs:])
        )
        for row in np.transpose(np.unravel_index(numbers, shape))
    ]


def _rotations(n_inputs: int, outputs: list[int]) -> list[tuple[Any, int]]:
    """The gates that prepare each input, and those that turn each output's axis onto Z."""
    before = [(gate, wire) for wire in range(n_inputs) for gate in (qml.RY, qml.RZ)]
    return before + [(gate, wire) for wire in outputs for gate in (qml.RZ, qml.RY)]


def _draw(chances: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    chances = chances.clip(min=0)
    return rng.multinomial(shots, chances / chances.sum(axis=1, keepdims=True))


def _probabilities_of_network(network: DissipativeNetwork, settings: list[_Setting]) -> np.ndarray:
    labels = sorted({setting.preparation for setting in settings})
    outputs = dict(zip(labels, network([ket_of(label) for label in labels]), strict=True))
    rotations = {basis: rotation_of(basis) for basis in {setting.basis for setting in settings}}
    return np.array(
        [((rotations[b] @ outputs[p]) * rotations[b].conj()).real.sum(axis=1) for p, b in settings]
    )


@qml.QueuingManager.stop_recording()
def _simulated(plain: PlainCircuit, settings: list[_Setting], runner: Runner) -> np.ndarray:
    """The exact probabilities. All settings are rows of one circuit, which differ in its angles."""
    n_inputs, measurement = len(settings[0].preparation) // 2, qml.probs(wires=plain.outputs)
    operations = plain.operations
    misreading: list[Operator] = []
    if runner.noise is not None:
        with runner.one_pass():
            operations = runner.noise.noisy(operations)
            ((_, misreading),) = runner.noise.on_measurements([measurement])
    angle = Parameter((), is_complex=False, by_row=True, trained=False)
    turns = [Gate(gate(0.0, wire), (angle,)) for gate, wire in _rotations(n_inputs, plain.outputs)]
    gates = [*turns[: 2 * n_inputs], *map(Gate.fixed, operations), *turns[2 * n_inputs :]]
    circuit = Circuit([*gates, *map(Gate.fixed, misreading)], plain.n_wires, [measurement])
    # The simulators for noise take channels and discarded wires, and any fit is narrow enough.
    simulator = cheapest(simulators(), circuit, Demand(len(settings), noisy=True))
    angles = np.array([setting.angles() for setting in settings], float)
    parts = [
        simulator.simulate(circuit, Numbers(angles[chunk], np.empty(0))).results
        for chunk in simulator.chunks(circuit, len(angles), sampled=False)
    ]
    return np.concatenate(parts)


def _add_from_device(
    table: np.ndarray,
    circuits: list[PlainCircuit],
    settings: list[_Setting],
    runner: Runner,
    rng: np.random.Generator,
) -> None:
    """Each shot of a network with shortcuts draws its circuit."""
    runner.require_wires(max(circuit.n_wires for circuit in circuits))
    weights = np.array([[circuit.weight for circuit in circuits]] * len(settings))
    shots = _draw(weights, runner.shots or 0, rng)
    rows, paths = np.nonzero(shots)
    measurements = [[qml.probs(wires=circuit.outputs)] for circuit in circuits]

    def tapes() -> Iterator[QuantumScript]:
        for row, path in zip(rows, paths, strict=True):
            operations = _in_setting(circuits[path], settings[row], runner)
            yield QuantumScript(operations, measurements[path], int(shots[row, path]))

    with runner.one_call():
        for row, path, frequencies in zip(rows, paths, runner.stream(tapes()), strict=True):
            table[row] += np.rint(shots[row, path] * np.asarray(frequencies)).astype(int)


@qml.QueuingManager.stop_recording()
def _in_setting(plain: PlainCircuit, setting: _Setting, runner: Runner) -> list[Operator]:
    n_inputs = len(setting.preparation) // 2
    pairs = zip(_rotations(n_inputs, plain.outputs), setting.angles(), strict=True)
    turns = [gate(float(angle), wire) for (gate, wire), angle in pairs]
    before, after = turns[: 2 * n_inputs], turns[2 * n_inputs :]
    if runner.traits.optimises:  # or its compiler would merge the channel's gates with these
        fence = qml.Barrier(range(plain.n_wires))
        before, after = [*before, fence], [fence, *after]
    if runner.noise is not None:
        before, after = [Noiseless(before)], [Noiseless(after)]
    return [*before, *plain.operations, *after]
