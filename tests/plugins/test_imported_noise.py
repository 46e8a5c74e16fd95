import numpy as np
import pennylane as qml
import pytest
from support.networks import gate_task
from support.noise import backends

import pl_qnn as qnn

pytestmark = pytest.mark.plugins


def test_a_chips_imported_noise_reaches_both_families():
    noise = pytest.importorskip("qiskit_aer.noise")
    chip = pytest.importorskip("qiskit_ibm_runtime.fake_provider").FakeManilaV2()
    model = qml.from_qiskit_noise(noise.NoiseModel.from_backend(chip, readout_error=False))
    net = qnn.DissipativeNetwork([2, 2], perceptron="shallow", random_state=0)
    for call, inputs in [
        (net.probabilities, gate_task(1, 2, seed=0)[0]),
        (qnn.QuantumLayer(3, 2, depth=0, random_state=0), [0.3, -0.5]),
    ]:
        ours, sent = (call(inputs, device=backend) for backend in backends(model))
        np.testing.assert_allclose(ours, sent, rtol=0, atol=1e-10)
        assert 1e-3 < abs(ours - call(inputs)).max() < 0.2
