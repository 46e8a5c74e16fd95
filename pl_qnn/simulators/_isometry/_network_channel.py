"""A whole network at fixed parameters: forwards through layers and shortcuts, and back."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pl_qnn.simulators._isometry._layer_isometry import Isometry
from pl_qnn.simulators._isometry._maps import EffectMap, KetMap, LayerMap, UnitsMap, choose_map
from pl_qnn.simulators._networks import Pass, Shortcut
from pl_qnn.states import as_density


class NetworkChannel:
    """A ``Channel`` of one isometry per layer. ``diagonal`` needs a last layer with no shortcut."""

    def __init__(
        self,
        isometries: Sequence[Isometry],
        shortcuts: Mapping[int, Shortcut],
        n_samples: int,
        kets: bool,
        units: bool,
        diagonal: bool,
    ) -> None:
        self._isometries, self._shortcuts, self.diagonal = isometries, shortcuts, diagonal
        self._maps: list[LayerMap] = []
        for isometry in isometries:
            a, b, _ = isometry.kraus.shape
            kind = choose_map(a, b, n_samples, kets and not self._maps)
            if units and not self._maps:
                kind = UnitsMap
            if diagonal and isometry is isometries[-1]:
                kind = EffectMap
            self._maps.append(kind(isometry.kraus))

    def forward(self, inputs: np.ndarray) -> Pass:
        r"""The states of all layers, the inputs first and the outputs last.

        Layer :math:`l` is a channel (Beer et al., Eqs. 2 and B3; Heilman, section 1.2):

        .. math:: \rho^l = \mathcal{E}^l(\rho^{l-1}) = \operatorname{tr}_{l-1} \left(
            U^l (\rho^{l-1} \otimes |0\rangle\langle 0|_l) U^{l\dagger} \right).

        A shortcut from layer :math:`s` (Liang et al., section 4.1), with :math:`R` for resizing,
        makes it

        .. math:: \rho^l = (1 - p)\, \mathcal{E}^l(\rho^{l-1}) + p\, R(\rho^s).
        """
        states = [inputs if isinstance(self._maps[0], KetMap | EffectMap) else as_density(inputs)]
        for target, layer in enumerate(self._maps, start=1):
            state = layer.forward(states[-1])
            if target in self._shortcuts:
                source, _, p = self._shortcuts[target]
                state = (1 - p) * state + p * _resize(as_density(states[source]), state.shape[1])
            states.append(state)
        return Pass(states)

    def backward(self, done: Pass, cotangent: np.ndarray, to_inputs: bool = False) -> Any:
        r"""Carry the cotangent of the outputs back through the adjoint channels.

        That is the backward pass of Beer et al. (their Eq. D4) and of Heilman (section 1.4.1):

        .. math:: \sigma^{l-1} = \mathcal{F}^l(\sigma^l) = \operatorname{tr}_l \left(
            (\mathbb{1} \otimes |0\rangle\langle 0|_l) \,
            U^{l\dagger} (\mathbb{1} \otimes \sigma^l) U^l \right).

        If asked ``to_inputs``, return the cotangent of ``states[0]``.
        """
        states = done.states
        bypassed: dict[int, Any] = {}  # what shortcuts bring to their sources
        for target in range(len(self._maps), 0, -1):
            if target in bypassed:
                cotangent = cotangent + bypassed[target]
            if target in self._shortcuts:
                source, _, p = self._shortcuts[target]
                if source or to_inputs:
                    share = p * _resize_adjoint(cotangent, states[source].shape[1])
                    bypassed[source] = bypassed.get(source, 0) + share
                cotangent = (1 - p) * cotangent
            further = to_inputs or target > 1
            cotangent = self._maps[target - 1].backward(states[target - 1], cotangent, further)
        if 0 in bypassed:
            is_ket = states[0].ndim == 2
            return cotangent + (ket_cotangent(bypassed[0], states[0]) if is_ket else bypassed[0])
        return cotangent

    def reset(self) -> None:
        """Forget the earlier calls of :meth:`backward`."""
        for layer in self._maps:
            layer.total = None

    def gradients(self) -> list[np.ndarray]:
        """The anti-Hermitian gradient of each gate, after all calls of :meth:`backward`."""
        gradients = []
        for isometry, layer in zip(self._isometries, self._maps, strict=True):
            gradients += isometry.pull_back(layer.half_cotangent())
        return gradients


def ket_cotangent(cotangent: np.ndarray, kets: np.ndarray) -> np.ndarray:
    """The kets' cotangent, given either that or the Hermitian one of their density matrices."""
    return cotangent if cotangent.ndim == 2 else 2 * np.einsum("nij,nj->ni", cotangent, kets.conj())


def _resize(states: np.ndarray, size: int) -> np.ndarray:
    """Append qubits in ``|0>``, or trace out the last ones."""
    n, old, _ = states.shape
    if size <= old:
        return np.einsum("nikjk->nij", states.reshape(n, size, old // size, size, old // size))
    resized = np.zeros((n, size, size), complex)
    resized[:, :: size // old, :: size // old] = states
    return resized


def _resize_adjoint(cotangent: np.ndarray, old: int) -> np.ndarray:
    size = cotangent.shape[1]
    if size >= old:
        return cotangent[:, :: size // old, :: size // old]
    return np.kron(cotangent, np.eye(old // size))
