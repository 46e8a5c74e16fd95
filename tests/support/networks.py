"""Random dissipative networks, and slow but plain ways to compute them."""

from itertools import pairwise

import numpy as np
import pennylane as qml
from hypothesis import strategies as st
from scipy.linalg import expm

import pl_qnn as qnn

seeds = st.integers(0, 2**32 - 1)


def _subsets(width, min_size):
    return st.lists(st.integers(0, width - 1), min_size=min_size, max_size=width, unique=True)


@st.composite
def networks(draw, max_width=3, max_layers=4, shortcuts=True, levels=2):
    widths = draw(st.lists(st.integers(1, max_width), min_size=2, max_size=max_layers))
    connections = draw(st.sampled_from([None, "listed", "listed", "local"]))
    if connections == "listed":
        connections = [
            draw(st.lists(st.tuples(_subsets(a, 0), _subsets(b, 1)), min_size=1, max_size=3))
            for a, b in pairwise(widths)
        ]
    cuts = [
        (draw(st.integers(0, target - 1)), target, draw(st.sampled_from([0.5, 0.2, 0.0, 1.0])))
        for target in range(1, len(widths))
        if shortcuts and draw(st.booleans())
    ]
    return qnn.DissipativeNetwork(
        widths,
        perceptron=draw(st.sampled_from(["dense", "shallow"])) if levels == 2 else "dense",
        levels=levels,
        connections=connections,
        shared=draw(st.booleans()),
        shortcuts=cuts,
        random_state=draw(seeds),
    )


def pairs(net, n, seed=0, mixed_inputs=False, mixed_targets=False):
    rng = np.random.default_rng(seed)
    return (
        qnn.random_states(n, net.widths[0], mixed_inputs, rng, levels=net.levels),
        qnn.random_states(n, net.widths[-1], mixed_targets, rng, levels=net.levels),
    )


def gate_task(n_pairs, n_qubits, seed, mixed=False):
    rng = np.random.default_rng(seed)
    gate = qnn.random_unitary(n_qubits, rng)
    inputs = qnn.random_states(n_pairs, n_qubits, mixed, rng)
    return inputs, (gate @ inputs @ gate.conj().T if mixed else inputs @ gate.T)


def density(state):
    return np.outer(state, state.conj()) if state.ndim == 1 else state


def _with_zeros(state, size):
    return np.kron(state, density(np.eye(size)[0]))


def _on_all_wires(matrix, wires, n_wires, levels):
    order = [*wires, *(wire for wire in range(n_wires) if wire not in wires)]
    full = np.kron(matrix, np.eye(levels ** (n_wires - len(wires))))
    axes = np.argsort(order)
    return (
        full.reshape([levels] * 2 * n_wires).transpose(*axes, *axes + n_wires).reshape(full.shape)
    )


def textbook_states(net, state):
    """The papers' definition: full matrices on two layers, and a partial trace."""
    states = [density(state)]
    shortcuts = {target: (source, p) for source, target, p in net.shortcuts}
    for index, (a, b) in enumerate(pairwise(net.widths)):
        d, size = net.levels**a, net.levels**b
        joint = _with_zeros(states[-1], size)
        for matrix, (reads, writes) in zip(
            net.unitaries[index], net.connections[index], strict=True
        ):
            full = _on_all_wires(matrix, [*reads, *(a + q for q in writes)], a + b, net.levels)
            joint = full @ joint @ full.conj().T
        output = np.einsum("kikj->ij", joint.reshape(d, size, d, size))
        if index + 1 in shortcuts:
            source, p = shortcuts[index + 1]
            padded = _with_zeros(states[source], max(1, size // len(states[source])))
            rest = len(padded) // size
            resized = np.einsum("ikjk->ij", padded.reshape(size, rest, size, rest))
            output = (1 - p) * output + p * resized
        states.append(output)
    return states


def textbook_output(net, state):
    return textbook_states(net, state)[-1]


def assert_gradients_match_differences(model, gradients, loss_of, rng, atol=1e-6):
    """Each parameter's gradient against a central difference along a random direction."""
    for index, (parameter, gradient) in enumerate(zip(model.parameters, gradients, strict=True)):
        assert gradient.shape == parameter.shape
        direction = rng.normal(size=parameter.shape)
        if parameter.dtype == complex:
            direction = direction + 1j * rng.normal(size=parameter.shape)
            direction -= direction.conj().T
            np.testing.assert_allclose(gradient, -gradient.conj().T, atol=1e-14)
        direction /= np.linalg.norm(direction) or 1
        sides = []
        for step in (1e-5, -1e-5):
            moved = model.parameters
            moved[index] = (
                expm(step * direction) @ parameter
                if parameter.dtype == complex
                else parameter + step * direction
            )
            sides.append(loss_of(model.with_parameters(moved)))
        slope = np.vdot(gradient, direction).real
        np.testing.assert_allclose(slope, (sides[0] - sides[1]) / 2e-5, atol=atol, rtol=0)


def assert_same_arrays(first, second, atol=0.0):
    for one, other in zip(first, second, strict=True):
        np.testing.assert_allclose(one, other, atol=atol, rtol=0)


def run_openqasm(text, n_wires):
    """An interpreter of the few instructions that the export uses."""
    gates = {"rx": qml.RX, "ry": qml.RY, "rz": qml.RZ, "cx": qml.CNOT}
    operations, measured = [], []
    for line in text.splitlines()[4:]:
        head, qubits = line.split()[:2]
        wires = [int(qubit.strip("q[];")) for qubit in qubits.split(",")]
        name, _, angle = head.rstrip(")").partition("(")
        if name == "measure":
            measured += wires
        elif name == "reset":
            operations.append(qml.ResetError(1.0, 0.0, wires))
        else:
            operations.append(gates[name](*([float(angle)] if angle else []), wires=wires))
    tape = qml.tape.QuantumScript(operations, [qml.probs(wires=measured)])
    return qml.execute([tape], qml.device("default.mixed", wires=n_wires, seed=0))[0]
