"""A channel with a given number of Kraus operators, as a model that the loop can train.

A network's widths cannot give a low rank, and a step on its perceptron's whole unitary costs far
more than one on the few columns that matter. So counts are fitted with this, and the network is
made from it afterwards.
"""

from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from pl_qnn._checks import read_only
from pl_qnn._memory import COMPLEX_BYTES, chunks
from pl_qnn.backends import Runner
from pl_qnn.dissipative import DissipativeNetwork, fewest
from pl_qnn.states import dagger, factor
from pl_qnn.storage import register
from pl_qnn.training import Arrays, Model, PullBack, Reads, TrainingResult

_NUDGE = 1e-2  # the norm of the noise on a start, as a share of the operators' own


@register("KrausModel")
class KrausModel(Model):
    r"""Free matrices :math:`A_k`, whose Kraus operators are :math:`K_k = A_k S^{-1/2}`.

    With :math:`S = \sum_k A_k^\dagger A_k`, any matrices give a channel. ``numbers`` holds their
    real and imaginary parts, and has the axes ``(operator, output, input, 2)``.
    """

    _unseeded = True  # a start comes from trial fits, whose last digits vary between machines

    def __init__(self, numbers: np.ndarray) -> None:
        self.numbers = read_only(numbers)
        self.rank = len(numbers)

    @classmethod
    def random(cls, rank: int, size: int, d: int, rng: np.random.Generator) -> Self:
        """A channel from dimension ``d`` to ``size``."""
        return cls(rng.standard_normal((rank, size, d, 2)) / np.sqrt(2 * rank * size))

    @classmethod
    def near(cls, kraus: np.ndarray, rank: int, rng: np.random.Generator) -> Self:
        """The largest of these operators, or all and some more, with a little noise.

        An operator that is zero has no gradient, and would stay zero without the noise.
        """
        _, size, d = kraus.shape
        numbers, largest = _NUDGE * cls.random(rank, size, d, rng).numbers, fewest(kraus)[:rank]
        numbers[: len(largest)] += _as_numbers(largest)
        return cls(_as_numbers(cls(numbers).kraus()))

    def kraus(self) -> np.ndarray:
        """The operators, of shape ``(rank, d_out, d_in)``."""
        return _Polar(self.numbers).isometry.reshape(self.numbers.shape[:-1])

    @cached_property
    def network(self) -> DissipativeNetwork:
        """The network that is this channel."""
        return DissipativeNetwork.from_kraus(self.kraus(), levels=2)

    @property
    def parameters(self) -> Arrays:
        return [self.numbers]

    def _with_parameters(self, arrays: Arrays) -> Self:
        return type(self)(*arrays)

    def _describe(self) -> dict[str, Any]:
        return {"numbers": self.numbers}

    @property
    def _output_size(self) -> int:
        return self.numbers.shape[1]

    def _require_room(self, inputs: np.ndarray, runner: Runner, gradients: bool) -> None:
        """Its network takes more, and a fit has asked for that room."""

    def _chunks(self, inputs: np.ndarray) -> list[slice]:
        n_columns = self.rank * (1 if inputs.ndim == 2 else inputs.shape[1])
        return list(chunks(len(inputs), COMPLEX_BYTES * n_columns * self._output_size))

    def _vjp(
        self, inputs: np.ndarray, parameters: Arrays, runner: Runner, reads: Reads
    ) -> tuple[np.ndarray, PullBack]:
        r"""An input :math:`\sum_c |f_c\rangle\langle f_c|` goes to the kets :math:`K_k f_c`."""
        polar = _Polar(parameters[0])
        kets = factor(inputs).swapaxes(1, 2).reshape(-1, inputs.shape[1])
        images = (kets @ polar.isometry.T).reshape(len(inputs), -1, self._output_size)

        def pull_back(slopes: np.ndarray, with_inputs: bool) -> tuple[None, Arrays]:
            d_images = (images @ slopes.swapaxes(1, 2)).reshape(len(kets), -1)
            d_matrices = polar.pull_back(2 * d_images.T @ kets.conj())
            return None, [_as_numbers(d_matrices).reshape(self.numbers.shape)]

        return images.swapaxes(1, 2) @ images.conj(), pull_back

    def _takes_no_data(self, *arguments: Any, **options: Any) -> NoReturn:
        raise TypeError("Only a likelihood runs this model. Use its network.")

    _check_inputs = _check_targets = _stand_in_data = _takes_no_data


class _Polar:
    """The isometry nearest to the stacked matrices, and the way back."""

    def __init__(self, numbers: np.ndarray) -> None:
        self._stacked = numbers.view(complex).reshape(-1, numbers.shape[2])
        values, self._vectors = np.linalg.eigh(dagger(self._stacked) @ self._stacked)
        self._roots = np.sqrt(values)
        self._inverse_root = (self._vectors / self._roots) @ dagger(self._vectors)
        self.isometry = self._stacked @ self._inverse_root

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """In the eigenbasis of ``S``, the slopes of ``S**-0.5`` are its divided differences."""
        vectors, roots = self._vectors, self._roots
        differences = -1 / (np.outer(roots, roots) * np.add.outer(roots, roots))
        inner = dagger(vectors) @ (dagger(self._stacked) @ gradient) @ vectors
        by_sum = vectors @ (differences * (inner + dagger(inner))) @ dagger(vectors)
        return gradient @ self._inverse_root + self._stacked @ by_sum


def _as_numbers(matrices: np.ndarray) -> np.ndarray:
    return np.stack([matrices.real, matrices.imag], axis=-1)


class _WithNetworks(TrainingResult):
    """A wide network is slow to make, so that waits until a callback asks for it."""

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        return value.network if isinstance(value, KrausModel) else value


def with_networks(result: TrainingResult) -> TrainingResult:
    """A run as the user sees it, with a network in place of each :class:`KrausModel`."""
    return _WithNetworks(**vars(result))
