"""An IBM queue in a folder, behind IBM's real Sampler and job classes. It contacts nobody."""

import json
from collections.abc import Callable
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path
from typing import Any, Self
from unittest import mock

import pennylane as qml
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import RuntimeEncoder, RuntimeJobV2
from qiskit_ibm_runtime.constants import DEFAULT_DECODERS
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService

_RUN_LOCALLY = QiskitRuntimeLocalService._run


class MockQueue(ExitStack):
    """Takes the jobs of ``device()`` within its ``with`` block, and outlives their process.

    ``on_request(what, job_id)`` sees each "submit", "find", "poll" and "fetch". It may raise what
    the network would, and what it returns for a poll is the job's status.
    """

    def __init__(self, folder: Path, on_request: Callable[[str, str], Any] | None = None) -> None:
        super().__init__()
        self.folder, self.on_request = folder, on_request or (lambda what, job_id: None)
        self.cancelled: list[str] = []
        folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self) -> Self:
        def submit(service: Any, **request: Any) -> Any:
            return self._submit(service, request)

        self.enter_context(mock.patch.object(QiskitRuntimeLocalService, "_run", submit))
        return self

    def __deepcopy__(self, memo: Any) -> Self:
        return self

    def device(self, wires: int = 2, **options: Any) -> Any:
        backend = AerSimulator()
        backend._service = self
        return qml.device("qiskit.remote", wires=wires, backend=backend, **options)

    def events(self) -> list[list[str]]:
        """Each request that arrived: its kind, the job's id and, for a submission, its circuits."""
        log = self.folder / "log"
        return [line.split() for line in log.read_text().splitlines()] if log.exists() else []

    def paid(self) -> list[str]:
        """A digest of the circuits of each job that was accepted."""
        return [event[2] for event in self.events() if event[0] == "submit"]

    def job(self, job_id: str) -> Any:
        self._request("find", job_id)
        if not (self.folder / job_id).exists():
            raise RuntimeJobNotFound(f"Job not found: {job_id}")
        return self._handle(job_id)

    def job_get(self, job_id: str, **options: Any) -> dict[str, Any]:
        status = self._request("poll", job_id) or "Completed"
        return {"state": {"status": "Cancelled" if job_id in self.cancelled else status}}

    def job_results(self, job_id: str) -> str:
        self._request("fetch", job_id)
        return (self.folder / job_id).read_text()

    def job_cancel(self, job_id: str) -> None:
        self._request("cancel", job_id)
        self.cancelled.append(job_id)

    def _submit(self, service: Any, request: dict[str, Any]) -> Any:
        job_id = f"job{len(self.paid())}"
        self.on_request("submit", job_id)
        pubs = request["inputs"]["pubs"]
        gates = [[(step.name, step.params) for step in pub.circuit.data] for pub in pubs]
        result = _RUN_LOCALLY(service, **request).result()
        (self.folder / job_id).write_text(json.dumps(result, cls=RuntimeEncoder))
        self._log("submit", job_id, sha256(repr(gates).encode()).hexdigest())
        return self._handle(job_id)

    def _handle(self, job_id: str) -> Any:
        return RuntimeJobV2(None, self, job_id, "sampler", self, None, DEFAULT_DECODERS["sampler"])

    def _request(self, what: str, job_id: str) -> Any:
        answer = self.on_request(what, job_id)
        self._log(what, job_id)
        return answer

    def _log(self, *words: str) -> None:
        with open(self.folder / "log", "a") as log:
            log.write(" ".join(words) + "\n")
