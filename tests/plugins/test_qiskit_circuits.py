"""Circuits from Qiskit as a layer's functions."""

import sys

import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn

library = pytest.importorskip("qiskit.circuit.library")
quantum_info = pytest.importorskip("qiskit.quantum_info")
pytestmark = pytest.mark.plugins


@pytest.mark.filterwarnings("ignore:.*cannot be traced")
def test_a_function_from_qiskit_prints_no_traceback(monkeypatch):
    ignored, ansatz = [], library.real_amplitudes(2, reps=1)
    monkeypatch.setattr(sys, "unraisablehook", ignored.append)
    layer = qnn.QuantumLayer(
        2, 2, encoder=qml.AngleEmbedding, ansatz=qml.from_qiskit(ansatz), weight_shape=4
    )
    state = quantum_info.Statevector(ansatz.assign_parameters(layer.parameters[0]))
    expected = state.expectation_value(quantum_info.SparsePauliOp("IZ")).real
    assert layer(np.zeros(2))[0] == pytest.approx(expected)
    assert not ignored
