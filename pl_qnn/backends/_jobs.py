"""Packing circuits into jobs, and seeing each job through without paying for it twice."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import warn
from pl_qnn._errors import DeviceFailure, ShotBudgetExceeded
from pl_qnn.backends._backend import Backend
from pl_qnn.backends._faults import as_failure, is_missing, is_offline, may_have_arrived, may_pass
from pl_qnn.backends._journal import Journal
from pl_qnn.backends.providers import Compiled, Limits, Provider

_FIRST_PAUSE = 0.005  # seconds between polls; later it is a tenth of the time waited
_PATIENCE, _LONGEST_PAUSE = 3600, 30  # seconds without a network, and between tries during them


@dataclass
class Job:
    """Circuits that are submitted together. ``numbers`` are their places in the batch."""

    numbers: list[int]
    circuits: list[Compiled]
    attempt: int = 0
    seed: int | None = None
    name: str = ""  # in the journal
    id: str | None = None  # at the provider
    handle: Any = None
    is_recalled: bool = False  # whether an earlier start of the call sent it
    stored: dict[int, np.ndarray] | None = None  # the results that the journal has of it

    @property
    def shots(self) -> int:
        """The total number of shots in this job."""
        return sum(circuit.shots or 0 for circuit in self.circuits)


def pack_jobs(circuits: Sequence[Compiled], limits: Limits) -> list[Job]:
    """Fill jobs in order. A circuit with too few shots gets more, and one with too many repeats."""
    jobs: list[Job] = []
    last: dict[int | None, tuple[Job, int, int]] = {}  # the job being filled, its shots, its size
    for number, whole in enumerate(circuits):
        for circuit in _within_range(whole, limits):
            kind = circuit.shots if limits.equal_shots else None
            job, shots, size = last.get(kind, (None, 0, 0))
            if (
                job is None
                or len(job.circuits) >= limits.circuits_per_job
                or shots + (circuit.shots or 0) > limits.shots_per_job
                or size + circuit.size > limits.size_per_job
            ):
                job, shots, size = Job([], []), 0, 0
                jobs.append(job)
            job.numbers.append(number)
            job.circuits.append(circuit)
            last[kind] = job, shots + (circuit.shots or 0), size + circuit.size
    return [_topped_up(job, limits) for job in jobs]


def _within_range(circuit: Compiled, limits: Limits) -> list[Compiled]:
    most = min(limits.max_shots, limits.shots_per_job)
    if circuit.shots is None or limits.min_shots <= circuit.shots <= most:
        return [circuit]
    repeats = max(1, ceil(circuit.shots / most))
    return [circuit._replace(shots=max(limits.min_shots, ceil(circuit.shots / repeats)))] * repeats


def _topped_up(job: Job, limits: Limits) -> Job:
    """The job, with more shots per circuit if it has fewer in all than the provider takes."""
    if job.shots >= limits.min_shots_per_job:
        return job
    shots = ceil(limits.min_shots_per_job / len(job.circuits))
    return replace(job, circuits=[circuit._replace(shots=shots) for circuit in job.circuits])


class Dispatcher:
    """The one retry loop. ``charge`` takes shots from the budget, and may refuse them.

    A job that the journal knows passes through the queue as a new one does, and takes a seed and
    its shots from the budget. So a call that is started again goes exactly as it would have gone.
    """

    def __init__(
        self,
        provider: Provider,
        backend: Backend,
        charge: Callable[[int], None],
        draw_seed: Callable[[], int],
        journal: Journal | None,
    ) -> None:
        self._provider, self._backend, self._journal = provider, backend, journal
        self._charge, self._draw_seed = charge, draw_seed
        self._unsent: deque[Job] = deque()
        self._queued: deque[Job] = deque()
        self._given_up: Job | None = None
        self._offline_pauses = _patient_pauses()  # of submissions, which share them
        self.names: set[str] = set()  # of its jobs in the journal

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The result of each circuit of the batch."""
        self._unsent.extend(jobs)
        found: dict[int, list[Any]] = {}
        measurements = {}
        try:
            while self._unsent or self._queued:
                if self._unsent and len(self._queued) < self._provider.limits.queued_jobs:
                    self._start(self._unsent.popleft())
                    continue
                job = self._queued[0]
                results, failed = self._finish(job)
                self._queued.popleft()
                for place, result in results.items():
                    found.setdefault(job.numbers[place], []).append(result)
                    measurements[job.numbers[place]] = job.circuits[place].tape.measurements[0]
                if job.is_recalled:
                    self._charge(sum(job.circuits[place].shots or 0 for place in results))
                if len(results) < len(job.circuits):
                    self._send_again(job, results, failed, name=f"{job.name}+")
        except BaseException as error:
            self._leave_queue(error)
            raise
        return [_pooled(found[number], measurements[number]) for number in sorted(found)]

    def _start(self, job: Job) -> None:
        """Submit a job, unless the journal says that this was done."""
        if job.seed is None:  # one seed per job, so that a retry does not change the rest of a run
            job.seed = self._draw_seed()
            job.name = self._journal.name(self._describe(job)) if self._journal else ""
        if self._journal:
            self.names.add(job.name)
            job.id, job.stored = self._journal.recall(job.name)
            job.is_recalled = job.id is not None or job.stored is not None
        if job.is_recalled:
            self._queued.append(job)
            return
        self._charge(job.shots)
        try:
            job.handle = self._submit(job.circuits, job.seed)
        except Exception as error:
            is_paid = self._provider.traits.pays_per_job
            if is_paid and may_have_arrived(error):
                what = (
                    f"{self._provider.name} did not confirm a job. It may be queued all the same, "
                    "so it was not sent again"
                )
                raise as_failure(what, error, passing=True) from error
            failure = as_failure("", error, passing=may_pass(error, if_unknown=not is_paid))
            self._send_again(job, {}, [failure], job.name)
            return
        job.id = self._provider.id_of(job.handle)
        self._queued.append(job)
        if self._journal and job.id is not None:
            self._journal.note(job.name, job.id)

    def _describe(self, job: Job) -> list[Any]:
        """All that decides what a job measures.

        A compiler may choose other qubits after the chip's next calibration. That makes no other
        circuit, except to mitigation, which combines circuits that must lie alike.
        """
        methods = self._backend._mitigation
        circuits = [
            [c.tape.operations, c.tape.measurements, c.shots, methods and (c.qubits, c.size)]
            for c in job.circuits
        ]
        return [self._provider.identity, methods, circuits]

    def _submit(self, circuits: list[Compiled], seed: int) -> Any:
        """Without a network nothing reaches the provider, so trying again costs nothing."""
        is_patient = self._backend._is_patient and self._provider.traits.pays_per_job
        while True:
            try:
                return self._provider.submit(circuits, seed)
            except Exception as error:
                is_unsent = is_offline(error) and not may_have_arrived(error)
                if not (is_patient and is_unsent and (pause := next(self._offline_pauses, 0))):
                    raise
            time.sleep(pause)

    def _finish(self, job: Job) -> tuple[dict[int, Any], list[DeviceFailure]]:
        """The results of a job by their places in it, and why the others are missing."""
        if job.stored is not None:
            return job.stored, []
        answers = self._wait(job)
        results = {i: each for i, each in enumerate(answers) if not isinstance(each, DeviceFailure)}
        if self._journal:
            self._journal.note(job.name, job.id, results)
        return results, [each for each in answers if isinstance(each, DeviceFailure)]

    def _wait(self, job: Job) -> Sequence[Any]:
        limits, start = self._provider.limits, time.monotonic()
        while (answers := self._poll_with_retries(job)) is None:
            waited = time.monotonic() - start
            if waited > limits.timeout:
                what = (
                    f"{self._give_up(job)} It passed the device's time limit of {limits.timeout} s."
                )
                raise DeviceFailure(what, passing=True)
            time.sleep(min(limits.poll_interval, max(_FIRST_PAUSE, waited / 10)))
        return answers

    def _poll_with_retries(self, job: Job) -> Sequence[Any] | None:
        backend, pauses = self._backend, _patient_pauses()
        retries = 0
        while True:
            try:
                return self._poll(job)
            except Exception as error:
                pause = None
                if backend._is_patient and may_pass(error):
                    pause = next(pauses, None)
                elif retries < backend.retries:
                    pause = backend.retry_wait * 2**retries
                if pause is None:
                    what = f"{self._give_up(job)} Polling it failed after {retries} retries"
                    raise as_failure(what, error, passing=may_pass(error)) from error
            time.sleep(pause)
            retries += 1

    def _poll(self, job: Job) -> Sequence[Any] | None:
        """As ``Provider.poll``. A job of the journal that is gone has no answers at all."""
        provider = self._provider
        try:
            if job.handle is None and job.id is not None:
                job.handle = provider.find(job.id)
            if job.handle is not None:
                return provider.poll(job.handle, job.circuits)
        except Exception as error:
            if not (job.is_recalled and is_missing(error)):
                raise
            warn(f"{provider.name} no longer has the journal's job {job.id}, so it is sent again.")
        return []

    def _give_up(self, job: Job) -> str:
        """Stop waiting for a job, and leave it to its owner: its result may be paid for."""
        self._given_up = job
        return (
            f"{self._provider.name} gave no result for job {job.id}, "
            "which was neither cancelled nor sent again."
        )

    def _send_again(
        self, job: Job, results: dict[int, Any], failures: list[DeviceFailure], name: str
    ) -> None:
        """Queue the circuits that have no result once more after a growing wait, or raise.

        To start a call again is to ask for another try, whatever ended an earlier one.
        """
        attempt = job.attempt
        if not job.is_recalled:
            worst = min(failures, key=lambda failure: failure.passing)
            if not worst.passing or attempt == self._backend.retries:
                tries = f" after {attempt} retries" if worst.passing else ""
                message = f"{self._provider.name} failed{tries}: {worst}"
                raise DeviceFailure(message, worst.passing) from worst.__cause__
            time.sleep(self._backend.retry_wait * 2**attempt)
            attempt += 1
        places = [place for place in range(len(job.circuits)) if place not in results]
        numbers, circuits = [job.numbers[i] for i in places], [job.circuits[i] for i in places]
        again = Job(numbers, circuits, attempt, job.seed, name)
        self._unsent.appendleft(_topped_up(again, self._provider.limits))

    def _leave_queue(self, error: BaseException) -> None:
        """Cancel the queued jobs, unless a journal will find them again, and name those left."""
        left = []
        for job in self._queued:
            if job.id is None or job.stored is not None:
                continue
            if self._journal or job is self._given_up:
                left.append(job.id)
                continue
            try:
                self._provider.cancel(job.handle)
            except Exception as refusal:
                left.append(f"{job.id} (it could not be cancelled: {refusal})")
        if not left:
            return
        text = f"These jobs are left with {self._provider.name}: {', '.join(left)}."
        if self._journal:
            text += f" The same call will take them up from the journal {self._journal.path}."
        if isinstance(error, DeviceFailure | ShotBudgetExceeded):
            error.args = (f"{error}\n{text}",)
        else:
            warn(text)


def _patient_pauses() -> Iterator[float]:
    """The waits between tries while the network is away, in seconds."""
    pause, total = 1, 0
    while total < _PATIENCE:
        yield pause
        pause, total = min(2 * pause, _LONGEST_PAUSE), total + pause


def _pooled(results: list[Any], measurement: Any) -> Any:
    """One result from the repeats of a circuit."""
    if len(results) == 1:
        return results[0]
    if isinstance(measurement, qml.measurements.SampleMP):
        return np.concatenate([np.reshape(r, (-1, len(measurement.wires))) for r in results])
    return np.mean(results, axis=0)
