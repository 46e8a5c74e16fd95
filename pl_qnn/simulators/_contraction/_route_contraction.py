"""Contracting the diagram of one route."""

from collections.abc import Sequence

import numpy as np

from pl_qnn.simulators._contraction._diagram import Diagram
from pl_qnn.simulators._contraction._order import BATCH, entries, find_order, product_legs
from pl_qnn.simulators._contraction._products import (
    Fold,
    Tensors,
    list_products,
    multiply,
    pull_back,
)
from pl_qnn.simulators._isometry import Isometry
from pl_qnn.simulators._networks import WORK_PER_PRODUCT

_SMALL_SUPEROPERATOR = 4**6  # entries


class RoutePlan:
    """The products that contract a diagram, and what they take.

    The tensors are numbered: first the inputs, then ``V`` and ``V*`` of each block, then products.
    Those products that do not involve the inputs are ``fixed``, and serve every chunk of a batch.
    """

    def __init__(self, diagram: Diagram, levels: int) -> None:
        self.levels, self.placed, self.n_inputs = levels, diagram.placed, len(diagram.inputs)
        leaves = [*diagram.inputs, *(legs for each in self.placed for legs in (each.ket, each.bra))]
        self.isometries = range(self.n_inputs, len(leaves), 2)  # the numbers of the V

        # The search does better if it meets each small block as one superoperator.
        pairs: list[tuple[int, ...]] = []
        searched = dict(enumerate(diagram.inputs))
        for number, (_, ket, bra) in zip(self.isometries, self.placed, strict=True):
            both = product_legs(ket, bra)
            if levels ** len(both) <= max(_SMALL_SUPEROPERATOR, levels ** len(ket)):
                searched[len(leaves) + len(pairs)] = both
                pairs.append((number, number + 1))
            else:
                searched |= {number: ket, number + 1: bra}
        order = find_order(tuple(searched.values()), diagram.result, levels)
        start = len(leaves) + len(pairs)
        numbers = [*searched, *range(start, start + len(order.pairs))]
        pairs += [(numbers[first], numbers[second]) for first, second in order.pairs]

        products, legs = list_products(leaves, pairs, levels)
        self.fixed = [each for each in products if BATCH not in legs[each.number]]
        self.by_chunk = [each for each in products if BATCH in legs[each.number]]
        self.last, half = len(legs) - 1, len(diagram.result) // 2 + 1
        axes = [[BATCH], diagram.result[1:half], diagram.result[half:]]
        self.result = Fold.of(legs[-1], axes, levels)
        self.input_shape = (-1, *[levels] * (len(legs[0]) - 1))

        # The tensors through which a gradient reaches a gate, and those through which it reaches
        # a gate or the input. What V* and a bra would get follows by symmetry.
        placed = zip(self.isometries, self.placed, strict=True)
        self.to_gates = {number for number, each in placed if each.block.gates}
        self.to_all = self.to_gates | {0}
        for product in products:
            for wanted in (self.to_gates, self.to_all):
                if product.left in wanted or product.right in wanted:
                    wanted.add(product.number)

        sizes = [entries(each, levels, 1) for each in legs if BATCH in each]
        self.entries_per_sample, self.largest = sum(sizes), max(sizes)
        self.fixed_entries = sum(levels ** len(each) for each in legs if BATCH not in each)
        n_gates = sum(len(each.block.gates) for each in self.placed)
        self.work = order.work + WORK_PER_PRODUCT * (n_gates + len(self.placed))


class RouteContraction:
    """A route at fixed gates."""

    def __init__(self, plan: RoutePlan, gates: Sequence[np.ndarray]) -> None:
        self._plan, self._isometries = plan, []
        self._fixed: Tensors = {}
        for number, (block, legs, _) in zip(plan.isometries, plan.placed, strict=True):
            self._isometries.append(Isometry(block.plan, [gates[gate] for gate in block.gates]))
            tensor = self._isometries[-1].kraus.reshape([plan.levels] * len(legs))
            self._fixed |= {number: tensor, number + 1: tensor.conj()}
        self._fixed_factors = multiply(plan.fixed, self._fixed)
        self.totals: Tensors = {}  # the fixed tensors' cotangents, summed over the chunks

    def forward(self, states: np.ndarray) -> tuple[np.ndarray, Tensors]:
        """The density matrices at the route's end, and the factors that ``backward`` needs."""
        plan = self._plan
        tensors = self._fixed | {0: states.reshape(plan.input_shape)}
        if plan.n_inputs == 2:
            tensors[1] = tensors[0].conj()
        factors = multiply(plan.by_chunk, tensors)
        return plan.result.apply(tensors[plan.last]), factors

    def backward(
        self, factors: Tensors, cotangent: np.ndarray, to_inputs: bool
    ) -> np.ndarray | None:
        """Take in the cotangent of the route's end. If asked, return that of its start."""
        plan = self._plan
        cotangents = {plan.last: plan.result.undo(cotangent)}
        pull_back(plan.by_chunk, factors, cotangents, plan.to_all if to_inputs else plan.to_gates)
        for number in cotangents.keys() & self._fixed.keys():
            self.totals[number] = self.totals.get(number, 0) + cotangents[number]
        return plan.n_inputs * cotangents[0] if to_inputs else None  # a ket appears twice

    def add_gradients(self, gradients: list[np.ndarray]) -> None:
        """Add this route's share to each gate's anti-Hermitian gradient."""
        plan, cotangents = self._plan, dict(self.totals)
        pull_back(plan.fixed, self._fixed_factors, cotangents, plan.to_gates)
        for number, placed, isometry in zip(
            plan.isometries, plan.placed, self._isometries, strict=True
        ):
            if number in cotangents:
                shares = isometry.pull_back(cotangents[number])
                for gate, share in zip(placed.block.gates, shares, strict=True):
                    gradients[gate] += share
