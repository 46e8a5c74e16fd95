"""Counts as people bring them: from lists, from files, and from a device."""

import pickle
from functools import reduce

import numpy as np
import pennylane as qml
import pytest
from _counts_experiments import KETS, ROTATIONS
from hypothesis import given
from hypothesis import strategies as st

import pl_qnn as qnn

CLEAN = "preparation,basis,outcome,count\nZ+X-,ZX,01,12\nZ+X-,ZX,00,1500\nY+Z-,YY,10,7\n"
CONTENT = [("Z+X-", "ZX", [1500, 12, 0, 0]), ("Y+Z-", "YY", [0, 0, 7, 0])]


def content(counts):
    return list(zip(counts.preparations, counts.bases, counts.outcomes.tolist(), strict=True))


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "counts.csv").write_bytes(text.encode(encoding))
    return qnn.Counts.read_csv(tmp_path / "counts.csv")


def test_dicts_and_rows_mean_the_same():
    counts = qnn.Counts(["z+ x-", "Y+Z-"], ["zx", "YY"], [{"01": 12, "00": 1500.0}, [0, 0, 7, 0]])
    assert content(counts) == CONTENT


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcomes": [[1, 2], [3, -1]]}, "outcomes row 1.*negative"),
        ({"outcomes": [[1, 2], {"0": 0.25, "1": 0.75}]}, "row 1.*Frequencies"),
        ({"outcomes": [[1, 2], {"01": 3}]}, "row 1.*one bit per"),
        ({"outcomes": [[1, 2], [1, 2, 3]]}, "row 1.*2 counts"),
        ({"outcomes": [[1, 2], [np.nan, 1]]}, "row 1"),
        ({"outcomes": [[0, 0], [0, 0]]}, "at least one shot"),
        ({"outcomes": [[1, 2]]}, "one entry per setting; got 2, 2 and 1"),
        ({"preparations": ["Z+", "Z+Z+"]}, "preparations row 1.*as many qubits"),
        ({"preparations": ["Z+", "Z"]}, "row 1.*an axis and a sign"),
        ({"preparations": ["Z+", [1, 1]]}, "row 1"),
        ({"bases": ["Z", "I"]}, "bases row 1"),
        ({"bases": ["Z", np.ones((2, 2))]}, "row 1 must be unitary"),
        ({"bases": "ZX"}, "must be a list"),
        ({"readout": [[[0.9, 0.1], [0.2, 0.8]]]}, "transpose"),
    ],
)
def test_bad_counts_are_refused_by_row(change, message):
    good = {"preparations": ["Z+", "X+"], "bases": ["Z", "X"], "outcomes": [[1, 2], [3, 4]]}
    with pytest.raises((ValueError, TypeError), match=message):
        qnn.Counts(**good | change)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n"),
        CLEAN.swapcase(),
        "\ufeffRun 7, Monday\n\n" + CLEAN.replace("\n", "\n,,,\n"),
        CLEAN.replace(",01,", ",1,").replace(",00,", ",0,"),
        CLEAN.replace("1500", '"1,500"').replace("-", "\u2212"),
        CLEAN.replace("1500", "1000") + CLEAN.splitlines()[0] + "\nZ+X-,ZX,00,500.0\n",
        ",Count,note,Outcome,Basis,Preparation\n0,12,,01,ZX,Z+X-\n1,1500,a,00,ZX,Z+X-\n"
        "2,7,,10,YY,Y+Z-\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_file_as_people_save_it(tmp_path, text, encoding):
    assert content(read(tmp_path, text, encoding)) == CONTENT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("12", "-12"), "line 2.*negative"),
        (CLEAN.replace("1500", "0.99"), "line 3.*Frequencies"),
        (CLEAN.replace("YY", "Y"), "line 4.*as many qubits"),
        (CLEAN.replace(",10,", ",100,"), "line 4.*one bit per letter"),
        (CLEAN.replace(",10,", ",2,"), "line 4.*one bit per letter"),
        (CLEAN.replace(",", ";").replace("1500", "1.500"), "line 3.*fraction or thousands"),
        (CLEAN.replace("count", "frequency"), "one column 'count'"),
        ("1,2,3\n", "must have a header"),
    ],
)
def test_a_bad_file_is_refused_by_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


@given(st.lists(st.tuples(st.sampled_from(list(KETS)), st.integers(1, 10**9)), min_size=1))
def test_files_keep_every_setting_and_write_outcomes_as_text(tmp_path_factory, rows):
    counts = qnn.Counts([p for p, _ in rows], ["ZY"] * len(rows), [[0, n, 0, 1] for _, n in rows])
    folder = tmp_path_factory.mktemp("counts")
    counts.to_csv(folder / "a.csv")
    qnn.save(counts, folder / "a.qnn")
    copies = qnn.Counts.read_csv(folder / "a.csv"), qnn.load(folder / "a.qnn")
    for each in (*copies, pickle.loads(pickle.dumps(counts))):
        assert content(each) == content(counts)
    assert (folder / "a.csv").read_text().splitlines()[2].split(",")[2] == "0b01"


def test_a_csv_file_says_what_it_cannot_hold(tmp_path):
    with pytest.warns(UserWarning, match="does not hold readout"):
        qnn.Counts(["Z+"], ["Z"], [[1, 2]], readout=[np.eye(2)]).to_csv(tmp_path / "a.csv")
    with pytest.raises(ValueError, match=r"qnn\.save"):
        qnn.Counts([[1, 0]], ["Z"], [[1, 2]]).to_csv(tmp_path / "a.csv")


def assert_counts_of(counts, channel, shots, misreading=None):
    """Each frequency is within five standard deviations of what the Kraus operators give."""
    kraus = qnn.DissipativeNetwork.from_kraus(channel).kraus()
    assert (counts.outcomes.sum(axis=1) == shots).all()
    for preparation, basis, row in content(counts):
        ket = reduce(np.kron, [KETS[preparation[i : i + 2]] for i in range(0, len(preparation), 2)])
        rotation = np.array(reduce(np.kron, [ROTATIONS[axis] for axis in basis]))
        expected = (np.abs(kraus @ ket @ rotation.T) ** 2).sum(axis=0)
        expected = expected if misreading is None else misreading @ expected
        np.testing.assert_allclose(np.divide(row, shots), expected, atol=2.5 / shots**0.5)


def gate(wires):
    qml.RX(0.4, wires[0])
    qml.CRY(1.1, wires)


@pytest.mark.parametrize("device", [None, "lightning.qubit", "default.mixed", "qnn.batch"])
def test_a_circuit_is_measured_in_the_settings_that_it_names(device):
    options = {"device": device, "shots": 4000, "n_settings": 15, "random_state": 0}
    counts = qnn.Counts.measure(gate, 2, **options)
    assert len(set(zip(counts.preparations, counts.bases, strict=True))) == 15
    assert_counts_of(counts, qml.matrix(gate, wire_order=[0, 1])([0, 1]), 4000)
    assert content(qnn.Counts.measure(gate, 2, **options)) == content(counts)


@pytest.mark.parametrize("device", [None, "default.mixed"])
@pytest.mark.parametrize(
    "net",
    [
        qnn.DissipativeNetwork([2, 1], random_state=0),
        qnn.DissipativeNetwork([1, 1, 1], shortcuts="hidden", random_state=1),
    ],
)
def test_a_network_is_measured(net, device):
    counts = qnn.Counts.measure(
        net, net.widths[0], device=device, shots=4000, n_settings=6, random_state=0
    )
    assert_counts_of(counts, net, 4000)


@pytest.mark.parametrize(
    ("f", "channel"),
    [
        (lambda wires: qml.AmplitudeDamping(0.3, wires), qml.AmplitudeDamping(0.3, 0)),
        (lambda wires: qml.CNOT([0, 1]), qml.PhaseFlip(0.5, 0)),
        (lambda wires: qml.measure(0), qml.PhaseFlip(0.5, 0)),
        (lambda wires: None, np.eye(2)),
    ],
)
def test_channels_spare_wires_and_measurements(f, channel):
    assert_counts_of(qnn.Counts.measure(f, 1, shots=400, random_state=0), channel, 400)


@pytest.mark.parametrize("device", [None, "default.mixed"])
@pytest.mark.parametrize("mitigation", [None, "readout"])
def test_readout_errors_stay_in_the_counts(device, mitigation):
    model = qml.NoiseModel(
        {qml.noise.op_eq(qml.H): qml.noise.partial_wires(qml.PhaseFlip, 0.2)},
        meas_map={qml.noise.meas_eq(qml.probs): qml.noise.partial_wires(qml.AmplitudeDamping, 0.1)},
    )
    backend = qnn.Backend(device, noise_model=model, mitigation=mitigation)
    counts = qnn.Counts.measure(qml.H, 1, device=backend, shots=20_000, random_state=0)
    misreading = np.array([[1, 0.1], [0, 0.9]])
    kraus = np.array(qml.PhaseFlip(0.2, 0).kraus_matrices()) @ qml.H(0).matrix()
    assert_counts_of(counts, kraus, 20_000, misreading)
    if mitigation:
        np.testing.assert_allclose(counts.readout, [misreading], atol=0.01)
    else:
        assert counts.readout is None


def test_all_settings_share_a_job():
    device = qml.device("default.qubit", seed=0)
    with qml.Tracker(device) as tracker:
        qnn.Counts.measure(qml.H, 1, device=device, shots=10)
    assert (tracker.totals["batches"], tracker.totals["shots"]) == (1, 120)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n_settings": 13}, ValueError, "at most 12"),
        ({"f": qml.H(0)}, TypeError, "function f"),
        ({"f": lambda wires: qml.probs(wires)}, ValueError, "only apply gates"),
        ({"f": qnn.DissipativeNetwork([2, 1])}, ValueError, "must take 1 qubit"),
        ({"n_qubits": 12, "f": lambda wires: None}, ValueError, "would need"),
        ({"device": qnn.Backend(None, mitigation="zne")}, ValueError, "gives no counts"),
        ({"device": qnn.Backend(None, shot_budget=99)}, qnn.ShotBudgetExceeded, "12,000 shots"),
    ],
)
def test_a_bad_measurement_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        qnn.Counts.measure(**{"f": qml.H, "n_qubits": 1} | options)


def test_an_interrupted_measurement_repeats_no_job(tmp_path):
    """Also without a seed, the second call must choose the same settings."""
    device = qml.device("default.qubit", seed=0)
    backend = qnn.Backend(device, journal=tmp_path / "jobs", max_circuits=2)
    jobs, execute = [], device.execute

    def dying(circuits, *arguments, **options):
        jobs.append(len(circuits))
        if len(jobs) == 3:
            raise KeyboardInterrupt
        return execute(circuits, *arguments, **options)

    device.execute = dying
    with pytest.raises(KeyboardInterrupt):
        qnn.Counts.measure(gate, 2, device=backend, shots=10, n_settings=6)
    assert len(qnn.Counts.measure(gate, 2, device=backend, shots=10, n_settings=6)) == 6
    assert jobs == [2] * 4
