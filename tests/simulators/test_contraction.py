"""Contracting a network perceptron by perceptron, against the isometries of whole layers."""

import pickle
import tracemalloc
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import models
from support.networks import (
    assert_gradients_match_differences,
    assert_same_arrays,
    networks,
    pairs,
    seeds,
)

import pl_qnn as qnn
from pl_qnn.simulators._contraction import ContractionPlan
from pl_qnn.simulators._isometry import IsometryPlan


@st.composite
def own_perceptrons(draw):
    widths = draw(st.lists(st.integers(1, 4), min_size=2, max_size=4))
    options = {"connections": "local", "shared": draw(st.booleans()), "random_state": draw(seeds)}
    return qnn.DissipativeNetwork(widths, perceptron=models.coupling, weight_shape=2, **options)


def by_contraction(wiring, kets, sparse, every_layer):
    return ContractionPlan(wiring, kets, every_layer)


def by_isometries(wiring, kets, sparse, every_layer):
    return IsometryPlan(wiring, kets)


def all_results(net, mixed, seed, plan):
    net = pickle.loads(pickle.dumps(net))  # it has chosen no plan yet
    (X, Y), rng = pairs(net, 3, seed, mixed), np.random.default_rng(seed)
    with mock.patch("pl_qnn.dissipative._exact.cheapest_plan", plan):
        results = [*net.layer_states(X), net.choi(), *qnn.value_and_grad(net, X, Y)[1]]
        for output in (None, "probabilities"):
            outputs, pull_back = net.vjp(X, output=output)
            d_X, gradients = pull_back(models.noise_like(outputs, rng))
            results += [outputs, d_X, *gradients]
    return results


def assert_both_agree(net, mixed, seed):
    found, expected = (all_results(net, mixed, seed, p) for p in (by_contraction, by_isometries))
    assert_same_arrays(found, expected, atol=1e-10)


any_network = networks() | networks(max_width=2, levels=3) | own_perceptrons()


@given(any_network, st.booleans(), seeds)
def test_both_simulators_agree(net, mixed, seed):
    assert_both_agree(net, mixed, seed)


@pytest.mark.conformance
@settings(max_examples=300)
@given(any_network | networks(max_width=4) | networks(2, 12), st.booleans(), seeds)
def test_both_simulators_agree_on_many_more(net, mixed, seed):
    assert_both_agree(net, mixed, seed)


def test_a_tree_of_twelve_qubits_equals_its_circuit(rng):
    net = qnn.DissipativeNetwork([12, 4, 2, 1], connections="local", shared=True, random_state=0)
    X, labels = pairs(net, 2)[0], [0, 1]
    fresh = qnn.Backend("lightning.qubit", reset="fresh")
    np.testing.assert_allclose(net.probabilities(X[0]), net.qnode(fresh)(X[0]), atol=1e-10)
    _, gradients = qnn.value_and_grad(net, X, labels, "cross_entropy")
    assert_gradients_match_differences(
        net, gradients, lambda model: -np.log(model.probabilities(X).diagonal()).mean(), rng
    )


def test_chunks_do_not_change_a_contraction(monkeypatch):
    net = qnn.DissipativeNetwork([8, 4, 2, 1], connections="local", random_state=0)
    X, Y = pairs(net, 5)
    whole = [net(X), *qnn.value_and_grad(net, X, Y)[1]]
    monkeypatch.setattr("pl_qnn._memory.CHUNK_BYTES", 1)
    assert_same_arrays([net(X), *qnn.value_and_grad(net, X, Y)[1]], whole, 1e-13)


def test_a_tree_that_cannot_be_contracted_is_refused():
    net = qnn.DissipativeNetwork([40, 20, 10, 5, 1], connections="local", shared=True)
    with pytest.raises(ValueError, match=r"40-20-10-5-1 network would need"):
        net._simulator.require_memory(kets=True)


def with_peak(work):
    tracemalloc.start()
    result, peak = work(), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


@pytest.mark.parametrize("widths", [[8, 4, 2, 1], [1, 2, 4, 8]])
def test_the_choi_matrix_takes_memory_near_its_own_size(widths):
    net = qnn.DissipativeNetwork(widths, connections="local", random_state=0)
    choi, peak = with_peak(net.choi)
    assert peak < 20 * choi.nbytes
    kets, d = pairs(net, 2)[0], 2 ** widths[0]
    blocks = choi.reshape(d, len(choi) // d, d, -1)
    outputs = d * np.einsum("ni,iajb,nj->nab", kets, blocks, kets.conj(), optimize=True)
    np.testing.assert_allclose(outputs, net(kets), atol=1e-10)


@pytest.mark.parametrize("widths", [[6, 1, 1, 1, 1, 5]])
def test_kraus_operators_need_no_choi_matrix(widths):
    net = qnn.DissipativeNetwork(widths, shortcuts=[(1, 3)], random_state=0)
    kraus, peak = with_peak(net.kraus)
    assert peak < 20 * kraus.nbytes
    assert len(kraus) == np.linalg.matrix_rank(kraus.reshape(len(kraus), -1))
    ket = pairs(net, 1)[0][0]
    branches = kraus @ ket
    np.testing.assert_allclose(branches.T @ branches.conj(), net(ket), atol=1e-10)
