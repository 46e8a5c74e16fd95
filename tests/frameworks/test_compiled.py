"""Under ``jax.jit`` XLA calls the kernels itself, and calls back into Python only if it must."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pennylane as qml
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.qnodes import MEASUREMENTS, PIECES, WIRES

import pl_qnn as qnn
from pl_qnn.simulators._statevector import _in_jax, _simulator, _xla_targets

pytestmark = [
    pytest.mark.frameworks,
    pytest.mark.usefixtures("double_precision"),
    pytest.mark.filterwarnings("ignore::numpy.exceptions.ComplexWarning"),
]


def scrambled(function):
    """The value and the gradients of a fixed random function of the results."""

    def loss(*arguments):
        rng, total = np.random.default_rng(0), 0.0
        for result in jax.tree.leaves(function(*arguments)):
            weights = rng.normal(size=(2, *result.shape))
            total += jnp.sum(weights[0] * result.real + weights[1] * result.imag**2)
        return total

    return lambda *arguments: jax.value_and_grad(loss, range(len(arguments)))(*arguments)


def assert_compiled(function, *arguments, like=None, calls_back=False, atol=1e-10):
    """Jitted, it equals ``like`` or itself without ``jit``, which runs in Python."""
    lowered = jax.jit(scrambled(function)).lower(*arguments)
    assert ("callback" in lowered.as_text()) == calls_back
    found, expected = lowered.compile()(*arguments), scrambled(like or function)(*arguments)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=atol)


def qnodes(circuit, **options):
    devices = qml.device("qnn.batch", **options), qml.device("default.qubit")
    return [qml.QNode(circuit, device) for device in devices]


def layered(x, w):
    wires = range(w.shape[1])
    qml.AngleEmbedding(x, wires)
    qml.StronglyEntanglingLayers(w, wires)
    return qml.expval(qml.Z(0)), qml.probs([1, 0])


@settings(max_examples=8)
@given(
    pieces=st.lists(st.sampled_from(PIECES), max_size=5),
    measurements=st.lists(st.sampled_from(MEASUREMENTS), min_size=1, max_size=3),
    batch=st.sampled_from([(), (1,), (9,)]),
)
@example(pieces=PIECES, measurements=MEASUREMENTS, batch=(5,))
def test_random_qnodes_need_no_python(pieces, measurements, batch):
    @qml.qnode(qml.device("qnn.batch", wires=WIRES))
    def circuit(inputs, weights):
        for piece in [PIECES[0], *pieces]:
            piece(inputs, weights)
        return [measurement() for measurement in measurements]

    rng = np.random.default_rng(len(pieces))
    assert_compiled(circuit, jnp.array(rng.normal(size=(*batch, 3))), rng.normal(size=(2, 3, 3)))


def pooling(x, w):
    qml.AngleEmbedding(x, range(2))
    qml.cond(qml.measure(1), qml.U3)(*w, wires=0)
    return qml.probs([0])


def complex_ket(x, w):
    ket = x * jnp.exp(1j * w[:2])
    qml.StatePrep(ket / jnp.linalg.norm(ket), 1)
    qml.CNOT([1, 0])
    qml.RY(w[2], 1)
    return qml.expval(qml.X(1) @ qml.Y(0)), qml.expval(qml.Z(1))


def projected(x, w):
    qml.AngleEmbedding(x, range(2))
    qml.QubitUnitary(np.array([[1, 0.5], [0, 0.5]]), 0)
    qml.CRX(w[0], [0, 1])
    return qml.expval(qml.Hermitian(np.diag([1.0, -2.0]), 1))


def supplied_matrix(x, w):
    qml.RY(x[0], 0)
    qml.QubitUnitary(qml.IsingXX.compute_matrix(w[0] * x[1]), [0, 1])
    return qml.expval(qml.Z(1))


def entropy(x, w):
    qml.RY(x[0], 0)
    qml.CRY(w[0], [0, 1])
    return qml.vn_entropy([0])


@pytest.mark.parametrize("circuit", [pooling, complex_ket, projected, supplied_matrix, entropy])
def test_circuits_under_vmap_match_default_qubit(circuit, rng):
    ours, theirs = (jax.vmap(each, (0, None)) for each in qnodes(circuit))
    arguments = jnp.array(rng.normal(size=(5, 2))), jnp.array(rng.normal(size=3))
    assert_compiled(ours, *arguments, like=theirs, calls_back=circuit in (supplied_matrix, entropy))


def test_an_ensemble_inside_a_scan(rng):
    def trained(qnode):
        predict = jax.vmap(jax.vmap(lambda x, w: qnode(x, w)[0], (0, None)), (None, 0))
        gradient = jax.grad(lambda w, x: jnp.sum(predict(x, w) ** 2))
        return jax.jit(lambda x, w: jax.lax.scan(lambda w, x: (w - gradient(w, x), None), w, x)[0])

    ours, theirs = map(trained, qnodes(layered))
    arguments = rng.normal(size=(3, 5, 2)), rng.normal(size=(2, 1, 2, 3))
    assert "callback" not in ours.lower(*arguments).as_text()
    np.testing.assert_allclose(ours(*arguments), theirs(*arguments), atol=1e-9)


def test_threads_share_one_compiled_function(rng):
    qnode, weights = qnodes(layered)[0], rng.normal(size=(2, 5, 3))
    step = jax.jit(jax.grad(lambda w, x: qnode(x, w)[0].sum()))
    batches = list(rng.normal(size=(200, 30, 5)))
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda x: np.array(step(weights, x)), batches))
    np.testing.assert_array_equal(found, [step(weights, x) for x in batches])


def test_a_batch_in_several_calls_and_in_several_chunks(rng, monkeypatch):
    qnode, arguments = qnodes(layered)[0], (rng.normal(size=(21, 3)), rng.normal(size=(1, 3, 3)))
    monkeypatch.setattr(_in_jax, "count_repaid", lambda n_blocks, flops: 4)
    assert_compiled(qnode, *arguments)
    monkeypatch.setattr(_simulator, "CHUNK_BYTES", 1)
    assert_compiled(qnode, *arguments, calls_back=True)


def test_light_cones_need_no_python(rng):
    @qml.qnode(qml.device("qnn.batch"))
    def wide(x, w):
        qml.AngleEmbedding(x, range(30))
        for wire in range(29):
            qml.IsingZZ(w[wire], [wire, wire + 1])
        return qml.expval(qml.X(3) + 2 * qml.Y(20) + 1), qml.var(qml.X(7))

    assert_compiled(wide, rng.normal(size=(3, 30)), rng.normal(size=29))


def test_single_precision_arrays_are_simulated_in_double(rng):
    jax.config.update("jax_enable_x64", False)
    arguments = jnp.array(rng.normal(size=(5, 3))), jnp.array(rng.normal(size=(2, 3, 3)))
    assert_compiled(qnodes(layered)[0], *arguments, atol=2e-6)
    assert not jax.config.jax_enable_x64


def test_single_precision_kernels(rng):
    single, double = qnodes(layered, c_dtype=np.complex64)
    arguments = jnp.array(rng.normal(size=(11, 3))), jnp.array(rng.normal(size=(2, 3, 3)))
    assert "float32x" in jax.jit(single).lower(*arguments).as_text()
    assert_compiled(single, *arguments, like=double, atol=1e-5)


def test_a_tracker_counts_compiled_sweeps(rng):
    qnode, x = qnodes(layered)[0], rng.normal(size=(2, 2))
    step = jax.jit(jax.grad(lambda w: qnode(x, w)[0].sum()))
    with qml.Tracker(qnode.device) as tracker:
        for _ in range(3):
            step(jnp.ones((1, 2, 3))).block_until_ready()
    assert tracker.totals["vjps"] == 3


def smooth(x, weights, wires):
    qml.RY(np.sin(x[0]) * weights[0] + x[1] ** 2 / 3, wires[0])
    qml.CRX(np.tanh(weights[1] * weights[0]), wires)


def cleaned(x, wires):
    qml.RY(np.nan_to_num(np.log(x[0])), wires[0])


def branching(x, wires):
    qml.RY(x[0], wires[0]) if x[1] > 0 else qml.RX(x[0], wires[1])


def hybrid(activation):
    layers = qnn.Dense(2, 3, activation=activation), qnn.QuantumLayer(3, 3, observables="XZ")
    return qnn.QDNN([*layers, qnn.Dense(6, 2)])


@pytest.mark.filterwarnings("ignore:The encoder cannot be traced", "ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("make", "calls_back"),
    [
        *((lambda name=name: hybrid(name), False) for name in ("relu", "sigmoid", "tanh", None)),
        (lambda: qnn.QuantumLayer(2, 2, circuit=smooth, weight_shape=2), False),
        (lambda: qnn.QuantumLayer(3, 2, observables=qml.probs([2, 0])), False),
        (lambda: qnn.QuantumLayer(2, 2, encoder=cleaned), True),
        (lambda: qnn.QuantumLayer(2, 2, encoder=branching), True),
        (lambda: qnn.QDNN([hybrid(None), qnn.FunctionLayer(lambda x: 2 * x, [], 2, 2)]), True),
    ],
)
def test_models_compile_where_their_functions_allow(make, calls_back, rng):
    function = qnn.to_jax(make())
    assert_compiled(function, function.parameters, rng.normal(size=(6, 2)), calls_back=calls_back)


@pytest.mark.parametrize(
    "device",
    [
        "lightning.qubit",
        qnn.Backend(None, gradient="finite-diff", finite_step=0.5),
        qnn.Backend(
            None,
            noise_model=qml.NoiseModel(
                {qml.noise.op_eq(qml.RX): qml.noise.partial_wires(qml.BitFlip, 0.2)}
            ),
        ),
    ],
)
def test_a_backend_s_options_are_obeyed_under_jit(device, rng):
    function = qnn.to_jax(qnn.QuantumLayer(2, 2, random_state=0), device=device)
    assert_compiled(function, function.parameters, rng.normal(size=(3, 2)), calls_back=True)


def test_an_unknown_layout_of_xla_s_structures_means_a_callback(rng, monkeypatch):
    header = Path(jax.ffi.include_dir(), "xla/ffi/api/c_api.h").read_text()
    assert _xla_targets.version_if_known(header) is not None
    changed = header.replace("  int64_t rank;", "  int64_t flags;\n  int64_t rank;")
    monkeypatch.setattr(
        _xla_targets, "_known_version", lambda: _xla_targets.version_if_known(changed)
    )
    arguments = rng.normal(size=(3, 2)), rng.normal(size=(1, 2, 3))
    assert_compiled(qnodes(layered)[0], *arguments, calls_back=True)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_compiled_model_refuses_what_is_not_finite(bad):
    function = qnn.to_jax(hybrid("tanh"))
    parameters, X = function.parameters, jnp.ones((2, 2))
    for compiled in jax.jit(function), jax.jit(jax.grad(lambda *both: function(*both).sum())):
        for arguments in (
            (parameters, X.at[1, 0].set(bad)),
            ([bad * parameters[0], *parameters[1:]], X),
        ):
            with pytest.raises(Exception, match="must be finite"):
                jax.block_until_ready(compiled(*arguments))


def test_jax_s_strict_modes_apply_to_the_user_s_code_only(rng):
    function, x, w = qnn.to_jax(hybrid("tanh")), rng.normal(size=(3, 2)), np.ones((1, 2, 3))
    expected = function(function.parameters, x), qnodes(layered)[0](x, w)[1]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        found = jax.jit(function)(function.parameters, x), jax.jit(qnodes(layered)[0])(x, w)[1]
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
