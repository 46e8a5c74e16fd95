import matplotlib.pyplot as plt
import numpy as np
import pytest

import pl_qnn as qnn
from pl_qnn.plotting import plot_losses, plot_matrix, plot_network


def marks(ax, marker):
    return sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == marker)


@pytest.mark.parametrize(
    ("plot", "argument"),
    [(plot_network, qnn.DissipativeNetwork([1, 1])), (plot_losses, [2, 1]), (plot_matrix, [0, 1])],
)
def test_each_draws_on_the_given_axes_and_returns_them(plot, argument):
    figure, (left, right) = plt.subplots(1, 2)
    assert plot(argument, ax=right) is right
    assert right.has_data()
    assert not left.has_data()
    figure.canvas.draw()
    with pytest.raises(TypeError, match="one Matplotlib Axes"):
        plot(argument, ax=figure)


def test_a_network_shows_each_qubit_perceptron_and_shortcut():
    connections = [[([0, 1], [0, 1, 2])], [([0], [0]), ([1, 2], [1])]]
    net = qnn.DissipativeNetwork([2, 3, 2], connections=connections, shortcuts=[(0, 2, 0.25)])
    ax = plot_network(net)
    assert (marks(ax, "o"), marks(ax, "s")) == (7, 3)
    assert (
        sum(len(line.get_xdata()) == 2 and line.get_marker() == "None" for line in ax.lines) == 10
    )
    assert "p = 0.25" in [text.get_text() for text in ax.texts]


@pytest.mark.parametrize(("shared", "n_colours"), [(False, 3), (True, 2)])
def test_perceptrons_that_share_a_parameter_have_one_colour(shared, n_colours):
    ax = plot_network(qnn.DissipativeNetwork([5, 3], connections="local", shared=shared))
    colours = [line.get_color() for line in ax.lines if line.get_marker() == "s"][:3]
    assert len(set(colours)) == n_colours
    assert (colours[0] == colours[2]) == shared


def test_a_qdnn_shows_its_layers_and_their_sizes():
    ax = plot_network(qnn.QDNN([qnn.Dense(5, 3, "tanh"), qnn.QuantumLayer(2, 3)]))
    texts = [text.get_text() for text in ax.texts if text.get_text()]
    assert texts == ["Dense\ntanh", "Quantum\n2 qubits", "5", "3", "2"]


def test_losses_of_a_result_and_of_an_estimator():
    X = qnn.random_states(6, 1, random_state=0)
    net = qnn.DissipativeNetwork([1, 1], random_state=1)
    result = qnn.train(net, X[:4], X[:4], validation=(X[4:], X[4:]), max_iter=3)
    learner = qnn.ChannelLearner(random_state=0).fit(X, X)
    ax = plot_losses({"net": result, "learner": learner})
    assert [line.get_label() for line in ax.lines] == ["net", "net, validation", "learner"]
    expected = result.losses, result.validation_losses, learner.loss_curve_
    for line, curve in zip(ax.lines, expected, strict=True):
        np.testing.assert_array_equal(line.get_ydata(), curve)
    assert ax.get_yscale() == "log"
    assert marks(plot_network(learner), "o") == 2


def test_negative_losses_get_a_linear_axis():
    assert plot_losses([1.0, -0.5]).get_yscale() == "linear"


def test_a_matrix_and_its_target_share_one_scale():
    rho = np.array([[0.75, 0.25j], [-0.25j, 0.25]])
    images = plot_matrix(rho, [0, 1]).images
    parts = rho.real, rho.imag, np.diag([0, 1]), np.zeros((2, 2))
    for image, part in zip(images, parts, strict=True):
        np.testing.assert_allclose(image.get_array(), part)
        assert image.get_clim() == (-1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plot_network([2, 3, 2]), "must be a DissipativeNetwork"),
        (lambda: plot_losses({}), "at least one"),
        (lambda: plot_losses(np.ones((2, 2))), "n_steps"),
        (lambda: plot_losses(qnn.ChannelLearner()), "Call fit first"),
        (lambda: plot_matrix(np.ones((3, 2, 2))), "one matrix"),
        (lambda: plot_matrix(np.eye(2), np.eye(4)), "shape of matrix"),
    ],
)
def test_bad_input_opens_no_figure(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
    assert not plt.get_fignums()


def test_a_deep_qutrit_network_fits_a_page():
    ax = qnn.plotting.plot_network(qnn.DissipativeNetwork([1] * 101, levels=3))
    assert ax.figure.get_figwidth() < 15
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["Qutrit", "Perceptron"]


def test_a_function_layer_is_drawn_with_its_name():
    ax = qnn.plotting.plot_network(qnn.QDNN([qnn.FunctionLayer(np.tanh, [], 2, 2)]))
    assert "Function\ntanh" in [text.get_text() for text in ax.texts]
