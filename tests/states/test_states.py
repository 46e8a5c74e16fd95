import numpy as np
import pennylane as qml
import pytest
import qutip
from hypothesis import given
from hypothesis import strategies as st
from support.networks import density, seeds

import pl_qnn as qnn

NET = qnn.DissipativeNetwork([1, 1], random_state=0)
KETS = np.array([[1, 0], [0, 1], [0, -1]], dtype=complex)


def test_unitaries_have_the_moments_of_the_haar_measure(rng):
    draws = np.array([qnn.random_unitary(2, rng) for _ in range(2000)])
    np.testing.assert_allclose(draws[0] @ draws[0].conj().T, np.eye(4), atol=1e-14)
    assert abs(draws.mean(axis=0)).max() < 5 * 0.5 / np.sqrt(2000)
    assert np.mean(abs(np.einsum("nii", draws)) ** 2) == pytest.approx(1, abs=5 / np.sqrt(2000))


def test_mixed_states_have_the_purity_of_their_measure(rng):
    states = qnn.random_states(2000, 2, mixed=True, random_state=rng)
    assert np.einsum("nij,nji->n", states, states).real.mean() == pytest.approx(8 / 17, abs=0.01)


@given(st.integers(1, 3), seeds)
def test_fidelity_follows_uhlmanns_formula(n_qubits, seed):
    (first, second), rng = qnn.random_states(2, n_qubits, True, seed), np.random.default_rng(seed)
    expected = qml.math.fidelity(first, second)
    assert qnn.fidelity([first, second], [second, first]) == pytest.approx([expected] * 2, abs=1e-9)
    a, b = qnn.random_states(2, n_qubits, False, rng)
    for states in ([a], [density(a)]):
        for targets in ([b], [density(b)]):
            assert qnn.fidelity(states, targets)[0] == pytest.approx(
                abs(a.conj() @ b) ** 2, abs=1e-13
            )


@pytest.mark.parametrize(
    "convert",
    [
        lambda kets: kets.tolist(),
        lambda kets: tuple(map(tuple, kets)),
        lambda kets: kets.real.astype(int),
        lambda kets: kets.astype(np.complex64),
        lambda kets: kets[:, :, None],
        lambda kets: np.asfortranarray(kets),
        lambda kets: kets.astype(object),
        qml.numpy.array,
        lambda kets: [qutip.Qobj(ket) for ket in kets],
        lambda kets: [qutip.ket2dm(qutip.Qobj(ket)) for ket in kets],
    ],
)
def test_every_form_means_the_same(convert):
    outputs = NET(convert(KETS))
    assert type(outputs) is np.ndarray
    np.testing.assert_allclose(outputs, NET(KETS), atol=1e-15)


def test_only_a_lone_ket_drops_the_sample_axis():
    assert NET(KETS[0]).shape == NET(qutip.basis(2, 0)).shape == (2, 2)
    assert NET(KETS[:1]).shape == (1, 2, 2)
    assert NET.probabilities(KETS[0]).shape == (2,)
    assert (
        np.shape(NET.fidelity(KETS[0], KETS[0])) == np.shape(qnn.fidelity(KETS[0], KETS[1])) == ()
    )


@pytest.mark.parametrize("nearly", [[[0.7071, 0.7071]], [[[1.0004, 0.0002], [0.0, -0.0003]]]])
def test_nearly_valid_states_are_repaired_in_a_copy(nearly):
    given = np.array(nearly, dtype=complex)
    (output,) = NET(given)
    assert np.trace(output) == pytest.approx(1, abs=1e-14)
    assert np.linalg.eigvalsh(output).min() > -1e-14
    np.testing.assert_array_equal(given, nearly)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ([[1, 0], [1, 1]], "states row 1 must be a ket of norm 1; got norm 1.41"),
        ([[1, 0], [np.nan, 0]], "row 1 holds NaN"),
        (np.eye(2) / 2, r"one density matrix.*states\[None\]"),
        (np.diag([1, 0]), "one density matrix"),
        ([np.eye(2)], "row 0 .* trace 1; got trace 2"),
        ([[[0.5, 0.5], [0, 0.5]]], "Hermitian"),
        ([np.diag([1.5, -0.5])], "negative eigenvalue -0.5"),
        (np.eye(4), r"shape \(n, 2\).*got shape \(4, 4\)"),
        (np.zeros((0, 2)), "at least one state"),
        ([[1, 0], [1, 0, 0]], r"row 1 has \(3,\)"),
        ([["a", "b"]], "must hold numbers"),
        (None, "must hold numbers"),
        (1.0, r"got shape \(\)"),
    ],
)
def test_bad_states_are_refused_by_name(states, message):
    with pytest.raises((ValueError, TypeError), match=message):
        NET(states)


@pytest.mark.parametrize("make", [int, np.random.default_rng, np.random.RandomState])
def test_each_kind_of_random_state_repeats(make):
    first, again, other = (qnn.random_states(2, 1, random_state=make(seed)) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_qutip_objects_are_read_by_their_type():
    ket, other = qutip.Qobj([1, 1j]).unit(), qutip.basis(2, 0)
    assert qnn.fidelity(ket.dag(), ket) == pytest.approx(1)
    assert qnn.fidelity(ket.proj(), ket) == pytest.approx(1)
    mixed_list = [ket.dag(), other.proj(), other]
    np.testing.assert_allclose(qnn.fidelity(mixed_list, [ket, ket.dag(), [1, 0]]), [1, 0.5, 1])
    net = qnn.DissipativeNetwork([1, 1], random_state=0)
    np.testing.assert_allclose(net(qutip.qeye(2) / 2), net([np.eye(2) / 2])[0])
    with pytest.raises(ValueError, match="trace 1"):  # its rows would pass for two kets
        net(qutip.sigmax())
    for fault in (qutip.to_super(qutip.sigmax()), qutip.operator_to_vector(ket.proj())):
        with pytest.raises(TypeError, match="ket, bra or operator"):
            qnn.fidelity(fault, fault)
