"""What Braket's chips take, through its own client over a session that checks each task."""

import json
import re
import warnings
from itertools import pairwise

import numpy as np
import pennylane as qml
import pytest
from braket.default_simulator import StateVectorSimulator
from braket.device_schema.iqm import IqmDeviceCapabilities
from braket.schema_common import BraketSchemaBase
from hypothesis import given, settings
from hypothesis import strategies as st
from support.devices import Killed

import pl_qnn as qnn
from pl_qnn.backends.providers import _braket
from pl_qnn.backends.providers._native_gates import NativeGates

pytestmark = pytest.mark.plugins

ONE, SET = "braket.ir.openqasm.program", "braket.ir.openqasm.program_set"
LISTED = ["x", "y", "z", "h", "s", "si", "t", "ti", "rx", "ry", "rz", "cnot", "swap"]
NATIVE = {
    "iqm": ["cz", "prx"],
    "ionq-zz": ["GPI", "GPI2", "ZZ"],
    "ionq-ms": ["GPI", "GPI2", "MS"],
    "rigetti-cz": ["rx", "rz", "cz"],
    "rigetti-iswap": ["rx", "rz", "iswap"],
    "aqt": ["prx", "xx", "rz"],
}
LINE = list(pairwise([1, 2, 7, 4, 10, 3]))  # no qubit 0, and no ring
STAR = [(5, other) for other in (1, 2, 8, 9)]
LAYER = qnn.QuantumLayer(4, 4, depth=1, observables="XZ", random_state=0)
X = np.random.default_rng(0).normal(size=(3, 4))


class Chip:
    """Stands in for an ``AwsSession``. It asserts that each program is one that the chip takes."""

    region = "us-east-1"

    def __init__(self, native=NATIVE["iqm"], edges=None, sets=True):
        self.native, self.edges, self.tasks, self.faults = native, edges, [], {}
        simulator = json.loads(StateVectorSimulator().properties.json())
        action = simulator["action"]
        action[ONE] |= {"supportedOperations": LISTED, "supportedPragmas": ["verbatim"]}
        graph = {}
        for one, other in edges or ():
            graph.setdefault(str(one), []).append(str(other))
        self.capabilities = IqmDeviceCapabilities(
            service=simulator["service"] | {"shotsRange": [1, 20_000]},
            action={kind: action[kind] for kind in (ONE, SET)[: 1 + sets]},
            paradigm={
                "qubitCount": 12,
                "nativeGateSet": native,
                "connectivity": {"fullyConnected": not edges, "connectivityGraph": graph},
            },
            deviceParameters={},
        )

    def device(self, wires=4, name="chip", **options):
        arn = f"arn:aws:braket:us-east-1::device/qpu/test/{name}"
        options |= {"s3_destination_folder": ("bucket", "folder"), "aws_session": self}
        return qml.device("braket.aws.qubit", device_arn=arn, wires=wires, **options)

    def add_braket_user_agent(self, agent):
        pass

    def get_device(self, arn):
        return {"deviceType": "QPU", "deviceCapabilities": self.capabilities.json()}

    @property
    def sources(self):
        programs = [json.loads(action) for action, _ in self.tasks]
        return [each["source"] for task in programs for each in task.get("programs", [task])]

    def create_quantum_task(self, action, shots, **request):
        self.tasks.append((action, shots))
        for source in self.sources:
            is_verbatim = "verbatim" in source
            for name, angles, qubits in gates_of(source):
                assert name in [each.lower() for each in (self.native if is_verbatim else LISTED)]
                if is_verbatim and name == "rx":
                    assert abs(float(angles)) == pytest.approx(np.pi / 2)
                if "$" in source and self.edges:
                    assert any(set(qubits) <= set(edge) for edge in self.edges)
                    assert not is_verbatim or len(qubits) == 1 or qubits in self.edges
        return str(len(self.tasks) - 1)

    def get_quantum_task(self, arn):
        if arn in self.faults:
            raise self.faults.pop(arn)
        kind = json.loads(self.tasks[int(arn)][0])["braketSchemaHeader"]["name"]
        place = {"outputS3Bucket": "bucket", "outputS3Directory": arn}
        return {"status": "COMPLETED", "actionMetadata": {"actionType": kind}, **place}

    def retrieve_s3_object_body(self, bucket, key):
        action, shots = self.tasks[int(key.partition("/")[0])]
        result = StateVectorSimulator().run(BraketSchemaBase.parse_raw_schema(action), shots=shots)
        return result.json(encoder=lambda array: array.tolist())


def gates_of(source):
    calls = re.findall(r"^(\w+)(?:\((.*)\))? ((?:\$|q\[).*);$", source, re.MULTILINE)
    return [(name, angles, (*map(int, re.findall(r"\d+", at)),)) for name, angles, at in calls]


def check(device, layer=LAYER, rows=X[:1], tolerance=0.08, **options):
    found = layer(rows, device=qnn.Backend(device, retries=0, **options), shots=4000)
    np.testing.assert_allclose(found, layer(rows), atol=tolerance)


@pytest.mark.parametrize("native", NATIVE.values(), ids=NATIVE)
@given(seed=st.integers(0, 1000), scale=st.sampled_from([1, 3, 5]))
@settings(max_examples=15)
def test_native_gates_do_what_the_circuit_does(native, seed, scale):
    rng, gates = np.random.default_rng(seed), []
    for _ in range(8):
        first, second = map(int, rng.permutation(3)[:2])
        angle = rng.choice([0, np.pi, np.pi / 2, -np.pi, 1e-7, rng.normal()])
        gates += [rng.choice([qml.RX, qml.RY, qml.RZ])(angle, first)]
        gates += [qml.CNOT([first, second])] * int(rng.integers(3))
    chip = NativeGates(native, lambda *pair: (min(pair), max(pair)))
    pulses = chip.translate(gates, measured=range(4))
    found = _braket._boxed(folded := chip.folded(pulses, scale)).to_unitary()
    expected = qml.matrix(qml.tape.QuantumScript(gates), wire_order=range(4))
    phase = np.trace(expected.conj().T @ found) / 16
    np.testing.assert_allclose(found, phase * expected, atol=1e-10)
    plain, grown = (sum(len(p.qubits) == 2 for p in each) for each in (pulses, folded))
    assert grown == scale * plain


@pytest.mark.parametrize(
    ("native", "edges", "sets"),
    [
        (NATIVE["iqm"], LINE, True),
        (NATIVE["rigetti-iswap"], STAR, False),
        (NATIVE["ionq-zz"], None, False),
    ],
)
def test_zne_and_readout_correction_run_verbatim_on_the_chips_connections(native, edges, sets):
    chip = Chip(native, edges, sets)
    device = chip.device(["d", "c", "b", "a", "spare"], verbatim=True)
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        check(device, mitigation=["readout", "zne"], tolerance=0.2)
    counts = [sum(len(qubits) == 2 for *_, qubits in gates_of(each)) for each in chip.sources]
    assert counts == [counts[0] * scale for scale in (1, 3, 5, 1, 3, 5, 0, 0)]
    assert all("verbatim" in source for source in chip.sources)
    backend = qnn.Backend(device, mitigation="zne")
    assert qnn.resources(qnn.QDNN([LAYER]), 1, device=backend, shots=9).two_qubit_gates == counts[2]


def test_a_chain_of_wires_is_laid_on_a_chain_of_qubits_without_swaps():
    def chain(weights, wires):
        for pair, angle in zip(pairwise(wires), weights, strict=True):
            qml.RY(angle, pair[0])
            qml.CNOT(pair)

    layer = qnn.QuantumLayer(4, 4, ansatz=chain, weight_shape=3, random_state=0)
    check((chip := Chip(edges=[*STAR, (9, 3), (3, 4)])).device(verbatim=True), layer)
    assert [name for name, *_ in gates_of(chip.sources[0])].count("cz") == 3


@pytest.mark.parametrize("sets", [True, False])
@pytest.mark.parametrize("pin", ["verbatim", "disable_qubit_rewiring"])
def test_readout_correction_calibrates_the_qubits_that_are_measured(sets, pin, monkeypatch):
    chip, fetch = Chip(edges=LINE, sets=sets), _braket.BraketProvider._read

    def misread(provider, task, entry, circuit):  # qubit 7 always reads the wrong bit
        entry.measurements[:, np.equal(entry.measured_qubits, 7)] ^= 1
        return fetch(provider, task, entry, circuit)

    monkeypatch.setattr(_braket.BraketProvider, "_read", misread)
    with pytest.raises(AssertionError):
        check(chip.device(**{pin: True}))
    check(chip.device(**{pin: True}), mitigation="readout")
    assert not any("q[" in source for source in chip.sources)


@pytest.mark.filterwarnings("ignore:The compiler")
@pytest.mark.parametrize("sets", [True, False])
def test_spare_wires_and_calibration_get_no_gate_that_the_chip_lacks(sets):
    def odd_gates(weights, wires):
        qml.Identity(1)
        qml.PhaseShift(weights[0], 0)
        qml.CRot(*weights, wires=[0, 3])
        qml.CZ([3, 0])

    options = {"encoder": qml.AngleEmbedding, "ansatz": odd_gates, "weight_shape": 3}
    layer = qnn.QuantumLayer(5, 1, observables="Y", random_state=0, **options)
    check(Chip(sets=sets).device([6, 5, 4, 3, 2, 1, 0]), layer, X[:1, :1], mitigation="readout")


@pytest.mark.parametrize("place", ["braket.local.qubit", "sets", "single tasks"])
def test_a_layer_of_eleven_qubits_runs_with_shots(place):
    device = place if "." in place else Chip(sets=place == "sets").device(11)
    check(device, qnn.QuantumLayer(11, 11, depth=0, random_state=0), np.linspace(0, 1, 11)[None])


def test_tasks_stay_within_their_size_and_a_larger_circuit_is_refused(monkeypatch):
    monkeypatch.setattr(_braket, "_TASK_BYTES", 4000)
    check((chip := Chip()).device(), rows=X)
    assert 1 < len(chip.tasks) < 6
    assert max(len(action) for action, _ in chip.tasks) <= 4000
    with pytest.raises(qnn.DeviceFailure, match="bytes, and a task holds 4,000"):
        check((chip := Chip()).device(), qnn.QuantumLayer(4, 4, depth=9))
    assert not chip.tasks


def test_too_many_gates_for_ionq_are_refused_before_any_task():
    layer, chip = qnn.QuantumLayer(4, 4, depth=25), Chip(NATIVE["ionq-zz"], sets=False)
    with pytest.raises(qnn.DeviceFailure, match="gates, and the chip takes 2,000"):
        check(chip.device(verbatim=True), layer, mitigation="zne")
    assert not chip.tasks


def test_native_gates_that_are_not_known_are_refused():
    with pytest.raises(ValueError, match=r"This chip has ecr, v.*without verbatim"):
        check(Chip(["v", "ecr"]).device(verbatim=True))


@pytest.mark.filterwarnings("ignore:These jobs")
@pytest.mark.parametrize("sets", [True, False])
def test_a_journal_finds_its_tasks_again_on_their_own_chip_only(tmp_path, sets):
    chip, options = Chip(sets=sets), {"journal": tmp_path / "tasks", "max_circuits": 1}
    chip.faults["1"] = Killed()
    with pytest.raises(Killed):
        check(chip.device(), **options)
    check(chip.device(name="other"), **options)
    assert len(chip.tasks) == 4
    check(chip.device(), **options)
    assert len(chip.tasks) == 4


@pytest.mark.parametrize("verbatim", [False, True])
def test_counts_are_measured_with_their_readout(verbatim):
    def gates(wires):
        qml.RX(0.7, wires[0])
        qml.CNOT(wires)

    chip = Chip(edges=LINE)
    backend = qnn.Backend(chip.device(2, verbatim=verbatim), mitigation="readout")
    with warnings.catch_warnings(record=True, action="always") as caught:
        counts = qnn.Counts.measure(gates, 2, device=backend, shots=100)
    assert any("no one channel" in str(each.message) for each in caught) != verbatim
    assert len(chip.tasks) <= 3
    np.testing.assert_allclose(counts.readout, [np.eye(2)] * 2, atol=1e-12)
    net = qnn.ChannelLearner(rank=1).fit(counts).model_
    assert net.process_fidelity(qml.matrix(gates, wire_order=[0, 1])([0, 1])) > 0.99


@pytest.mark.parametrize("verbatim", [False, True])
@pytest.mark.parametrize("sets", [False, True])
def test_probabilities_of_a_layer_that_measures(verbatim, sets):
    def pool(weights, wires):
        qml.cond(qml.measure(1, reset=True), qml.RY, qml.RX)(weights[0], 0)

    options = {"weight_shape": 1, "observables": qml.probs([2, 0]), "random_state": 0}
    layer = qnn.QuantumLayer(3, 4, ansatz=pool, **options)
    device = Chip(edges=LINE, sets=sets).device(verbatim=verbatim)
    np.testing.assert_allclose(layer(X, device=device, shots=4000), layer(X), atol=0.04)
