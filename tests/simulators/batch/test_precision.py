"""Single precision agrees with double, and says where it is not used."""

import pickle

import numpy as np
import pennylane as qml
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pennylane import numpy as pnp
from sklearn.datasets import load_iris
from support.qnodes import MEASUREMENTS, PIECES, WIRES

import pl_qnn as qnn

# They compile a second set of kernels, which the default suite has no time for.
pytestmark = [
    pytest.mark.conformance,
    pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning"),
    pytest.mark.filterwarnings("error:Single precision"),
]

SINGLE = qnn.Backend(None, precision="single")


def both_precisions(circuit, *arguments, wires=None):
    """The results and a gradient as one vector, in single and in double precision."""
    found = []
    for c_dtype in np.complex64, np.complex128:
        qnode = qml.QNode(circuit, qml.device("qnn.batch", wires=wires, c_dtype=c_dtype))

        def loss(*arguments, qnode=qnode):
            parts = [pnp.sum(pnp.real(each) ** 2 + pnp.imag(each)) for each in qnode(*arguments)]
            return sum(parts) + 0 * sum(map(pnp.sum, arguments))

        gradients = qml.grad(loss, argnums=list(range(len(arguments))))(*arguments)
        found.append(np.concatenate([*qnode(*arguments), *gradients], axis=None))
    return found


@settings(max_examples=15)
@given(
    pieces=st.lists(st.sampled_from(PIECES), max_size=6),
    measurements=st.lists(st.sampled_from(MEASUREMENTS), min_size=1, max_size=3),
    n_rows=st.sampled_from([1, 8, 9]),
)
@example(pieces=PIECES, measurements=MEASUREMENTS, n_rows=17)
def test_random_qnodes(pieces, measurements, n_rows):
    def circuit(inputs, weights):
        for piece in [PIECES[0], *pieces]:
            piece(inputs, weights)
        return [measurement() for measurement in measurements]

    rng = np.random.default_rng(len(pieces))
    arguments = rng.normal(size=(n_rows, 3)), rng.normal(size=(2, 3, 3))
    single, double = both_precisions(circuit, *arguments, wires=WIRES)
    np.testing.assert_allclose(single, double, rtol=0, atol=1e-4)


@pytest.mark.parametrize("angle", [0.0, np.pi, np.pi + 1e-6, 3 * np.pi, 15.9, 1234.567, 1e9 + 0.3])
def test_half_turns_and_large_angles(angle):
    def circuit(x):
        for _ in range(12):
            for wire in range(4):
                qml.RY(x[:, wire], wire)
            for wire in range(3):
                qml.CNOT([wire, wire + 1])
        return [qml.expval(qml.Z(3)), qml.expval(qml.X(0))]

    angles = np.array([[angle] * 4, [angle, 0.3, angle, -angle]])
    np.testing.assert_allclose(*both_precisions(circuit, angles), rtol=0, atol=1e-4)


@pytest.mark.parametrize(("n_qubits", "factor"), [(4, 1e-60), (4, 1e60), (12, 1), (16, 1)])
def test_a_layer_s_gradients_at_any_scale_of_the_loss(n_qubits, factor, rng):
    ansatz = {"ansatz": qml.StronglyEntanglingLayers, "weight_shape": (3, n_qubits, 3)}
    layer = qnn.QuantumLayer(n_qubits, n_qubits, **ansatz, random_state=0)
    X, Y = rng.normal(size=(2, 9, n_qubits))
    (_, (single, _)), (_, (double, _)) = (
        qnn.value_and_grad(
            layer, X, Y, loss=lambda out, y: factor * ((out - y) ** 2).sum(axis=-1), device=device
        )
        for device in (SINGLE, None)
    )
    assert single.dtype == np.float64
    assert 1e-10 < abs(single - double).max() / abs(double).max() < 1e-4


@pytest.mark.parametrize(
    ("options", "shots", "atol"),
    [({"gradient": "finite-diff"}, None, 5e-3), ({}, 10**8, 2e-3), ({}, 40, 0.5)],
)
def test_measured_gradients(options, shots, atol, rng):
    layer, (X, Y) = qnn.QuantumLayer(2, 2, random_state=0), rng.normal(size=(2, 11, 2))
    device = qnn.Backend(None, precision="single", **options)
    _, (found, _) = qnn.value_and_grad(layer, X, Y, device=device, shots=shots, random_state=0)
    np.testing.assert_allclose(found, qnn.value_and_grad(layer, X, Y)[1][0], atol=atol)


@pytest.mark.filterwarnings("error")
def test_an_estimator_fits_and_keeps_its_precision():
    X, y = load_iris(return_X_y=True)
    single = qnn.QDNNClassifier(device=SINGLE, random_state=0).fit(X, y)
    assert single.score(X, y) > 0.95
    assert pickle.loads(pickle.dumps(single)).device == SINGLE


def test_the_user_is_told_where_it_is_not_used():
    layer, noise = (
        qnn.QuantumLayer(1, 1),
        {qml.noise.op_eq(qml.RX): qml.noise.partial_wires(qml.BitFlip, 0.1)},
    )
    wide = qnn.QuantumLayer(17, 17, ansatz=qml.BasicEntanglerLayers, weight_shape=(2, 17))
    for model, options, reason in [
        (layer, {"device": "default.qubit"}, "default.qubit has its own"),
        (layer, {"device": None, "noise_model": qml.NoiseModel(noise)}, "noise"),
        (wide, {"device": None}, "beyond 16 qubits"),
    ]:
        with pytest.warns(UserWarning, match=reason):
            model(np.ones((1, model.n_inputs)), device=qnn.Backend(**options, precision="single"))
    with pytest.warns(UserWarning, match="dissipative networks"):
        qnn.DissipativeNetwork([1, 1]).probabilities([1, 0], device=SINGLE)
    device = qml.device("lightning.qubit", wires=1, c_dtype=np.complex64)
    layer([[0.5]], device=qnn.Backend(device, precision="single"))


def test_other_precisions_are_refused():
    with pytest.raises(ValueError, match=r"precision.*'double', 'single'"):
        qnn.Backend(None, precision="half")
    for c_dtype in np.float32, "half", None:
        with pytest.raises(TypeError, match=r"c_dtype must be np\.complex128 or np\.complex64"):
            qml.device("qnn.batch", c_dtype=c_dtype)


def test_a_model_s_qnode_obeys_or_warns():
    layer = qnn.QuantumLayer(2, 2, random_state=0)
    assert layer.qnode(device=SINGLE).device.c_dtype is np.complex64
    assert layer.qnode().device.c_dtype is np.complex128
    with pytest.warns(UserWarning, match="this QNode runs on"):
        qnn.DissipativeNetwork([1, 1]).qnode(device=SINGLE)
