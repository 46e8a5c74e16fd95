"""The order in which a tensor network is contracted, two tensors at a time.

A tensor is known by the labels of its *legs*. Each leg belongs to two tensors, and is summed over,
or to one, and stays in the result. Only the leg ``BATCH`` may belong to two and stay.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from math import log2
from random import Random
from typing import NamedTuple, TypeAlias

from opt_einsum.paths import ssa_greedy_optimize

from pl_qnn.simulators._networks import USUAL_BATCH, WORK_PER_ENTRY, WORK_PER_PRODUCT

Legs: TypeAlias = tuple[int, ...]
Pairs: TypeAlias = Sequence[tuple[int, ...]]  # each pair's product gets the next free number

BATCH = 0
_MAX_TRIALS = 48
_TENSORS_IN_ALL_TRIALS = 2000  # so that a large network is not searched for long


class Order(NamedTuple):
    """The pairs of tensors to multiply, and the work that takes on the usual batch."""

    work: int
    pairs: Pairs


@lru_cache(maxsize=256)
def find_order(tensors: tuple[Legs, ...], result: Legs, levels: int) -> Order:
    """The best of several orders. The same network always gets the same one."""
    orders = _candidates(tensors, result, levels) if len(tensors) > 1 else [[]]
    return min(Order(_work(tensors, pairs, levels), pairs) for pairs in orders)


def product_legs(first: Legs, second: Legs) -> Legs:
    """The legs that stay when two tensors are multiplied."""
    kept = [leg for leg in first if leg == BATCH or leg not in second]
    return (*kept, *(leg for leg in second if leg not in first))


def entries(legs: Sequence[int] | set[int], levels: int, n_samples: int) -> int:
    """The size of a tensor."""
    return n_samples * levels ** (len(legs) - 1) if BATCH in legs else levels ** len(legs)


def _candidates(tensors: tuple[Legs, ...], result: Legs, levels: int) -> Iterator[Pairs]:
    # In the order of time. No greedy search begins with the outer product of a ket and its bra.
    n = len(tensors)
    yield [(0, 1), *((n + step, 2 + step) for step in range(n - 2))]
    # opt_einsum's own "random-greedy" would reseed Python's global generator.
    rng, sets = Random(0), [frozenset(legs) for legs in tensors]
    sizes = {leg: USUAL_BATCH if leg == BATCH else levels for legs in tensors for leg in legs}
    for _ in range(max(2, min(_MAX_TRIALS, _TENSORS_IN_ALL_TRIALS // n))):
        score = partial(_score, rng, rng.choice([0.0, 0.5, 1.0, 1.0]), rng.choice([0.1, 0.3, 1.0]))
        yield ssa_greedy_optimize(sets, frozenset(result), sizes, cost_fn=score)


def _score(
    rng: Random, credit: float, noise: float, size: int, first: int, second: int, *_: object
) -> float:
    """The greedy search takes the lowest: a small product, with credit for large factors."""
    return log2(size) - credit * log2(first + second) + noise * rng.gauss(0, 1)


def _work(tensors: Sequence[Legs], pairs: Pairs, levels: int) -> int:
    legs, work = list(tensors), 0
    for first, second in pairs:
        legs.append(product_legs(legs[first], legs[second]))
        work += entries({*legs[first], *legs[second]}, levels, USUAL_BATCH)
        work += WORK_PER_ENTRY * entries(legs[-1], levels, USUAL_BATCH) + WORK_PER_PRODUCT
    return work
