"""One call's use of a noise model: what is kept from earlier calls, and the one warning."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pennylane as qml

from pl_qnn._checks import warn
from pl_qnn.noise._placement import Noiseless, NoisePlacement, NoisyGate, without_readout_noise

__all__ = [
    "CircuitNoise",
    "Noiseless",
    "is_placed_by_runner",
    "one_pass",
    "refuse_noisy_qudits",
    "with_noise",
    "without_readout_noise",
]

T = TypeVar("T")
_MODELS_KEPT = 8
# By a model's id, which stays its own while its placement holds on to it.
_kept: dict[int, tuple[NoisePlacement, WeakKeyDictionary[Any, Any]]] = {}


class CircuitNoise:
    """A noise model, as one runner applies it."""

    def __init__(self, noise_model: Any) -> None:
        entry = _kept.pop(id(noise_model), None)
        if entry is None or not entry[0].is_current():
            entry = NoisePlacement(noise_model), WeakKeyDictionary()
        _kept[id(noise_model)] = entry
        for key in list(_kept)[:-_MODELS_KEPT]:
            _kept.pop(key, None)
        self.placement, self._made = entry
        self.matched = False  # or warned of
        self.is_recorded = False
        self._open_passes = 0

    def kept_for(self, owner: Any, make: Callable[[NoisePlacement], T]) -> T:
        """What ``make`` prepares, kept while ``owner`` lives and the noise model stays the same."""
        made = self._made.get(owner)
        if made is None:
            made = self._made[owner] = make(self.placement)
        return made

    def on_gates(self, operations: Iterable[Any]) -> list[NoisyGate]:
        """See :meth:`NoisePlacement.on_gates`."""
        return self._noting_matches(self.placement.on_gates, operations)

    def on_measurements(self, measurements: Sequence[Any]) -> list[tuple[list[int], list[Any]]]:
        """See :meth:`NoisePlacement.on_measurements`."""
        return self._noting_matches(self.placement.on_measurements, measurements)

    @contextmanager
    def one_pass(self) -> Iterator[None]:
        """Warn, once, if no circuit has met the noise model when the outermost such block ends."""
        self._open_passes += 1
        try:
            yield
        finally:
            self._open_passes -= 1
        if not self._open_passes and not self.matched:
            self.matched = True
            warn(
                "The noise_model matches no gate and no measurement of these circuits, so they run "
                "without noise. Check the gates and wires that its conditions name. The wires "
                "count from 0, a layer measures qml.expval, and a dissipative network qml.probs."
            )

    def _noting_matches(self, place: Callable[[Any], T], subjects: Any) -> T:
        before = self.placement.n_matches
        placed = place(subjects)
        self.matched |= self.placement.n_matches > before
        return placed


def one_pass(runner: Any) -> AbstractContextManager[None]:
    """:meth:`CircuitNoise.one_pass` for any runner. One that only counts circuits does not warn."""
    return nullcontext() if runner.noise is None or runner.dry else runner.noise.one_pass()


def is_placed_by_runner(runner: Any) -> bool:
    """Whether the runner must get gates without their noise, to fold them or to record that noise.

    Otherwise a model places the noise itself, so that its gradient can follow it.
    """
    return bool(runner.backend.mitigation or runner.noise.is_recorded)


def refuse_noisy_qudits(runner: Any, levels: int) -> None:
    """Noise is placed, and simulated, on qubits only."""
    if runner.noise is not None and levels != 2:
        units = "qutrits" if levels == 3 else "qudits"
        raise ValueError(
            f"A noise_model acts on qubits, and this network has {units} (levels={levels}). "
            "Run it without the noise_model."
        )


def with_noise(tape: Any, noise_model: Any) -> tuple[Any, Any]:
    """A QNode transform like ``qml.add_noise`` with the rules of :class:`NoisePlacement`."""
    noise = CircuitNoise(noise_model)
    tapes, stack = [tape], lambda results: results[0]
    if noise.placement.reads_numbers:  # a condition takes one angle, and not a batch of them
        tapes, stack = qml.transforms.broadcast_expand(tape)
    with noise.one_pass():
        placed = [noise.on_gates(each.operations) for each in tapes]
        noise.matched |= any(meets(m) for meets in noise_model.meas_map for m in tape.measurements)
    tapes = [
        each.copy(operations=[op for _, operations in gates for op in operations])
        for each, gates in zip(tapes, placed, strict=True)
    ]
    readout = qml.NoiseModel({}, meas_map=noise_model.meas_map, **noise_model.metadata)
    tapes, join = qml.noise.add_noise(tapes, readout, level="top")
    return tapes, lambda results: stack(join(results))
