"""A device that stands in for a provider, and fails on cue."""

import pennylane as qml


class FlakyDevice(qml.devices.Device):
    """Runs circuits on ``default.qubit``. ``faults`` maps the number of a call to its error."""

    name = "flaky"

    def __init__(self, faults=(), wires=None, fail_from=None):
        super().__init__(wires=wires)
        self.faults, self.fail_from = dict(faults), fail_from
        self.calls = 0
        self.finished = []  # the size of each batch that ran
        self.shots_sent = 0
        self._inner = qml.device("default.qubit", seed=0)

    def execute(self, circuits, execution_config=None):
        call, self.calls = self.calls, self.calls + 1
        self.shots_sent += sum(tape.shots.total_shots or 0 for tape in circuits)
        if call in self.faults:
            raise self.faults[call]
        if self.fail_from is not None and call >= self.fail_from:
            raise ConnectionError("the provider is down")
        self.finished.append(len(circuits))
        return qml.execute(circuits, self._inner)


class Killed(BaseException):
    """Ends a call as a kill would: nothing in the package catches it for good."""
