"""Placing a circuit on a chip's qubits, for a provider whose own compiler is switched off.

``qml.transforms.transpile`` chooses no qubits, and rewrites the rest of a circuit at every swap.
"""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import networkx as nx
import pennylane as qml
import rustworkx as rx
from pennylane.operation import Operator

_SEARCH_STEPS = 100_000  # the search for a placement without swaps can take exponential time

Pair = tuple[int, int]


class Router:
    """``connections`` has a chip's qubits as nodes, and the pairs that take a gate as edges."""

    def __init__(self, connections: nx.DiGraph) -> None:
        self._connections = connections
        self._graph = connections.to_undirected(as_view=True)
        self._placements: dict[tuple[tuple[int, ...], tuple[Pair, ...]], dict[int, int]] = {}

    def route(
        self, gates: Sequence[Operator], measured: Sequence[int]
    ) -> tuple[list[Operator], list[int]]:
        """Gates on one or two wires as gates on qubits, and where the measured wires end up."""
        wires = sorted({*measured, *(wire for gate in gates for wire in gate.wires)})
        pairs = {(min(gate.wires), max(gate.wires)) for gate in gates if len(gate.wires) == 2}
        key = tuple(wires), tuple(sorted(pairs))
        if key not in self._placements:
            self._placements[key] = self._place(*key)
        qubit_of, routed = dict(self._placements[key]), []
        for gate in gates:
            qubits = [qubit_of[wire] for wire in gate.wires]
            if len(qubits) == 2 and not self._graph.has_edge(*qubits):
                for one, other in pairwise(nx.shortest_path(self._graph, *qubits)[:-1]):
                    routed.append(qml.SWAP([one, other]))
                    swapped = {one: other, other: one}
                    qubit_of = {wire: swapped.get(at, at) for wire, at in qubit_of.items()}
            routed.append(gate.map_wires(qubit_of))
        return routed, [qubit_of[wire] for wire in measured]

    def as_listed(self, one: int, other: int) -> Pair:
        """Two connected qubits, in an order in which the chip lists them."""
        return (one, other) if self._connections.has_edge(one, other) else (other, one)

    def _place(self, wires: Sequence[int], pairs: Sequence[Pair]) -> dict[int, int]:
        """The qubit on which each wire starts: its own number if that will do."""
        graph = self._graph
        if all(map(graph.has_node, wires)) and all(graph.has_edge(*pair) for pair in pairs):
            return {wire: wire for wire in wires}
        qubits = sorted(max(nx.connected_components(graph), key=len))
        if len(wires) > len(qubits):
            raise ValueError(
                f"The circuit needs {len(wires)} connected qubits, and the chip has {len(qubits)}."
            )
        chip, circuit = _indexed(qubits, graph.subgraph(qubits).edges), _indexed(wires, pairs)
        matches = rx.vf2_mapping(
            chip, circuit, subgraph=True, induced=False, id_order=False, call_limit=_SEARCH_STEPS
        )
        if match := next(matches, None):
            return {wires[wire]: qubits[qubit] for qubit, wire in match.items()}
        # Swaps are needed. Neighbouring wires meet most often, so they are laid along a walk.
        start = max(qubits, key=graph.degree)
        near = graph.subgraph(list(nx.bfs_tree(graph, start))[: len(wires)])
        walk = nx.dfs_preorder_nodes(
            nx.Graph(sorted(near.edges)), min(sorted(near), key=near.degree)
        )
        return dict(zip(wires, walk, strict=True))


def _indexed(nodes: Sequence[int], edges: Iterable[Pair]) -> rx.PyGraph:
    graph = rx.PyGraph()
    index = dict(zip(nodes, graph.add_nodes_from(nodes), strict=True))
    graph.add_edges_from_no_data(sorted((index[one], index[other]) for one, other in edges))
    return graph
