"""Making a device sample from our seed, and never from NumPy's global generator."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pennylane as qml

from pl_qnn.backends._devices import TrackerOf, portable, traits_of

_SEEDED_BY_HAND = ("cirq.simulator", "default.qutrit")  # only when they are made here, by name


def create(name: str, n_wires: int, seed: int) -> Any:
    """A new device. Without a seed of its own it would draw one from NumPy's global generator."""
    keyword = traits_of(name).seed_keyword
    options: dict[str, Any] = {keyword: seed} if keyword else {}
    if name == "cirq.simulator":
        import cirq

        options["simulator"] = cirq.Simulator(seed=seed, dtype=np.complex128)
    device = qml.device(name, wires=n_wires, **options)
    if name == "default.qutrit":
        target = device.target_device
        target.sample_basis_states = _BasisSampler(target, np.random.default_rng(seed))
    return device


class _BasisSampler:
    """Stands in for the method by which a device of the old interface draws its shots."""

    def __init__(self, device: Any, rng: np.random.Generator) -> None:
        self._device, self._rng = device, rng

    def __call__(self, n_states: int, probabilities: np.ndarray) -> np.ndarray:
        if np.ndim(probabilities) > 1:
            return np.array([self(n_states, row) for row in probabilities])
        return self._rng.choice(n_states, self._device.shots, p=probabilities)


@contextmanager
def reseeded(device: Any, seed: int) -> Iterator[None]:
    """Make a simulator object sample from ``seed`` for a while, then leave it as it was.

    PennyLane has no public way to do so. A device that is built otherwise keeps its own sampling.
    """
    generator = getattr(device, "_rng", None)
    if isinstance(generator, np.random.Generator):
        bits = generator.bit_generator  # changed in place: Lightning's state vector shares it
        own_state, bits.state = bits.state, type(bits)(seed).state
        try:
            yield
        finally:
            bits.state = own_state
    elif traits_of(device).seed_keyword == "seed_simulator":
        target = device.target_device
        own_arguments, target.run_args = target.run_args, target.run_args | {"seed_simulator": seed}
        try:
            yield
        finally:
            target.run_args = own_arguments
    else:
        yield


def can_be_seeded(device: Any) -> bool:
    """Whether :func:`create` or :func:`reseeded` fixes this device's shots."""
    has_generator = isinstance(getattr(device, "_rng", None), np.random.Generator)
    is_by_hand = isinstance(device, str) and device in _SEEDED_BY_HAND
    return has_generator or is_by_hand or traits_of(device).seed_keyword is not None


def seeded_twin(device: Any, seed: int) -> Any:
    """A copy of a device that samples from ``seed`` for good, and reports to the same tracker."""
    if not can_be_seeded(device):
        return device
    twin = sampler = copy.copy(portable(device))
    if traits_of(device).seed_keyword == "seed_simulator":
        twin._device = sampler = copy.copy(device.target_device)
        sampler.run_args = sampler.run_args | {"seed_simulator": seed}
    else:
        twin._rng = np.random.default_rng(seed)
    sampler.tracker = TrackerOf(device)
    return twin
