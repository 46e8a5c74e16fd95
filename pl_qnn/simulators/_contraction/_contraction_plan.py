"""A whole network as contractions: a weighted sum over its routes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pl_qnn._memory import COMPLEX_BYTES
from pl_qnn.simulators._contraction._diagram import Diagram, Route, list_blocks
from pl_qnn.simulators._contraction._route_contraction import RouteContraction, RoutePlan
from pl_qnn.simulators._networks import Pass, Wiring, ways_into

# Each shortcut doubles the routes, and a long route is slow to plan. So routes end at *stops*,
# which are layers whose density matrices are computed. A wide layer is one only as a last resort.
_FEW_ROUTES, _MANY_ROUTES, _LONG_ROUTE = 4, 64, 8
_NARROW = 2**4  # the dimension of a layer that is cheap to stop at
_MODERATE = 2**10  # and of one that is so if the input is no larger


class _Term(NamedTuple):
    """One route's share in the state of a stop."""

    source: int
    target: int
    weight: float


class ContractionPlan:
    """A ``NetworkPlan`` that holds no whole layer but its stops. ``every_layer`` makes all so."""

    def __init__(self, wiring: Wiring, kets: bool, every_layer: bool = False) -> None:
        blocks, levels = list_blocks(wiring), wiring.levels
        self._terms: list[_Term] = []
        self._routes: list[RoutePlan] = []
        for route in _list_routes(wiring, every_layer):
            diagram = Diagram(wiring, blocks, route, kets and route.source == 0)
            self._terms.append(_Term(route.source, route.hops[-1][1], route.weight))
            self._routes.append(RoutePlan(diagram, levels))
        routes = self._routes
        # A tensor is kept once, as a factor. The largest also has a copy and two cotangents.
        each = sum(r.entries_per_sample for r in routes) + 3 * max(r.largest for r in routes)
        self.bytes_per_sample = COMPLEX_BYTES * each
        gates = (gate for layer in wiring.gates for perceptron in layer for gate in perceptron)
        once = sum(3 * levels ** (2 * len(gate)) for gate in gates)
        once += 4 * sum(route.fixed_entries for route in routes)
        n_bytes = COMPLEX_BYTES * once + self.bytes_per_sample
        self.cost = wiring.cost(sum(route.work for route in routes), n_bytes)

    def channel(
        self, gates: list[np.ndarray], n_samples: int, units: bool = False, diagonal: bool = False
    ) -> "ContractedChannel":
        """The network with these gates."""
        routes = [RouteContraction(route, gates) for route in self._routes]
        return ContractedChannel(self._terms, routes, gates)


class ContractedChannel:
    """A ``Channel`` in which the state of each stop is the sum of its routes' results."""

    diagonal = False

    def __init__(
        self, terms: Sequence[_Term], routes: Sequence[RouteContraction], gates: list[np.ndarray]
    ) -> None:
        self._terms, self._routes, self._gates = terms, routes, gates

    def forward(self, inputs: np.ndarray) -> Pass:
        states, kept = {0: inputs}, []
        for (source, target, weight), route in zip(self._terms, self._routes, strict=True):
            state, factors = route.forward(states[source])
            states[target] = states.get(target, 0) + weight * state
            kept.append((factors, states[source].shape))
        return Pass(list(states.values()), kept)

    def backward(self, done: Pass, cotangent: np.ndarray, to_inputs: bool = False) -> Any:
        cotangents = {self._terms[-1].target: cotangent}
        steps = list(zip(self._terms, self._routes, done.kept, strict=True))
        for (source, target, weight), route, (factors, shape) in reversed(steps):
            if target not in cotangents:  # a shortcut of weight 1 passes this stop by
                continue
            back = route.backward(factors, weight * cotangents[target], to_inputs or source > 0)
            if back is not None:
                cotangents[source] = cotangents.get(source, 0) + back.reshape(shape)
        return cotangents.get(0)

    def reset(self) -> None:
        for route in self._routes:
            route.totals.clear()

    def gradients(self) -> list[np.ndarray]:
        gradients = [np.zeros(gate.shape, complex) for gate in self._gates]
        for route in self._routes:
            route.add_gradients(gradients)
        return gradients


def _list_routes(wiring: Wiring, every_layer: bool) -> list[Route]:
    """All routes from a stop to a later one that meet no stop on the way, sorted by their ends."""
    sizes = [wiring.levels**width for width in wiring.widths]
    into, finished = [[Route(0, 1.0, ())]], []
    for layer in range(1, len(sizes)):
        routes = [
            Route(source, weight * p, (*hops, (before, layer, by_shortcut)))
            for before, p, by_shortcut in ways_into(wiring.shortcuts, layer)
            for source, weight, hops in into[before]
        ]
        is_due = len(routes) > _FEW_ROUTES or any(len(r.hops) >= _LONG_ROUTE for r in routes)
        is_cheap = sizes[layer] <= (_MODERATE if sizes[0] <= _MODERATE else _NARROW)
        is_forced = every_layer or layer == len(sizes) - 1 or len(routes) > _MANY_ROUTES
        if is_forced or (is_due and is_cheap):
            finished += routes
            routes = [Route(layer, 1.0, ())]
        into.append(routes)
    return finished
