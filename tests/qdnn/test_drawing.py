"""Drawings of gates."""

import matplotlib.pyplot as plt
import numpy as np
import pennylane as qml
import pytest

import pl_qnn as qnn

LAYER = qnn.QuantumLayer(2, 2, depth=0, random_state=0)
STACK = qnn.QDNN([LAYER, qnn.Dense(2, 2, random_state=0), LAYER])


def pool(weights, wires):
    qml.cond(qml.measure(1), qml.RY)(weights[0], 0)


def test_a_layer_is_drawn_as_its_functions_are_written():
    layer = qnn.QuantumLayer(2, 2, encoder=qml.AngleEmbedding, ansatz=pool, weight_shape=1)

    def by_hand():
        qml.RX(0.1, 0), qml.RX(0.2, 1)
        pool(layer.parameters[0], range(2))
        return qml.expval(qml.Z(0)), qml.expval(qml.Z(1))

    assert qnn.draw(layer, [0.1, 0.2]) == qml.draw(by_hand)()
    assert qnn.draw(layer) == qml.draw(by_hand, decimals=None)()


def test_a_later_layer_gets_what_the_earlier_ones_give():
    first, last = qnn.draw(LAYER, [1, 2]), qnn.draw(LAYER, qnn.QDNN(STACK.layers[:2])([1, 2]))
    assert qnn.draw(STACK, [1, 2], layer=-1) == last != first
    assert qnn.draw(STACK, [1, 2]) == f"Layer 0\n{first}\n\nLayer 2\n{last}"


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_fitted_estimator_scales_the_row(rng):
    X, y = 100 * rng.normal(size=(8, 2)), np.arange(8) % 2
    fitted = qnn.QDNNClassifier(architecture="quantum", max_iter=1).fit(X, y)
    assert qnn.draw(fitted, X[0]) == qnn.draw(fitted.model_, fitted.encode(X)[0])
    assert "Perceptron" in qnn.draw(qnn.DissipativeClassifier(max_iter=1).fit(X, y))


def test_a_network_with_shortcuts_has_a_circuit_per_path():
    text = qnn.draw(qnn.DissipativeNetwork([1, 1, 1], shortcuts=[(0, 1, 0.3)]))
    assert [part.count("╭Perceptron") for part in text.split("\n\n")] == [2, 1]
    assert "Path 1, with weight 0.3" in text


def test_figures():
    assert isinstance(qnn.draw(LAYER, output="mpl"), plt.Figure)
    assert [f.get_suptitle() for f in qnn.draw(STACK, output="mpl")] == ["Layer 0", "Layer 2"]
    plt.close("all")


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (qnn.QDNNClassifier(), {}, "Call fit first"),
        (qnn.Dense(2, 2), {}, "no quantum layer"),
        (STACK, {"layer": 1}, r"one of \[0, 2\]"),
        (LAYER, {"row": [1, 2, 3]}, "one row"),
        (LAYER, {"output": "latex"}, "'text', 'mpl'"),
        (qnn.DissipativeNetwork([1, 1]), {"layer": 0}, "drawn whole"),
        (qnn.DissipativeNetwork([1, 1]), {"row": [1, 0]}, "do not depend on it"),
        ("layer", {}, "got str"),
    ],
)
def test_bad_arguments_are_refused(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.draw(model, **options)
