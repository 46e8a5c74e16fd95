"""The shape of a network: widths, connections and shortcuts, checked once."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from pl_qnn._checks import check_integer, check_number, check_option
from pl_qnn.simulators import Shortcut
from pl_qnn.states import name_qudits

Connection: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]  # input qubits, output qubits
Connections: TypeAlias = tuple[tuple[Connection, ...], ...]

_Value = TypeVar("_Value")


class Site(NamedTuple):
    """Where one perceptron sits."""

    layer: int  # the one that it writes; the input layer is 0
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    # Positions among its qubits of the inputs that it is the first to read and, in a final layer,
    # of the outputs that it is the last to write. Those that share a parameter pool them.
    ends: tuple[int, ...]

    @property
    def n_qubits(self) -> int:
        return len(self.inputs) + len(self.outputs)


@dataclass(frozen=True)
class Architecture:
    """All of a network but the type and the values of its perceptrons."""

    widths: tuple[int, ...]
    connections: Connections
    shortcuts: tuple[Shortcut, ...]
    levels: int
    # The layers that were last when the network was made. Shallow perceptrons rotate their outputs,
    # and go on doing so when the network is cut or joined to another.
    final_layers: tuple[int, ...]
    shared: tuple[bool, ...]  # for each layer after the input: whether like perceptrons are one

    @classmethod
    def checked(
        cls,
        widths: Any,
        connections: Any,
        shortcuts: Any,
        levels: Any,
        final_layers: Any = None,
        shared: Any = False,
    ) -> "Architecture":
        """From the user's arguments."""
        listed = _as_list("widths", widths, "a list of qubit counts, such as [2, 3, 2]")
        widths = tuple(check_integer(f"widths[{i}]", width) for i, width in enumerate(listed))
        if len(widths) < 2:
            raise ValueError(f"widths must hold an input and an output layer; got {list(widths)}.")
        connections = _connections(connections, widths)
        last, levels = len(widths) - 1, check_integer("levels", levels, minimum=2)
        final_layers = (last,) if final_layers is None else tuple(final_layers)
        shortcuts, shared = _shortcuts(shortcuts, last), _shared(shared, last)
        return cls(widths, connections, shortcuts, levels, final_layers, shared)

    def size(self, layer: int) -> int:
        """The dimension of a layer's states."""
        return self.levels ** self.widths[layer]

    def part(self, start: Any, stop: Any) -> "Architecture":
        """From layer ``start`` to layer ``stop``."""
        start, stop = check_integer("start", start, minimum=0), check_integer("stop", stop)
        if not start < stop < len(self.widths):
            raise ValueError(
                f"start and stop must be layers with 0 <= start < stop <= {len(self.widths) - 1}; "
                f"got {start} and {stop}."
            )
        for (source, target, _), cut in product(self.shortcuts, (start, stop)):
            if source < cut < target:
                raise ValueError(
                    f"A cut at layer {cut} goes through the shortcut from layer {source} to layer "
                    f"{target}. Cut at a layer that no shortcut skips."
                )
        inside = range(start + 1, stop + 1)
        return Architecture(
            self.widths[start : stop + 1],
            self.connections[start:stop],
            tuple(_moved(each, -start) for each in self.shortcuts if each.target in inside),
            self.levels,
            tuple(layer - start for layer in self.final_layers if layer in inside),
            self.shared[start:stop],
        )

    def then(self, other: "Architecture") -> "Architecture":
        """This one, followed by another."""
        ends = (self.widths[-1], self.levels), (other.widths[0], other.levels)
        if ends[0] != ends[1]:
            gives, takes = (name_qudits(*end) for end in ends)
            raise ValueError(
                f"other must take the {gives} that this network gives; it takes {takes}."
            )
        offset = len(self.connections)
        return Architecture(
            self.widths + other.widths[1:],
            self.connections + other.connections,
            self.shortcuts + tuple(_moved(each, offset) for each in other.shortcuts),
            self.levels,
            self.final_layers + tuple(layer + offset for layer in other.final_layers),
            self.shared + other.shared,
        )

    @property
    def is_fully_connected(self) -> bool:
        return self.connections == _full(self.widths)

    @property
    def is_local(self) -> bool:
        return self.connections == _local(self.widths)

    @cached_property
    def shortcut_into(self) -> dict[int, Shortcut]:
        return {shortcut.target: shortcut for shortcut in self.shortcuts}

    @cached_property
    def sites(self) -> list[Site]:
        """The perceptrons, layer by layer."""
        sites = []
        for layer, perceptrons in enumerate(self.connections, start=1):
            first_reader = {
                q: j for j, (reads, _) in [*enumerate(perceptrons)][::-1] for q in reads
            }
            last_writer = {q: j for j, (_, writes) in enumerate(perceptrons) for q in writes}
            is_final = layer in self.final_layers
            for j, (reads, writes) in enumerate(perceptrons):
                ends = [first_reader[q] == j for q in reads]
                ends += [is_final and last_writer[q] == j for q in writes]
                positions = tuple(position for position, is_end in enumerate(ends) if is_end)
                sites.append(Site(layer, reads, writes, positions))
        pooled: dict[int, set[int]] = {}
        for owner, site in zip(self.owners, sites, strict=True):
            pooled.setdefault(owner, set()).update(site.ends)
        pairs = zip(self.owners, sites, strict=True)
        return [site._replace(ends=tuple(sorted(pooled[owner]))) for owner, site in pairs]

    @cached_property
    def owners(self) -> list[int]:
        """For each perceptron, the number of the parameter that it reads."""
        numbers: dict[tuple[int, ...], int] = {}
        owners = []
        for layer, perceptrons in enumerate(self.connections):
            for j, (reads, writes) in enumerate(perceptrons):
                kind = (layer, len(reads), len(writes)) if self.shared[layer] else (layer, j)
                owners.append(numbers.setdefault(kind, len(numbers)))
        return owners

    @cached_property
    def leaders(self) -> list[Site]:
        """For each parameter, the first perceptron that reads it."""
        return self.firsts(self.sites)

    def spread(self, by_parameter: Sequence[_Value]) -> list[_Value]:
        """One value per perceptron, from one per parameter."""
        return [by_parameter[owner] for owner in self.owners]

    def firsts(self, by_site: Iterable[_Value]) -> list[_Value]:
        """One value per parameter, from one per perceptron: that of the first which reads it."""
        found: dict[int, _Value] = {}
        for owner, value in zip(self.owners, by_site, strict=True):
            found.setdefault(owner, value)
        return list(found.values())

    def gather(self, by_site: list[np.ndarray]) -> list[np.ndarray]:
        """Each parameter's gradient, which is the sum of its perceptrons' gradients."""
        if len(self.leaders) == len(by_site):
            return by_site
        totals = [np.zeros_like(gradient) for gradient in self.firsts(by_site)]
        for owner, gradient in zip(self.owners, by_site, strict=True):
            totals[owner] += gradient
        return totals

    def by_layer(self, values: Iterable[Any]) -> list[list[Any]]:
        """One value per perceptron, as one list per layer."""
        remaining = iter(values)
        return [[next(remaining) for _ in perceptrons] for perceptrons in self.connections]


def _moved(shortcut: Shortcut, offset: int) -> Shortcut:
    return Shortcut(shortcut.source + offset, shortcut.target + offset, shortcut.p)


def _full(widths: tuple[int, ...]) -> Connections:
    return tuple(tuple((tuple(range(a)), (j,)) for j in range(b)) for a, b in pairwise(widths))


def _local(widths: tuple[int, ...]) -> Connections:
    def reads(j: int, a: int, b: int) -> tuple[int, ...]:
        stop = min(j + 2, a) if a == b else -(-(j + 1) * a // b)
        return tuple(range(j * a // b, stop))

    return tuple(tuple((reads(j, a, b), (j,)) for j in range(b)) for a, b in pairwise(widths))


def _shared(value: Any, n_layers: int) -> tuple[bool, ...]:
    flags = tuple(value) if isinstance(value, list | tuple) else (value,) * n_layers
    if len(flags) != n_layers or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise TypeError(
            f"shared must be True or False, or a list of {n_layers} of those, one for each layer "
            f"after the input; got {value!r}."
        )
    return tuple(map(bool, flags))


def _as_list(name: str, value: Any, expected: str) -> list[Any]:
    if isinstance(value, str | set | dict) or not isinstance(value, Iterable):
        raise TypeError(f"{name} must be {expected}; got {value!r}.")
    return list(value)


def _connections(value: Any, widths: tuple[int, ...]) -> Connections:
    if value is None or isinstance(value, str):
        is_local = check_option("connections, if not a list,", value, (None, "local"))
        return _local(widths) if is_local else _full(widths)
    layers = _as_list("connections", value, "'local' or a list with one entry per layer")
    if len(layers) != len(widths) - 1:
        raise ValueError(
            f"connections must have {len(widths) - 1} entries, one for each layer after the "
            f"input; got {len(layers)}."
        )
    checked = []
    for index, (layer, sizes) in enumerate(zip(layers, pairwise(widths), strict=True)):
        name = f"connections[{index}]"
        pairs = _as_list(name, layer, "a list of (input qubits, output qubits)")
        if not pairs:
            raise ValueError(f"{name} must hold at least one perceptron; got none.")
        checked.append(tuple(_connection(f"{name}[{j}]", p, *sizes) for j, p in enumerate(pairs)))
    return tuple(checked)


def _connection(name: str, value: Any, n_inputs: int, n_outputs: int) -> Connection:
    expected = "a pair (input qubits, output qubits), such as ([0, 1], [0])"
    pair = _as_list(name, value, expected)
    if len(pair) != 2:
        raise ValueError(f"{name} must be {expected}; got {value!r}.")
    reads = _qubits(f"the inputs of {name}", pair[0], n_inputs)
    writes = _qubits(f"the outputs of {name}", pair[1], n_outputs)
    if not writes:
        raise ValueError(f"{name} must write at least one output qubit; got none.")
    return reads, writes


def _qubits(name: str, value: Any, width: int) -> tuple[int, ...]:
    listed = _as_list(name, value, "a list of qubits, such as [0]")
    qubits = tuple(check_integer(f"each of {name}", qubit, minimum=0) for qubit in listed)
    if len(set(qubits)) < len(qubits) or max(qubits, default=0) >= width:
        raise ValueError(
            f"{name} must be different qubits from 0 to {width - 1}; got {list(qubits)}."
        )
    return qubits


def _shortcuts(value: Any, last_layer: int) -> tuple[Shortcut, ...]:
    if value is None or isinstance(value, str):
        hidden = check_option("shortcuts, if not a list,", value, (None, "hidden"))
        value = [(layer - 1, layer) for layer in range(1, last_layer)] if hidden else []
    expected = "(source, target) or (source, target, p)"
    into: dict[int, Shortcut] = {}
    for index, item in enumerate(_as_list("shortcuts", value, f"'hidden' or a list of {expected}")):
        name = f"shortcuts[{index}]"
        parts = _as_list(name, item, expected)
        if len(parts) not in (2, 3):
            raise ValueError(f"{name} must be {expected}; got {item!r}.")
        source = check_integer(f"the source of {name}", parts[0], minimum=0)
        target = check_integer(f"the target of {name}", parts[1], minimum=0)
        p = check_number(f"p of {name}", parts[2], minimum=0, maximum=1) if parts[2:] else 0.5
        if not source < target <= last_layer:
            raise ValueError(
                f"{name} must lead forwards, with 0 <= source < target <= {last_layer}; "
                f"got {item!r}."
            )
        if target in into:
            raise ValueError(f"{name} is a second shortcut into layer {target}; one is allowed.")
        into[target] = Shortcut(source, target, p)
    return tuple(into[target] for target in sorted(into))
