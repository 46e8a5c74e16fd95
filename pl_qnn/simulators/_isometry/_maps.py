"""Ways to compute a layer, ``state -> sum_i K_i state K_i†``, on a whole batch.

``backward`` returns the cotangent of the states, if asked, and adds to that of the Kraus operators.
They appear twice in the formula, with equal shares, so only one half is worked out. That holds
when the sum over the batch of ``state (x) cotangent`` is Hermitian.
"""

from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from pl_qnn.simulators._networks import USUAL_BATCH, WORK_PER_ENTRY, WORK_PER_PRODUCT

_NARROW = 2**7  # the dimension of two layers together, up to which the transfer matrix always wins
_WIDE = 2**10  # and above which it is too large for the cache to be worth building
_NARROW_FOR_KETS = 2**5


class LayerMap(Protocol):
    """A layer that is ready to act on batches."""

    total: Any  # what the calls of ``backward`` have added up; None before the first

    def forward(self, states: np.ndarray) -> np.ndarray:
        """Density matrices ``(n, output, output)``."""

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        """Take in the outputs' cotangent. If ``further``, return that of ``states``."""

    def half_cotangent(self) -> np.ndarray:
        """Half the cotangent of the Kraus operators, summed over all batches so far."""


def choose_map(a: int, b: int, n_samples: int, kets: bool) -> type:
    """The cheapest way for a layer from dimension ``a`` to dimension ``b``."""
    if kets and a * b > _NARROW_FOR_KETS:
        return KetMap
    if a * b <= _NARROW or (a * b <= _WIDE and n_samples >= b):
        return TransferMap
    return KrausMap


def bytes_per_sample(kind: type, a: int, b: int) -> int:
    """The working memory of a map for each sample of a batch."""
    entries: dict[type, int] = {TransferMap: a * a, KetMap: a * b, KrausMap: a * a * b}
    return 32 * (entries[kind] + b * b)


def map_work(a: int, b: int, kets: bool) -> int:
    """The work of making a layer's map, and of applying it to the usual batch."""
    n = USUAL_BATCH
    products_and_entries: dict[type, tuple[int, int]] = {
        TransferMap: ((a + n) * (a * b) ** 2, (a * b) ** 2),
        KetMap: (n * a * b * (a + b), a * b * (a + n)),
        KrausMap: (n * a * a * b * (a + b), n * a * a * b),
    }
    products, entries = products_and_entries[choose_map(a, b, n, kets)]
    return products + WORK_PER_ENTRY * entries + 2 * WORK_PER_PRODUCT


class TransferMap:
    """One product of the flattened batch with the transfer matrix."""

    def __init__(self, kraus: np.ndarray) -> None:
        _, b, a = kraus.shape
        self._sizes = a, b
        flat = kraus.reshape(a, -1)
        self._conjugate = flat.conj()
        self._transfer = flat.T.dot(self._conjugate).take(_choi_to_transfer(a, b))
        self.total: Any = None

    def forward(self, states: np.ndarray) -> np.ndarray:
        _, b = self._sizes
        return states.reshape(len(states), -1).dot(self._transfer).reshape(-1, b, b)

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        flat = cotangent.reshape(len(states), -1)
        term = states.reshape(len(states), -1).T.dot(flat)
        self.total = term if self.total is None else self.total + term
        return flat.dot(self._transfer.T).reshape(states.shape) if further else cotangent

    def half_cotangent(self) -> np.ndarray:
        return self._conjugate.dot(self.total.take(_transfer_to_choi(*self._sizes)))


# Taking entries by a table of positions is twice as fast as copying a transposed array.
@lru_cache(maxsize=16)
def _choi_to_transfer(a: int, b: int) -> np.ndarray:
    return np.arange((a * b) ** 2).reshape(b, a, b, a).transpose(1, 3, 0, 2).reshape(a * a, b * b)


@lru_cache(maxsize=16)
def _transfer_to_choi(a: int, b: int) -> np.ndarray:
    return np.arange((a * b) ** 2).reshape(a, a, b, b).transpose(3, 1, 2, 0).reshape(a * b, a * b)


class UnitsMap(TransferMap):
    """A first layer on all matrix units ``|i><j|``, whose images are the transfer matrix's rows."""

    def forward(self, states: np.ndarray) -> np.ndarray:
        _, b = self._sizes
        return self._transfer.reshape(-1, b, b)

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        self.total = cotangent
        return cotangent


class _StackedKraus:
    """Keeps the Kraus operators as one tall matrix, ``(output * discarded, input)``."""

    def __init__(self, kraus: np.ndarray) -> None:
        a, self._b, _ = kraus.shape
        self._tall = kraus.swapaxes(0, 1).reshape(-1, a)
        self.total: Any = None

    def half_cotangent(self) -> np.ndarray:
        return self.total.reshape(self._b, -1, self._tall.shape[1]).swapaxes(0, 1)


class KrausMap(_StackedKraus):
    """Products with the Kraus operators themselves, for wide layers."""

    def __init__(self, kraus: np.ndarray) -> None:
        super().__init__(kraus)
        self._conjugate = self._tall.conj().reshape(self._b, -1)  # (output, discarded * input)

    def forward(self, states: np.ndarray) -> np.ndarray:
        half = (self._tall @ states).reshape(len(states) * self._b, -1)
        return half.dot(self._conjugate.T).reshape(-1, self._b, self._b)

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        half = cotangent.reshape(-1, self._b).dot(self._conjugate).reshape(-1, *self._tall.shape)
        term = (half @ states.swapaxes(1, 2)).sum(axis=0)
        self.total = term if self.total is None else self.total + term
        return self._tall.T @ half if further else cotangent


class KetMap(_StackedKraus):
    """A first layer on kets, which stay kets until the inputs are discarded."""

    def forward(self, states: np.ndarray) -> np.ndarray:
        joint = self._joint(states)
        return joint @ joint.conj().swapaxes(1, 2)

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        half = (cotangent @ self._joint(states).conj()).reshape(len(states), -1)
        term = half.T.dot(states)
        self.total = term if self.total is None else self.total + term
        return 2 * half.dot(self._tall) if further else cotangent

    def _joint(self, kets: np.ndarray) -> np.ndarray:
        return kets.dot(self._tall.T).reshape(len(kets), self._b, -1)  # (n, output, discarded)


class EffectMap:
    """A last layer of which only the probabilities ``(n, output)`` are wanted.

    Outcome ``c`` has the probability ``tr(E_c state)``, with the effect ``E_c = sum_i K_i† |c><c|
    K_i``. So no output state is built. Real kets need only the effects' real part.
    """

    def __init__(self, kraus: np.ndarray) -> None:
        self._rows = kraus.swapaxes(0, 1)  # (output, discarded, input)
        self._effects = self._rows.conj().swapaxes(1, 2) @ self._rows
        self.total: Any = None

    def forward(self, states: np.ndarray) -> np.ndarray:
        if states.ndim == 3:
            return states.reshape(len(states), -1).dot(self._flat_conjugates().T).real
        kets = _real_if_real(states)
        acted = self._acted(kets, self._effects.real if kets.dtype == float else self._effects)
        return np.einsum("ncj,nj->nc", acted, kets).real

    def backward(self, states: np.ndarray, cotangent: np.ndarray, further: bool) -> np.ndarray:
        if states.ndim == 3:
            term = cotangent.T.dot(states.reshape(len(states), -1)).conj()
        else:
            kets = _real_if_real(states)
            term = (
                np.einsum("nc,ni->nci", cotangent, kets.conj()).reshape(len(kets), -1).T.dot(kets)
            )
        self.total = term if self.total is None else self.total + term
        if not further:
            return cotangent
        if states.ndim == 3:
            return cotangent.dot(self._flat_conjugates()).reshape(states.shape)
        return 2 * np.einsum("nc,ncj->nj", cotangent, self._acted(states, self._effects))

    def half_cotangent(self) -> np.ndarray:
        return (self._rows.conj() @ self.total.reshape(self._effects.shape)).swapaxes(0, 1)

    def _flat_conjugates(self) -> np.ndarray:
        return self._effects.conj().reshape(len(self._effects), -1)

    @staticmethod
    def _acted(kets: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """Each bra times each effect: ``(n, output, input)``."""
        wide = effects.swapaxes(0, 1).reshape(kets.shape[1], -1)
        return kets.conj().dot(wide).reshape(len(kets), len(effects), -1)


def _real_if_real(kets: np.ndarray) -> np.ndarray:
    return kets if kets.imag.any() else np.ascontiguousarray(kets.real)
