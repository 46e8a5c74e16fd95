"""One call's use of a device: its wires, noise, seeds and shot budget."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice
from math import ceil
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.operation import Operator
from pennylane.tape import QuantumScript

from pl_qnn._checks import (
    RandomState,
    check_optional_integer,
    check_random_state,
    warn,
    warn_of_double,
    without_warnings,
)
from pl_qnn._errors import DeviceFailure, ShotBudgetExceeded
from pl_qnn.backends._backend import Backend
from pl_qnn.backends._compiled_batch import CompiledBatch
from pl_qnn.backends._device_qnode import make_qnode
from pl_qnn.backends._devices import default_device, device_name, traits_of
from pl_qnn.backends._final_measurements import ReadoutPlan
from pl_qnn.backends._jobs import Dispatcher, pack_jobs
from pl_qnn.backends._journal import Journal
from pl_qnn.backends._mitigation import SCALES
from pl_qnn.backends._seeding import can_be_seeded
from pl_qnn.backends._shared_jobs import SharedJobs
from pl_qnn.backends._uncompiled import UncompiledCircuit
from pl_qnn.backends.providers import Limits, Provider, provider_for
from pl_qnn.noise import CircuitNoise, ReadoutGroup

_BATCH_SIZE = 2000  # tapes that are held in memory at once; also the default of max_circuits
_BRAKET_DEFAULT_SHOTS = 1000
_UNITS = {2: "qubits", 3: "qutrits"}
_DEFAULT = Backend(None)


class Runner:
    """One call's use of a device. Circuits come on wires ``0..n-1``, each with its own shots."""

    dry = False  # True when circuits are only counted
    is_quiet = False  # True when another runner gives the warnings about these circuits

    def __init__(self, device: Any, shots: int | None, random_state: RandomState) -> None:
        if not isinstance(device, Backend):
            device = _DEFAULT if device is None else Backend(device)
        self.backend: Backend = device
        self._use(device.device, levels=2)
        self.shots = self._check_shots(shots)
        self.shots_spent = 0
        self._seeded = random_state is not None
        if self._seeded:
            self.rng = check_random_state(random_state)
            if self.shots and not self.dry and not can_be_seeded(self._device):
                warn(f"random_state does not fix the shots of {self.name}, which takes no seed.")
        if device.precision == "single" and not self.dry:
            self._check_single_precision()
        if device.mitigation:
            with without_warnings() if self.dry else nullcontext():
                self.provider.check_mitigation(device._mitigation)
        self._plans: dict[tuple[int | None, ...], ReadoutPlan] = {}
        self._has_warned_of_errors = False
        self._shared: SharedJobs | None = None
        self.journal = None if device.journal is None or self.dry else Journal(device.journal)

    @cached_property
    def rng(self) -> np.random.Generator:
        """Without a seed it waits for its first use, since making one slows a small exact step."""
        return np.random.default_rng()

    @cached_property
    def provider(self) -> Provider:
        """What compiles and submits the circuits."""
        return provider_for(self._device, sampled=self.shots is not None, seeded=self._seeded)

    @cached_property
    def noise(self) -> CircuitNoise | None:
        """The noise model, ready to be applied. A chip's model serves only simulated slopes."""
        model = self.backend.noise_model
        has_own_noise = self.traits.pays_per_job and self.backend.gradient == "simulator"
        return None if model is None or has_own_noise else CircuitNoise(model)

    @property
    def places_noise(self) -> bool:
        """Whether :meth:`stream` takes gates without their noise, as it must to fold them.

        Otherwise circuits come with their noise, so that their gradient can follow it.
        """
        return bool(self.backend.mitigation) and self.noise is not None

    def one_pass(self) -> AbstractContextManager[None]:
        """:meth:`CircuitNoise.one_pass`, if there is noise and circuits are not only counted."""
        return nullcontext() if self.noise is None or self.dry else self.noise.one_pass()

    def one_call(self) -> AbstractContextManager[object]:
        """A block whose results the journal keeps until it has ended without an error.

        Blocks nest. Outside any, each batch of circuits is a call of its own.
        """
        return self.journal or nullcontext()

    @property
    def finite_step(self) -> float:
        """The step of finite differences."""
        is_single = self.backend.precision == "single" or self._device_is_single
        return self.backend.finite_step or (0.1 if self.shots else 1e-3 if is_single else 1e-7)

    @property
    def _device_is_single(self) -> bool:
        return getattr(self._device, "c_dtype", None) == np.complex64

    def _check_single_precision(self) -> None:
        backend = self.backend
        if self._device_is_single:
            return
        if backend.noise_model is not None or backend.mitigation:
            warn_of_double("noise and mitigation are simulated in double precision only")
        elif backend.device not in (None, "qnn.batch"):
            warn_of_double(f"the device {self.name} has its own precision; see its c_dtype")

    @property
    def options(self) -> dict[str, Any]:
        """Keywords for a QNode with resets."""
        return self.traits.options

    @cached_property
    def reset(self) -> str:
        """How discarded qubits are dealt with: "measure", "channel" or "fresh"."""
        return self._choose_reset(self.traits.resets, self.name)

    @property
    def qnode_reset(self) -> str:
        """The same in a QNode. It goes through the plugin, which may not know a chip's reset."""
        if self.traits.pays_per_job:
            return self._choose_reset(("fresh",), f"a QNode of {self.name}")
        return self.reset

    def require_levels(self, levels: int) -> None:
        """Refuse a device whose wires have another number of levels. ``None`` finds one."""
        if self.noise is not None and levels != 2:
            raise ValueError(
                "A noise_model acts on qubits, and this network has "
                f"{_UNITS.get(levels, 'qudits')} (levels={levels}). Run it without the noise_model."
            )
        if levels not in _UNITS:
            raise ValueError(
                f"No PennyLane device runs circuits with levels={levels}. Use device=None, without "
                "a noise model or mitigation."
            )
        if self.backend.device is None:
            self._use(None, levels)
        if self.traits.levels != levels and (self.traits.known or self.backend.mitigation):
            raise ValueError(
                f"{self.name} runs {_UNITS[self.traits.levels]}, and this model has "
                f"{_UNITS[levels]}. Use device=None or {default_device(levels, noisy=False)!r}."
            )
        if levels != 2 and self.backend.mitigation:
            raise ValueError(f"mitigation works on qubits, and this model has {_UNITS[levels]}.")

    def has_wires(self, n_wires: int) -> bool:
        """Whether circuits of this width fit on the device."""
        return self._labels is None or n_wires <= len(self._labels)

    def require_wires(self, n_wires: int) -> None:
        """Refuse circuits that are too wide for the device."""
        if not self.has_wires(n_wires):
            raise ValueError(
                f"The circuits need {n_wires} wires on {self.name}, and the device has "
                f"{len(self._labels)}. Make it with wires={n_wires}."
            )

    def require_shots(self, n_shots: int) -> None:
        """Raise if circuits with this many shots, and their mitigation, would pass the budget."""
        if n_shots and self._shared:
            n_shots += sum(tape.shots.total_shots or 0 for tape in self._shared.waiting)
        methods = self.backend._mitigation
        folded = n_shots * (len(SCALES) if "zne" in methods else 1)
        calibration = 2 * (self.shots or 0) if n_shots and "readout" in methods else 0
        self._require_budget(folded + calibration)

    def charge(self, n_shots: int) -> None:
        """Take shots from the budget, before they are used."""
        self._require_budget(n_shots)
        self.shots_spent += n_shots

    def qnode(self, function: Callable[..., Any], n_wires: int, **options: Any) -> Any:
        """A QNode of a quantum function on wires ``0..n_wires-1``, with the shots and the noise."""
        if self.backend.mitigation:
            raise ValueError(
                "A QNode cannot apply mitigation. Call the model with this device, or ask for the "
                "QNode on a Backend without mitigation."
            )
        if self.journal and self.traits.pays_per_job:
            warn("A QNode goes through the device's plugin, so the journal does not hold its jobs.")
        self.require_wires(n_wires)
        seed = int(self.rng.integers(2**31))  # also without shots, which a QNode can get later
        device = self._device
        if self.backend.precision == "single" and self.noise is None:
            if device == "qnn.batch":
                device = qml.device(device, wires=n_wires, seed=seed, c_dtype=np.complex64)
            elif self.backend.device is None:
                warn_of_double(f"this QNode runs on {self.name}")
        return make_qnode(
            function,
            device,
            n_wires,
            seed=seed,
            reseed=self._seeded,
            noise_model=self.backend.noise_model if self.noise else None,
            shots=self.shots,
            **options,
        )

    def stream(self, tapes: Iterable[QuantumScript]) -> Iterator[np.ndarray]:
        """The result of each tape. Tapes are made as they are needed.

        A tape ends in one ``probs``, or in several ``expval``, whose results come as one array.
        Observables that do not commute take several circuits, and each gets the tape's shots.
        """
        return self._shared.stream(tapes) if self._shared else self._stream(tapes)

    @contextmanager
    def sharing_jobs(self, other: Callable[[], None]) -> Iterator[None]:
        """Call ``other`` once, so that its circuits go in the same jobs as those of the block."""
        shared = self._shared = SharedJobs(self._stream, other)
        try:
            yield
        finally:
            self._shared = None
        if not shared.has_called:
            other()

    def _stream(self, tapes: Iterable[QuantumScript]) -> Iterator[np.ndarray]:
        remaining = iter(tapes)
        while batch := list(islice(remaining, self.batch_size)):
            yield from self._send(self._compile(batch))

    @cached_property
    def limits(self) -> Limits:
        """Those of the provider, and ``max_circuits``."""
        own = self.provider.limits
        most = self.backend.max_circuits or (None if self.traits.pays_per_job else _BATCH_SIZE)
        return replace(own, circuits_per_job=min(own.circuits_per_job, most)) if most else own

    @property
    def batch_size(self) -> int:
        """How many tapes are taken at once: enough to fill a whole number of jobs."""
        per_job = self.backend.max_circuits or 1
        return per_job * ceil(_BATCH_SIZE / per_job)

    def _send(self, compiled: CompiledBatch) -> Iterable[Any]:
        jobs = pack_jobs([*compiled.circuits, *compiled.calibrations], self.limits)
        self._require_budget(sum(job.shots for job in jobs))  # part of a batch is of no use
        journal = self.journal
        dispatcher = Dispatcher(self.provider, self.backend, self.charge, self._draw_seed, journal)
        with self.one_call():
            results = dispatcher.run(jobs)
            try:
                return self._finish(compiled, results)
            except DeviceFailure:
                if journal:  # a calibration that is of no use would fail every later start too
                    journal.forget(dispatcher.names)
                raise

    def _finish(self, compiled: CompiledBatch, results: list[Any]) -> list[Any]:
        return list(compiled.finish(results))

    def _compile(self, tapes: list[QuantumScript]) -> CompiledBatch:
        with self.one_pass():
            plans = [self._plan(tape) for tape in tapes]
            uncompiled = [
                d for pair in zip(tapes, plans, strict=True) for d in self._uncompiled(*pair)
            ]
        compiled = CompiledBatch(
            plans, uncompiled, self.provider, self.backend._mitigation, self.shots
        )
        self._warn_of_gate_errors(compiled)
        return compiled

    def _uncompiled(self, tape: QuantumScript, plan: ReadoutPlan) -> list[UncompiledCircuit]:
        gates, noisy = tape.operations, None
        if self.noise and self.places_noise:
            placed = self.noise.on_gates(gates)
            gates, noisy = [each.gate for each in placed], [each.operations for each in placed]
        if self.noise:
            self._require_channels(chain(*noisy) if noisy else gates)
        return [
            UncompiledCircuit(gates, measurement, tape.shots.total_shots, noisy)
            for measurement in plan.final_measurements
        ]

    def _plan(self, tape: QuantumScript) -> ReadoutPlan:
        """Kept by the identity of the measurements, which the plan keeps alive."""
        measurements, shots = tape.measurements, tape.shots.total_shots
        key = (shots is None, *map(id, measurements))
        if key not in self._plans:
            groups = [ReadoutGroup(list(range(len(measurements))), [])]
            if self.noise and self.places_noise:
                groups = self.noise.on_measurements(measurements)
                self._require_channels(op for _, ops in groups for op in ops)
            whole = not (shots or self.backend.mitigation or self.traits.pays_per_job)
            if len(self._plans) >= _BATCH_SIZE:
                self._plans.clear()
            self._plans[key] = ReadoutPlan(measurements, groups, shots, whole)
        return self._plans[key]

    def _require_channels(self, operations: Iterable[Operator]) -> None:
        lacks_them = self.traits.known and not self.traits.channels
        if lacks_them and any(isinstance(op, qml.operation.Channel) for op in operations):
            mixed = default_device(self.traits.levels, noisy=True)
            raise ValueError(
                f"noise_model adds channels, which {self.name} cannot run. Use {mixed!r}."
            )

    def _warn_of_gate_errors(self, compiled: CompiledBatch) -> None:
        if self.is_quiet or self._has_warned_of_errors or not self.traits.pays_per_job:
            return
        worst = max(compiled.unfolded, key=self.provider.chance_of_error)
        chance = self.provider.chance_of_error(worst)
        if chance > 0.5:
            self._has_warned_of_errors = True
            warn(
                f"A circuit has {self.provider.two_qubit_gates(worst):,} two-qubit gates on "
                f"{self.name}. By the chip's own error rates, {chance:.0%} of its shots will "
                "suffer a gate error, so the results will be mostly noise. Use a smaller circuit: "
                "perceptron='shallow' and fewer or narrower layers for a dissipative network, or "
                "a smaller depth and fewer qubits for a quantum layer."
            )

    def _require_budget(self, n_shots: int) -> None:
        budget = self.backend.shot_budget
        if budget is not None and not self.dry and self.shots_spent + n_shots > budget:
            raise ShotBudgetExceeded(
                f"The next circuits need {n_shots:,} shots, and {budget - self.shots_spent:,} of "
                f"the shot_budget of {budget:,} are left."
            )

    def _use(self, device: Any, levels: int) -> None:
        noisy = self.backend.noise_model is not None
        self._device = default_device(levels, noisy=noisy) if device is None else device
        self.name, self.traits = device_name(self._device), traits_of(self._device)

    def _choose_reset(self, offered: Sequence[str], place: str) -> str:
        chosen = self.backend.reset
        if chosen == "auto":
            return offered[0]
        if self.traits.known and chosen not in offered:
            raise ValueError(
                f"reset={chosen!r} does not work on {place}; use 'auto' or one of "
                f"{', '.join(map(repr, offered))}."
            )
        return chosen

    def _draw_seed(self) -> int:
        return int(self.rng.integers(2**31)) if self.shots else 0

    @property
    def _labels(self) -> Any:
        return getattr(self._device, "wires", None)

    def _check_shots(self, shots: int | None) -> int | None:
        shots = check_optional_integer("shots", shots)
        if shots is None and not isinstance(self._device, str):
            shots = self._device.shots.total_shots
            if self.name == "braket.aws.qubit" and shots == _BRAKET_DEFAULT_SHOTS and not self.dry:
                warn(
                    f"No shots were given, so each circuit takes the {shots:,} that {self.name} "
                    f"has by default, and each is billed. Pass shots={shots} to say so yourself."
                )
        if shots is None and self.traits.needs_shots:
            raise ValueError(f"{self.name} gives no exact results: pass shots, such as shots=1000.")
        if shots is not None and self.backend.gradient == "adjoint":
            raise ValueError(
                "gradient='adjoint' is exact and cannot be used with shots; use 'parameter-shift'."
            )
        return shots
