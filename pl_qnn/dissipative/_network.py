"""``DissipativeNetwork``: the public face of the family."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any, Self

import numpy as np

from pl_qnn._checks import RandomState, check_option, check_random_state, read_only
from pl_qnn._memory import require_memory
from pl_qnn.backends import Runner
from pl_qnn.dissipative._architecture import Architecture
from pl_qnn.dissipative._as_channel import NetworkAsChannel
from pl_qnn.dissipative._layout import list_paths
from pl_qnn.dissipative._own_perceptrons import check_shapes
from pl_qnn.dissipative._path import Path
from pl_qnn.dissipative._start import near_identity
from pl_qnn.states import check_same_length
from pl_qnn.storage import register
from pl_qnn.training import Arrays


@register("DissipativeNetwork")
class DissipativeNetwork(NetworkAsChannel):
    """A quantum neural network of `Beer et al. <https://arxiv.org/abs/1902.10445>`__.

    Each layer adds its qubits in ``|0>``, applies its perceptrons in order, and discards the layer
    before it. :doc:`/theory/dissipative` has the equations. The network is immutable:
    :func:`train` returns a new one.

    Methods that run the network take ``device``, ``shots`` and ``random_state`` as :func:`train`
    does. States are kets ``(n, d)`` or density matrices ``(n, d, d)``. For one 1-D ket the result
    has no sample axis.

    Parameters
    ----------
    widths : list of int
        The number of qubits in each layer, input first.
    perceptron : {"dense", "shallow"} or function, default "dense"
        Any unitary, the few gates of :class:`~pl_qnn.templates.ShallowPerceptron`, or a function
        ``perceptron(weights, wires)`` that applies PennyLane gates. Its ``wires`` are the
        perceptron's inputs, followed by its outputs.
    weight_shape : tuple of int or function, optional
        For such a function: the shape of each perceptron's weights, or a function from
        ``len(wires)`` to that shape. The weights start uniform in (-pi, pi).
    connections : "local" or list, optional
        For each layer after the input, a list of ``(input qubits, output qubits)``, one per
        perceptron. By default perceptron ``j`` reads all inputs and writes output ``j``. With
        ``"local"`` it reads only its share of the inputs, which pools them. Between layers of equal
        width it reads the inputs ``j`` and ``j + 1``, which convolves them.
    shared : bool or list of bool, default False
        Whether the perceptrons of a layer that have the same numbers of inputs and outputs share
        one array of :attr:`parameters`. A list says so for each layer after the input.
    shortcuts : "hidden" or list, optional
        ``(source, target, p)`` makes the state of layer ``target`` the mixture of its own, with
        weight ``1 - p``, and that of layer ``source``, with qubits in ``|0>`` appended or its last
        ones traced out (`Liang et al. <https://arxiv.org/abs/2012.07772>`__). Layer 0 is the
        input, and ``p`` defaults to 1/2. ``"hidden"`` leads one into each hidden layer from the
        layer before.
    unitaries : list of lists of arrays, optional
        Dense perceptrons to start from, a list for each layer. By default they are Haar random.
    init : {"random", "identity"}, default "random"
        How the perceptrons start. ``"identity"`` starts near the network that passes its input
        through. Use it for five layers or more: a deep random network forgets its input, and
        trains slowly or not at all.
    levels : int, default 2
        The number of levels of each qudit: 2 for qubits, 3 for qutrits, and so on. Above 2 the
        perceptrons must be dense, and "qubit" on this page means such a qudit.
    random_state : int, Generator or RandomState, optional
        Fixes the starting perceptrons.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([2, 3, 2], random_state=0)
    >>> net(qnn.random_states(5, 2, random_state=1)).shape
    (5, 4, 4)
    """

    def __init__(
        self,
        widths: Sequence[int],
        *,
        perceptron: str | Callable[..., Any] = "dense",
        weight_shape: Any = None,
        connections: Any = None,
        shared: bool | Sequence[bool] = False,
        shortcuts: Any = None,
        unitaries: Any = None,
        init: str = "random",
        levels: int = 2,
        random_state: RandomState = None,
    ) -> None:
        architecture = Architecture.checked(widths, connections, shortcuts, levels, shared=shared)
        if isinstance(perceptron, str) and weight_shape is not None:
            raise ValueError(
                f"weight_shape is for a function; perceptron={perceptron!r} has its own."
            )
        shapes = check_shapes(weight_shape, architecture.sites) if callable(perceptron) else []
        self._shape(architecture, perceptron, shapes)
        check_option("init", init, ("random", "identity"))
        rng = check_random_state(random_state)
        what = f"The perceptrons of a {'-'.join(map(str, self.widths))} network"
        advice = "Use fewer connections" + ", or perceptron='shallow'" * (levels == 2)
        require_memory(self._perceptrons.n_bytes(), what, f"{advice}.")
        if unitaries is not None:
            drawn = self._check_unitaries(unitaries, init)
        elif init == "identity":
            drawn = near_identity(self._architecture, self._perceptrons, rng)
        else:
            drawn = self._perceptrons.draw(rng)
        self._parameters = [read_only(array) for array in drawn]
        self._unseeded = unitaries is None and random_state is None

    @property
    def widths(self) -> tuple[int, ...]:
        """The number of qubits in each layer, input first."""
        return self._architecture.widths

    @property
    def levels(self) -> int:
        """The number of levels of each qudit, which is 2 for qubits."""
        return self._architecture.levels

    @property
    def perceptron(self) -> Any:
        """``"dense"``, ``"shallow"``, or the function that was given."""
        return self._perceptrons.argument

    @property
    def connections(self) -> tuple[tuple[tuple[tuple[int, ...], tuple[int, ...]], ...], ...]:
        """For each layer after the input, each perceptron's ``(input qubits, output qubits)``."""
        return self._architecture.connections

    @property
    def shared(self) -> bool | tuple[bool, ...]:
        """Whether a layer's like perceptrons share a parameter: one flag, or one for each layer."""
        flags = self._architecture.shared
        return flags if len(set(flags)) > 1 else flags[0]

    @property
    def shortcuts(self) -> tuple[tuple[int, int, float], ...]:
        """Each shortcut as ``(source, target, p)``."""
        return tuple((source, target, p) for source, target, p in self._architecture.shortcuts)

    @property
    def parameters(self) -> Arrays:
        """One read-only array per perceptron, layer by layer: its unitary, or its weights.

        An array that perceptrons share is listed once, in the place of the first of them.
        """
        return list(self._parameters)

    @property
    def unitaries(self) -> list[list[np.ndarray]]:
        """``unitaries[l][j]`` is the matrix of perceptron ``j`` of layer ``l + 1``."""
        architecture = self._architecture
        matrices = list(map(self._perceptrons.unitary, self._parameters, architecture.leaders))
        return architecture.by_layer(architecture.spread(matrices))

    def __call__(
        self,
        states: Any,
        *,
        device: Any = None,
        shots: int | None = None,
        random_state: RandomState = None,
    ) -> np.ndarray:
        """The output density matrices, of shape ``(n, d, d)``. Needs an exact simulator."""
        runner = Runner(device, shots, random_state)
        batch = self._check_inputs(states, "states")
        return batch.shaped(self._outputs(batch.states, runner, "states"))

    def probabilities(
        self,
        states: Any,
        *,
        device: Any = None,
        shots: int | None = None,
        random_state: RandomState = None,
    ) -> np.ndarray:
        """The probabilities of the output qubits' basis states, of shape ``(n, d)``."""
        runner = Runner(device, shots, random_state)
        batch = self._check_inputs(states, "states")
        return batch.shaped(self._outputs(batch.states, runner, "vectors"))

    def fidelity(
        self,
        states: Any,
        targets: Any,
        *,
        device: Any = None,
        shots: int | None = None,
        random_state: RandomState = None,
    ) -> np.ndarray:
        """The fidelity of each output with its target, of shape ``(n,)``.

        With shots the targets must be kets. A swap test's estimate can fall below 0.
        """
        runner = Runner(device, shots, random_state)
        batch = self._check_inputs(states, "states")
        targets = self._check_states("targets", targets, -1).states
        check_same_length("states", len(batch.states), "targets", len(targets))
        return batch.shaped(self._fidelities(batch.states, targets, runner))

    def layer_states(self, states: Any) -> list[np.ndarray]:
        """The exact density matrices ``(n, d, d)`` of every layer, the input first."""
        batch = self._check_inputs(states, "states")
        return list(map(batch.shaped, self._simulator.layer_states(self._parameters, batch.states)))

    def part(self, start: int, stop: int) -> Self:
        """The network that takes the state of layer ``start`` and gives that of layer ``stop``.

        Layer 0 is the input. A cut at a layer that a shortcut skips is refused.

        Examples
        --------
        >>> import pl_qnn as qnn
        >>> autoencoder = qnn.DissipativeNetwork([3, 1, 3])
        >>> encoder, decoder = autoencoder.part(0, 1), autoencoder.part(1, 2)
        >>> decoder.then(encoder)
        DissipativeNetwork([1, 3, 1])
        """
        architecture = self._architecture.part(start, stop)
        pairs = zip(self._parameters, self._architecture.leaders, strict=True)
        parameters = [array for array, site in pairs if start < site.layer <= stop]
        return self._made_of(architecture, self.perceptron, parameters, self._unseeded)

    def then(self, other: "DissipativeNetwork") -> Self:
        """This network followed by another, whose input layer is this one's output layer.

        If their perceptrons are of different types, all become dense ones with the same matrices.
        Each layer goes on sharing its parameters, or not, as it did.
        """
        if not isinstance(other, DissipativeNetwork):
            raise TypeError(f"other must be a DissipativeNetwork; got {type(other).__name__}.")
        architecture = self._architecture.then(other._architecture)
        if self.perceptron == other.perceptron:
            perceptron, parameters = self.perceptron, self._parameters + other._parameters
        else:
            perceptron, parameters = (
                "dense",
                architecture.firsts(chain(*self.unitaries, *other.unitaries)),
            )
        return self._made_of(
            architecture, perceptron, parameters, self._unseeded or other._unseeded
        )

    def qnode(
        self, device: Any = None, *, shots: int | None = None, random_state: RandomState = None
    ) -> Any:
        """The network as a QNode from a ket to the output probabilities.

        Where the device can reset a qubit, discarded qubits are reused, and the circuit is only as
        wide as the widest pair of adjacent layers. With no device it is on ``lightning.qubit``,
        or for qutrits on ``default.qutrit``.
        A network with shortcuts is no single circuit: see :meth:`paths`.
        """
        return self._only_path("qnode").qnode(device, shots=shots, random_state=random_state)

    def to_openqasm(self, state: Any = None, *, version: int = 2) -> str:
        """The network as OpenQASM: rotations, CNOTs and ``reset`` instructions.

        Input qubit ``j`` is ``q[j]``, prepared in the ket ``state`` if one is given. Output qubit
        ``j`` is measured into ``c[j]``; Qiskit prints ``c[0]`` last. ``version`` is 2 or 3. Qiskit
        reads both, and Amazon Braket reads only 3. Version 3 can hold more CNOTs, because some
        are rerouted around a fault in Braket's simulator; see :doc:`/hardware`.
        """
        return self._only_path("to_openqasm").to_openqasm(state, version=version)

    def paths(self) -> list[tuple[float, Path]]:
        """The plain circuits whose mixture the network is, as ``(weight, path)`` pairs.

        The weights sum to 1. Without shortcuts there is one path.
        """
        return [(weight, Path(self, hops)) for weight, hops in list_paths(self._architecture)]

    def __repr__(self) -> str:
        arguments = [str(list(self.widths))]
        if not self._perceptrons.is_dense:
            arguments.append(f"perceptron={self._perceptrons}")
        if not self._architecture.is_fully_connected:
            listed = [list(layer) for layer in self.connections]
            arguments.append(f"connections={'local' if self._architecture.is_local else listed!r}")
        if self.shared:
            arguments.append(f"shared={self.shared}")
        if self.shortcuts:
            arguments.append(f"shortcuts={list(self.shortcuts)}")
        if self.levels != 2:
            arguments.append(f"levels={self.levels}")
        return f"DissipativeNetwork({', '.join(arguments)})"

    def _check_unitaries(self, unitaries: Any, init: str) -> Arrays:
        if init != "random":
            raise ValueError(f"Give either unitaries or init={init!r}: each sets the start.")
        if not self._perceptrons.is_dense:
            raise ValueError("unitaries are for dense perceptrons; set weights by with_parameters.")
        expected = [len(layer) for layer in self.connections]
        try:
            found = [len(layer) for layer in unitaries]
        except TypeError:
            raise TypeError("unitaries must be a list, for each layer, of matrices.") from None
        if found != expected:
            raise ValueError(f"unitaries must hold {expected} matrices, by layer; got {found}.")
        architecture = self._architecture
        named = [
            (f"unitaries[{index}][{j}]", unitaries[index][j], site)
            for index, sites in enumerate(architecture.by_layer(architecture.sites))
            for j, site in enumerate(sites)
        ]
        matrices = {each[0]: self._perceptrons.check(*each) for each in named}
        leaders = architecture.firsts(matrices)
        for name, leader in zip(matrices, architecture.spread(leaders), strict=True):
            if name != leader and not np.allclose(matrices[name], matrices[leader]):
                raise ValueError(
                    f"With shared=True, {name} must equal {leader}, whose parameter it shares."
                )
        return [matrices[name] for name in leaders]

    def _only_path(self, method: str) -> Path:
        if self.shortcuts:
            raise ValueError(
                "A network with shortcuts is a mixture of circuits, not one circuit. Call "
                f"path.{method}(...) for each (weight, path) in net.paths()."
            )
        return self.paths()[0][1]

    def _describe(self) -> dict[str, Any]:
        names = ("widths", "perceptron", "connections", "shortcuts", "parameters")
        description = {name: getattr(self, name) for name in names}
        if self.levels != 2:
            description["levels"] = self.levels
        if self.shared:
            description["shared"] = self.shared
        final_layers = self._architecture.final_layers
        if self.perceptron == "shallow" and final_layers != (len(self.connections),):
            description["final_layers"] = final_layers
        return description

    def _probe(self) -> dict[str, Any]:
        return self._perceptrons.probe()

    @staticmethod
    def _count_parts(description: dict[str, Any]) -> int:
        widths = [abs(width) for width in description["widths"]]
        is_listed = isinstance(description["connections"], list | tuple)
        links = 0 if is_listed else len(widths) * max(widths) ** 2
        return 20 * max(widths) + sum(widths) + links + abs(description.get("levels", 0))

    @classmethod
    def _restore(
        cls,
        widths: Any,
        perceptron: Any,
        connections: Any,
        shortcuts: Any,
        parameters: Any,
        levels: int = 2,
        final_layers: Any = None,
        shared: Any = False,
    ) -> Self:
        architecture = Architecture.checked(
            widths, connections, shortcuts, levels, final_layers, shared
        )
        return cls._made_of(architecture, perceptron, parameters)
