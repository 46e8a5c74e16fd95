"""A tensor network as a list of matrix products, which are walked forwards and backwards."""

from collections.abc import Collection, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pl_qnn.simulators._contraction._order import BATCH, Legs, Pairs, product_legs

Tensors: TypeAlias = dict[int, np.ndarray]  # by their numbers


class Fold(NamedTuple):
    """A tensor as a matrix, or as one matrix per sample: its legs are reordered and then merged."""

    shape: tuple[int, ...]  # of the tensor after the reordering; -1 stands for the batch
    order: tuple[int, ...]
    inverse: tuple[int, ...]
    merged: tuple[int, ...]

    @classmethod
    def of(cls, legs: Legs, groups: Sequence[Sequence[int]], levels: int) -> "Fold":
        """Each group of legs becomes one axis."""
        new = [leg for group in groups for leg in group]
        return cls(
            tuple(-1 if leg == BATCH else levels for leg in new),
            tuple(map(legs.index, new)),
            tuple(map(new.index, legs)),
            tuple(-1 if BATCH in group else levels ** len(group) for group in groups),
        )

    def apply(self, tensor: np.ndarray) -> np.ndarray:
        return tensor.transpose(self.order).reshape(self.merged)

    def undo(self, matrix: np.ndarray) -> np.ndarray:
        return matrix.reshape(self.shape).transpose(self.inverse)


class Product(NamedTuple):
    """Tensor ``number`` is the product of the tensors ``left`` and ``right``."""

    number: int
    left: int
    right: int
    fold_left: Fold
    fold_right: Fold
    shape: tuple[int, ...]


def list_products(
    tensors: Sequence[Legs], pairs: Pairs, levels: int
) -> tuple[list[Product], list[Legs]]:
    """The products for this order, and the legs of all tensors, with those of the products."""
    legs, products = list(tensors), []
    for pair in pairs:
        # The larger factor stands on the left, and keeps the order of its legs as far as it can.
        left, right = sorted(pair, key=lambda i: (BATCH in legs[i], len(legs[i])), reverse=True)
        stacked = [[BATCH]] if BATCH in legs[right] else []
        summed = [leg for leg in legs[left] if leg in legs[right] and leg != BATCH]
        rows = [leg for leg in legs[left] if leg not in legs[right]]
        columns = [leg for leg in legs[right] if leg not in legs[left]]
        fold_left = Fold.of(legs[left], [*stacked, rows, summed], levels)
        fold_right = Fold.of(legs[right], [*stacked, summed, columns], levels)
        legs.append(product_legs(legs[left], legs[right]))
        shape = tuple(-1 if leg == BATCH else levels for leg in legs[-1])
        products.append(Product(len(legs) - 1, left, right, fold_left, fold_right, shape))
    return products, legs


def multiply(products: Sequence[Product], tensors: Tensors) -> Tensors:
    """Replace the factors in ``tensors`` with their products, and return the factors, folded."""
    factors = {}
    for number, left, right, fold_left, fold_right, shape in products:
        factors[left] = fold_left.apply(tensors.pop(left))
        factors[right] = fold_right.apply(tensors.pop(right))
        tensors[number] = (factors[left] @ factors[right]).reshape(shape)
    return factors


def pull_back(
    products: Sequence[Product], factors: Tensors, cotangents: Tensors, wanted: Collection[int]
) -> None:
    """Replace the products in ``cotangents`` with those of their factors that are ``wanted``."""
    for number, left, right, fold_left, fold_right, _ in reversed(products):
        if number not in cotangents:
            continue
        first, second = factors[left], factors[right]
        cotangent = cotangents.pop(number).reshape(*first.shape[:-1], second.shape[-1])
        if left in wanted:
            cotangents[left] = fold_left.undo(cotangent @ second.mT)
        if right in wanted:
            cotangents[right] = fold_right.undo(first.mT @ cotangent)
