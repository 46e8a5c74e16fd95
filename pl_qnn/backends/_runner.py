"""Sending circuits to a device: its wires, noise, seeds, batches, retries and the shot budget."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn._checks import RandomState, check_optional_integer, check_random_state, warn
from pl_qnn._errors import DeviceFailure, ShotBudgetExceeded
from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.backends._backend import Backend
from pl_qnn.backends._devices import (
    can_be_seeded,
    create,
    name_of,
    reseeded,
    seeded_twin,
    supports,
    traits_of,
)
from pl_qnn.backends._faults import may_pass
from pl_qnn.backends._noise import with_noise
from pl_qnn.backends._synthesis import elementary

_MAX_CIRCUITS = 2000
_STATE_COPIES = 2  # a simulator holds its state and at least one working copy
_DEFAULT = Backend(None)


class Runner:
    """One call's use of a device. Circuits come on wires ``0..n-1``, each with its own shots."""

    dry = False  # True when circuits are only counted

    def __init__(self, device: Any, shots: int | None, random_state: RandomState) -> None:
        if not isinstance(device, Backend):
            device = _DEFAULT if device is None else Backend(device)
        self.backend: Backend = device
        noiseless = device.noise_model is None
        default = "lightning.qubit" if noiseless else "default.mixed"
        self._device = default if device.device is None else device.device
        self.name = name_of(self._device)
        self.traits = traits_of(self._device)
        self.shots = self._check_shots(shots)
        self.shots_spent = 0
        self._seeded = random_state is not None
        if self._seeded:
            self.rng = check_random_state(random_state)
            if self.shots and not self.dry and not can_be_seeded(self._device):
                warn(f"random_state does not fix the shots of {self.name}, which takes no seed.")
        self._n_wires = 1

    @cached_property
    def rng(self) -> np.random.Generator:
        """Without a seed it waits for its first use, since making one slows a small exact step."""
        return np.random.default_rng()

    @property
    def finite_step(self) -> float:
        """The step of finite differences."""
        return self.backend.finite_step or (1e-7 if self.shots is None else 0.1)

    @cached_property
    def reset(self) -> str:
        """How discarded qubits are dealt with: "measure", "channel" or "fresh"."""
        chosen, offered = self.backend.reset, self.traits.resets
        if chosen == "auto":
            return offered[0]
        if self.traits.known and chosen not in offered:
            raise ValueError(
                f"reset={chosen!r} does not work on {self.name}; use 'auto' or one of "
                f"{', '.join(map(repr, offered))}."
            )
        return chosen

    def has_wires(self, n_wires: int) -> bool:
        """Whether circuits of this width fit on the device."""
        return self._labels is None or n_wires <= len(self._labels)

    def require_wires(self, n_wires: int) -> None:
        """Refuse circuits that are too wide for the device, or for a simulator's memory."""
        if not self.has_wires(n_wires):
            raise ValueError(
                f"The circuits need {n_wires} wires on {self.name}, and the device has "
                f"{len(self._labels)}. Make it with wires={n_wires}."
            )
        if not self.dry:
            n_bytes = _STATE_COPIES * COMPLEX_BYTES * self.traits.amplitudes_per_wire**n_wires
            require_memory(n_bytes, f"Simulating {n_wires} qubits on {self.name}")
        self._n_wires = max(self._n_wires, n_wires)

    def require_shots(self, n_shots: int) -> None:
        """Raise if this many more shots would pass the budget."""
        budget = self.backend.shot_budget
        if budget is not None and self.shots_spent + n_shots > budget:
            raise ShotBudgetExceeded(
                f"The next circuits need {n_shots:,} shots, and {budget - self.shots_spent:,} of "
                f"the shot_budget of {budget:,} are left."
            )

    def charge(self, n_shots: int) -> None:
        """Take shots from the budget, before they are used."""
        self.require_shots(n_shots)
        self.shots_spent += n_shots

    def qnode(self, function: Callable[..., Any], n_wires: int, **options: Any) -> Any:
        """A QNode of a quantum function on wires ``0..n_wires-1``, with the shots and the noise."""
        if not self.has_wires(n_wires):  # memory is no concern yet: it may only be drawn
            self.require_wires(n_wires)
        seed = int(self.rng.integers(2**31))  # also without shots, which a QNode can get later
        device = self._device_with(n_wires, seed)
        if self._seeded and device is self._device:
            device = seeded_twin(device, seed)
        qnode = qml.QNode(function, device, shots=self.shots, **options)
        if self.backend.noise_model is not None:
            qnode = qml.transform(with_noise)(qnode, self.backend.noise_model)
        return qml.map_wires(qnode, self._wire_map) if self._wire_map else qnode

    def execute(self, tapes: Sequence[Any]) -> list[Any]:
        """The result of each circuit. None is sent unless all fit the device and the budget."""
        if tapes:
            self.require_wires(1 + max(max(tape.wires, default=0) for tape in tapes))
        self.require_shots(_count_shots(tapes))
        return list(self.stream(tapes))

    def stream(self, tapes: Iterable[Any]) -> Iterator[Any]:
        """The same for circuits that are made as they are needed. Call ``require_wires`` first."""
        size = self.backend.max_circuits or (1 if self.traits.one_job_a_circuit else _MAX_CIRCUITS)
        remaining = iter(tapes)
        while batch := list(islice(remaining, size)):
            yield from self._send([self._fit_to_device(tape) for tape in batch])

    def _send(self, tapes: list[Any]) -> Sequence[Any]:
        """Run one batch, and again after a growing wait if the fault may pass."""
        seed = self._draw_seed()  # once, so that a retry does not change the rest of a run
        device = self._device_with(self._n_wires, seed)
        ours_to_seed = self._seeded and device is self._device
        attempt = 0
        while True:
            self.charge(_count_shots(tapes))
            try:
                with reseeded(device, seed) if ours_to_seed else nullcontext():
                    return qml.execute(tapes, device, interface=None, **self.options)
            except Exception as error:
                passing = may_pass(error)
                if not passing or attempt == self.backend.retries:
                    tries = f" after {attempt} retries" if passing else ""
                    message = f"{self.name} failed{tries}: {type(error).__name__}: {error}"
                    raise DeviceFailure(message, passing) from error
            time.sleep(self.backend.retry_wait * 2**attempt)
            attempt += 1

    @property
    def options(self) -> dict[str, Any]:
        """Keywords for PennyLane. Its other ways to reset take more wires or 100 times as long."""
        return {"mcm_method": "tree-traversal"} if "measure" in self.traits.resets else {}

    def _fit_to_device(self, tape: Any) -> Any:
        if self.backend.noise_model is not None:
            tape = self._add_noise(tape)
        if supports(self._device, "QubitUnitary") is False:
            parts = [
                elementary([op]) if op.name == "QubitUnitary" else [op] for op in tape.operations
            ]
            tape = tape.copy(operations=[op for part in parts for op in part])
        return qml.map_wires(tape, self._wire_map)[0][0] if self._wire_map else tape

    def _add_noise(self, tape: Any) -> Any:
        noisy, _ = with_noise(tape, self.backend.noise_model)
        if len(noisy) > 1:
            raise ValueError("noise_model must put the same readout noise on all measurements.")
        has_channels = any(isinstance(op, qml.operation.Channel) for op in noisy[0].operations)
        if has_channels and self.traits.known and not self.traits.channels:
            raise ValueError(
                f"noise_model adds channels, which {self.name} cannot run. Use 'default.mixed'."
            )
        return noisy[0]

    def _device_with(self, n_wires: int, seed: int) -> Any:
        return (
            create(self._device, n_wires, seed) if isinstance(self._device, str) else self._device
        )

    def _draw_seed(self) -> int:
        return int(self.rng.integers(2**31)) if self.shots else 0

    @property
    def _labels(self) -> Any:
        return getattr(self._device, "wires", None)

    @cached_property
    def _wire_map(self) -> dict[int, Any]:
        if self._labels is None or set(self._labels) == set(range(len(self._labels))):
            return {}
        return dict(enumerate(self._labels))

    def _check_shots(self, shots: int | None) -> int | None:
        shots = check_optional_integer("shots", shots)
        if shots is None and not isinstance(self._device, str):
            shots = self._device.shots.total_shots
        if shots is None and self.traits.needs_shots:
            raise ValueError(f"{self.name} gives no exact results: pass shots, such as shots=1000.")
        if shots is not None and self.backend.gradient == "adjoint":
            raise ValueError(
                "gradient='adjoint' is exact and cannot be used with shots; use 'parameter-shift'."
            )
        return shots


def _count_shots(tapes: Sequence[Any]) -> int:
    return sum(tape.shots.total_shots or 0 for tape in tapes)
