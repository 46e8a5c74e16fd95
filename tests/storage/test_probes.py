"""A file knows a function by what it does, and takes no harm from damage or absurd sizes."""

import json
import math
import zipfile
from functools import partial

import autograd.numpy as anp
import numpy as np
import pennylane as qml
import pytest
from support.networks import assert_same_arrays

import pl_qnn as qnn

X = np.random.default_rng(0).uniform(0.1, 1, (20, 2))
KETS = qnn.random_states(6, 1, random_state=0)


def scaled(x, wires, scale=1.0, limit=np.inf):
    qml.AngleEmbedding(scale * np.minimum(x, limit), wires[: len(x)])


def entangle(w, wires, gate=qml.CNOT):
    qml.RY(w[0], wires[0])
    gate(wires[:2])


def kets_of(rows, offset=1.0):
    kets = np.column_stack([rows[:, 0], np.full(len(rows), offset)])
    return kets / np.linalg.norm(kets, axis=1, keepdims=True)


def population(outputs, targets, level=0):
    return anp.real(outputs[:, level, level])


def quick(kind, **options):
    return kind(max_iter=2, tol=None, random_state=0, **options)


CASES = {
    "scale": ("encoder", scaled, {"scale": 1.001}, lambda f: qnn.QuantumLayer(2, 2, encoder=f)),
    "limit": ("encoder", scaled, {"limit": 5}, lambda f: qnn.QuantumLayer(2, 2, encoder=f)),
    "wide": ("encoder", scaled, {"scale": 2}, lambda f: qnn.QuantumLayer(40, 2, encoder=f)),
    "gate": (
        "ansatz",
        entangle,
        {"gate": qml.CZ},
        lambda f: qnn.QDNN([qnn.QuantumLayer(2, 2, ansatz=f, weight_shape=1)]),
    ),
    "unfitted": ("encoder", scaled, {"scale": 2}, lambda f: qnn.QDNNRegressor(encoder=f)),
    "fitted": (
        "encoder",
        scaled,
        {"scale": 2},
        lambda f: quick(qnn.QDNNRegressor, encoder=f).fit(X, X[:, 0]),
    ),
    "encoding": (
        "encoding",
        kets_of,
        {"offset": 2},
        lambda f: quick(qnn.DissipativeRegressor, encoding=f).fit(X, X[:, 0]),
    ),
    "loss": (
        "loss",
        population,
        {"level": 1},
        lambda f: quick(qnn.ChannelLearner, loss=f).fit(KETS, KETS),
    ),
}


@pytest.mark.parametrize(("role", "function", "change", "make"), CASES.values(), ids=CASES)
def test_another_function_is_refused_by_its_role(tmp_path, role, function, change, make):
    qnn.save(saved := make(partial(function, **change)), path := tmp_path / "file")
    assert type(qnn.load(path, functions={role: partial(function, **change)})) is type(saved)
    with pytest.raises(ValueError, match=f"saved with another {role}"):
        qnn.load(path, functions={role: function})


def test_a_function_that_does_the_same_in_other_words_is_taken(tmp_path):
    def by_hand(x, wires):
        for wire in (1, 0):
            qml.RX(x[wire] * (1 + 1e-12), wire)

    qnn.save(layer := qnn.QuantumLayer(2, 2, encoder=scaled), tmp_path / "file")
    loaded = qnn.load(tmp_path / "file", functions={"scaled": by_hand})
    np.testing.assert_allclose(loaded(X), layer(X), atol=1e-10)


@pytest.mark.parametrize("seed", [None, np.random.default_rng(0)])
def test_a_random_template_is_one_circuit_everywhere(tmp_path, seed):
    layer = qnn.QuantumLayer(2, 2, ansatz=partial(qml.RandomLayers, seed=seed), random_state=0)
    qnn.save(layer, tmp_path / "file")
    np.testing.assert_allclose(qnn.load(tmp_path / "file")(X), layer(X), atol=1e-12)
    np.testing.assert_allclose(np.transpose(layer.qnode()(X, layer.parameters[0])), layer(X))


def test_a_function_that_is_random_is_not_saved(tmp_path):
    def ansatz(weights, wires):
        qml.RandomLayers(weights, wires, seed=None)

    with pytest.raises(ValueError, match=r"ansatz does something else on each call.*seed"):
        qnn.save(qnn.QuantumLayer(3, 3, ansatz=ansatz, weight_shape=(2, 9)), tmp_path / "file")
    assert not list(tmp_path.iterdir())


def test_no_flipped_bit_gives_other_weights(tmp_path):
    qnn.save(layer := qnn.Dense(30, 20, random_state=0), path := tmp_path / "file")
    whole = path.read_bytes()
    data = whole.index(layer.parameters[0].tobytes())
    n_refused, places = 0, [*range(data + 8), *range(data + 4792, len(whole))]
    for place in places:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << place % 8
        path.write_bytes(damaged)
        try:
            assert_same_arrays(qnn.load(path).parameters, layer.parameters)
        except ValueError:
            n_refused += 1
    assert n_refused > len(places) / 2


def declare(path, key, value):
    """Give the last entry of this name in a file's manifest another value."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    text = members["pl_qnn.json"].decode()
    start = text.rindex(f'["{key}", ') + len(key) + 5
    _, end = json.JSONDecoder().raw_decode(text, start)
    members["pl_qnn.json"] = text[:start] + json.dumps(value) + text[end:]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def repeating():
    return qnn.QuantumLayer(2, 2, encoder=partial(qml.IQPEmbedding, n_repeats=2))


def fitted():
    return quick(qnn.DissipativeRegressor).set_params(n_qubits=2).fit(X, X[:, 0])


@pytest.mark.parametrize(
    ("make", "key", "value"),
    [
        (lambda: qnn.Dense(2, 2), "n_inputs", 10**8),
        (lambda: qnn.QuantumLayer(2, 2), "n_qubits", 10**5),
        (lambda: qnn.QuantumLayer(2, 2), "n_inputs", 10**7),
        (lambda: qnn.QuantumLayer(2, 2), "observables", "XYZ" * 10**6),
        (repeating, "n_repeats", 10**9),
        (lambda: qnn.DissipativeNetwork([1, 1]), "widths", [10**9, 1]),
        (lambda: qnn.DissipativeNetwork([1, 1]), "widths", [1, math.inf]),
        (fitted, "n_copies", 10**6),
        (fitted, "n_qubits", 40),
        (fitted, "n_outputs_", 10**9),
        (fitted, "n_features_in_", 10**9),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_size_that_no_model_has_is_refused_before_anything_is_built(tmp_path, make, key, value):
    qnn.save(make(), path := tmp_path / "file")
    declare(path, key, value)
    with pytest.raises(ValueError, match=r"no real model has|damaged"):
        qnn.load(path)


def test_a_large_real_model_still_opens(tmp_path):
    for model in (qnn.QuantumLayer(1000, 3000), qnn.DissipativeNetwork([1] * 2000)):
        qnn.save(model, tmp_path / "file")
        assert_same_arrays(qnn.load(tmp_path / "file").parameters, model.parameters)
