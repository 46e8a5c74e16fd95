"""One suite over every device. Each environment names the devices that it must have.

``PL_QNN_DEVICES`` is a comma-separated list, so that a plugin that fails to install is a failure
and not a skip.
"""

import os

import pennylane as qml
import pytest

BUILT_IN = "lightning.qubit,default.qubit,default.mixed,qnn.batch"
N_WIRES = 6
NAMES = os.environ.get("PL_QNN_DEVICES", BUILT_IN).split(",")
# These files import a provider's library, so they are for the environment that names its device.
NEEDS = {"test_ibm*.py": "qiskit.remote", "test_braket*.py": "braket.local.qubit"}
collect_ignore_glob = [file for file, device in NEEDS.items() if device not in NAMES]


def pytest_generate_tests(metafunc):
    if "name" in metafunc.fixturenames:
        metafunc.parametrize("name", NAMES)


@pytest.fixture
def exact_device(name):
    if name == "qiskit.remote":
        pytest.skip("IBM's path has no exact mode")
    if name == "qiskit.aer":
        return qml.device(name, wires=N_WIRES, backend="aer_simulator_statevector")
    return name


@pytest.fixture
def sampling_device(name):
    if name != "qiskit.remote":
        return name
    from qiskit_aer import AerSimulator

    return qml.device(name, wires=N_WIRES, backend=AerSimulator(seed_simulator=0))
