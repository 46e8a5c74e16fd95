"""Packing circuits into jobs, and seeing each job through without paying for it twice."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import warn
from pl_qnn._errors import DeviceFailure
from pl_qnn.backends._backend import Backend
from pl_qnn.backends._faults import as_failure, may_have_arrived, may_pass
from pl_qnn.backends.providers import Compiled, Limits, Provider

_FIRST_PAUSE = 0.005  # seconds between polls; later it is a tenth of the time waited


@dataclass
class Job:
    """Circuits that are submitted together. ``numbers`` are their places in the batch."""

    numbers: list[int]
    circuits: list[Compiled]
    attempt: int = 0
    seed: int = 0
    handle: Any = None

    @property
    def shots(self) -> int:
        """Of all its circuits."""
        return sum(circuit.shots or 0 for circuit in self.circuits)


def pack_jobs(circuits: Sequence[Compiled], limits: Limits) -> list[Job]:
    """Fill jobs in order. A circuit with too few shots gets more, and one with too many repeats."""
    jobs: list[Job] = []
    last: dict[int | None, tuple[Job, int, int]] = {}  # the job being filled, its shots, its gates
    for number, whole in enumerate(circuits):
        for circuit in _within_range(whole, limits):
            kind = circuit.shots if limits.equal_shots else None
            job, shots, gates = last.get(kind, (None, 0, 0))
            if (
                job is None
                or len(job.circuits) >= limits.circuits_per_job
                or shots + (circuit.shots or 0) > limits.shots_per_job
                or gates + circuit.size > limits.gates_per_job
            ):
                job, shots, gates = Job([], []), 0, 0
                jobs.append(job)
            job.numbers.append(number)
            job.circuits.append(circuit)
            last[kind] = job, shots + (circuit.shots or 0), gates + circuit.size
    return [_topped_up(job, limits) for job in jobs]


def _within_range(circuit: Compiled, limits: Limits) -> list[Compiled]:
    most = min(limits.max_shots, limits.shots_per_job)
    if circuit.shots is None or limits.min_shots <= circuit.shots <= most:
        return [circuit]
    repeats = max(1, ceil(circuit.shots / most))
    return [circuit._replace(shots=max(limits.min_shots, ceil(circuit.shots / repeats)))] * repeats


def _topped_up(job: Job, limits: Limits) -> Job:
    if job.shots >= limits.min_shots_per_job:
        return job
    shots = ceil(limits.min_shots_per_job / len(job.circuits))
    return replace(job, circuits=[circuit._replace(shots=shots) for circuit in job.circuits])


class Dispatcher:
    """The one retry loop. ``charge`` takes shots from the budget, and may refuse them."""

    def __init__(
        self,
        provider: Provider,
        backend: Backend,
        charge: Callable[[int], None],
        draw_seed: Callable[[], int],
    ) -> None:
        self._provider, self._backend = provider, backend
        self._charge, self._draw_seed = charge, draw_seed
        self._unsent: deque[Job] = deque()
        self._queued: deque[Job] = deque()

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The result of each circuit of the batch. Whatever ends this early cancels the rest."""
        self._unsent.extend(jobs)
        found: dict[int, list[Any]] = {}
        measurements = {}
        try:
            while self._unsent or self._queued:
                if self._unsent and len(self._queued) < self._provider.limits.queued_jobs:
                    self._submit(self._unsent.popleft())
                    continue
                job = self._queued[0]
                results = self._wait(job)
                self._queued.popleft()
                failed = {}
                for place, (number, result) in enumerate(zip(job.numbers, results, strict=True)):
                    if isinstance(result, DeviceFailure):
                        failed[place] = result
                    else:
                        found.setdefault(number, []).append(result)
                        measurements[number] = job.circuits[place].tape.measurements[0]
                if failed:
                    self._send_again(job, failed)
        except BaseException:
            self._cancel()
            raise
        return [_pooled(found[number], measurements[number]) for number in sorted(found)]

    def _submit(self, job: Job) -> None:
        if not job.attempt:  # one seed per job, so that a retry does not change the rest of a run
            job.seed = self._draw_seed()
        self._charge(job.shots)
        try:
            job.handle = self._provider.submit(job.circuits, job.seed)
            self._queued.append(job)
            return
        except Exception as error:
            is_paid = self._provider.traits.pays_per_job
            if is_paid and may_have_arrived(error):
                what = (
                    f"{self._provider.name} did not confirm a job. It may be queued all the same, "
                    "so it was not sent again"
                )
                raise as_failure(what, error, passing=True) from error
            failure = as_failure("", error, passing=may_pass(error, if_unknown=not is_paid))
        self._send_again(job, dict.fromkeys(range(len(job.circuits)), failure))

    def _wait(self, job: Job) -> Sequence[Any]:
        provider, limits = self._provider, self._provider.limits
        start, failed_polls = time.monotonic(), 0
        while True:
            try:
                results = provider.poll(job.handle, job.circuits)
            except Exception as error:
                if failed_polls == self._backend.retries:
                    what = f"{self._give_up(job)} Polling it failed after {failed_polls} retries"
                    raise as_failure(what, error, passing=may_pass(error)) from error
                time.sleep(self._backend.retry_wait * 2**failed_polls)
                failed_polls += 1
                continue
            if results is not None:
                return results
            waited, failed_polls = time.monotonic() - start, 0
            if waited > limits.timeout:
                what = (
                    f"{self._give_up(job)} It passed the device's time limit of {limits.timeout} s."
                )
                raise DeviceFailure(what, passing=True)
            time.sleep(min(limits.poll_interval, max(_FIRST_PAUSE, waited / 10)))

    def _give_up(self, job: Job) -> str:
        """Stop waiting for a job, and leave it to its owner: its result may be paid for."""
        self._queued.popleft()
        return (
            f"{self._provider.name} gave no result for job {self._provider.id_of(job.handle)}, "
            "which was neither cancelled nor sent again."
        )

    def _send_again(self, job: Job, failed: dict[int, DeviceFailure]) -> None:
        """Queue the failed circuits once more after a growing wait, or raise."""
        worst = min(failed.values(), key=lambda failure: failure.passing)
        if not worst.passing or job.attempt == self._backend.retries:
            tries = f" after {job.attempt} retries" if worst.passing else ""
            message = f"{self._provider.name} failed{tries}: {worst}"
            raise DeviceFailure(message, worst.passing) from worst.__cause__
        time.sleep(self._backend.retry_wait * 2**job.attempt)
        numbers, circuits = [job.numbers[i] for i in failed], [job.circuits[i] for i in failed]
        again = Job(numbers, circuits, job.attempt + 1, job.seed)
        self._unsent.appendleft(_topped_up(again, self._provider.limits))

    def _cancel(self) -> None:
        left = []
        for job in self._queued:
            try:
                self._provider.cancel(job.handle)
            except Exception as error:
                left.append(f"{self._provider.id_of(job.handle)} ({error})")
        if left:
            warn(f"These jobs of {self._provider.name} could not be cancelled: {', '.join(left)}.")


def _pooled(results: list[Any], measurement: Any) -> Any:
    """One result from the repeats of a circuit."""
    if len(results) == 1:
        return results[0]
    if isinstance(measurement, qml.measurements.SampleMP):
        return np.concatenate([np.reshape(r, (-1, len(measurement.wires))) for r in results])
    return np.mean(results, axis=0)
