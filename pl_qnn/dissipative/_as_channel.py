"""A network as one channel, whatever its layers are."""

from collections.abc import Iterator
from typing import Any, NamedTuple, Self

import numpy as np
import pennylane as qml
from pennylane.operation import Operator

from pl_qnn._memory import COMPLEX_BYTES, require_memory
from pl_qnn.dissipative._kraus import check_kraus, dilate, fewest, kraus_of
from pl_qnn.dissipative._layout import WireLayout, list_paths
from pl_qnn.dissipative._network_model import NetworkModel
from pl_qnn.states import name_qudits, reflections, to_traces

_NO_WEIGHT = 1e-10  # Kraus operators that are this unlikely, all together, are rounding noise
_REDUCED_AT_ONCE = 128  # Kraus operators
_OPERATIONS = {2: (qml.QubitUnitary, qml.QubitChannel), 3: (qml.QutritUnitary, qml.QutritChannel)}


class PlainCircuit(NamedTuple):
    """Operations that take a state on the first wires to one on ``outputs``."""

    weight: float  # its share in a mixture of circuits
    operations: list[Operator]
    outputs: list[int]
    n_wires: int


class NetworkAsChannel(NetworkModel):
    """The methods of a network that concern only the channel from its input to its output."""

    @classmethod
    def from_kraus(cls, operators: Any, *, levels: int | None = None) -> Self:
        r"""A network that is exactly the channel :math:`\rho \to \sum_k K_k \rho K_k^\dagger`.

        It has one layer after the input, or two if the channel needs more Kraus operators than
        its input has dimensions.

        Parameters
        ----------
        operators : array of shape (k, d_out, d_in), or a gate or a channel
            Any number of Kraus operators, with :math:`\sum_k K_k^\dagger K_k = 1` within 1e-3.
            It may also be one unitary matrix, a PennyLane operation or channel, a Qiskit operator,
            circuit or channel, a QuTiP operator or superoperator, or a network. PennyLane's
            numbered wires come in rising order, and Qiskit's qubit ``i`` is wire ``i``.
        levels : int, optional
            By default the smallest number of which both dimensions are powers.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> damping = qml.AmplitudeDamping(0.3, wires=0).kraus_matrices()
        >>> qnn.DissipativeNetwork.from_kraus(damping).probabilities([0, 1]).round(6)
        array([0.3, 0.7])
        """
        if isinstance(operators, NetworkAsChannel) and levels is None:
            levels = operators._architecture.levels
        return cls(**dilate(_kraus_of_any("operators", operators), levels))

    def choi(self) -> np.ndarray:
        """The Choi matrix of the whole network, as ``qml.math.choi_matrix`` has it.

        The input comes first, and the trace is 1.
        """
        return self._simulator.choi(self._parameters)

    def kraus(self) -> np.ndarray:
        """The fewest Kraus operators of the whole network, of shape ``(k, d_out, d_in)``.

        They come in order of weight, the largest first.
        """
        if (products := self._simulator.kraus(self._parameters)) is not None:
            kept, done = products[:0], 0
            while done < len(products):  # a few at a time, since reducing takes several copies
                more = products[done : (done := done + max(_REDUCED_AT_ONCE, len(kept)))]
                kept = fewest(np.concatenate([kept, more]))
            return kept
        return kraus_of(self.choi(), self._architecture.size(0))

    def process_fidelity(self, target: Any) -> float:
        """The fidelity between the Choi states of this network and of ``target``.

        Parameters
        ----------
        target : a gate or a channel
            Anything that :meth:`from_kraus` takes. A PennyLane operation on some of the network's
            wires leaves the others alone.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> net = qnn.DissipativeNetwork.from_kraus(qml.BitFlip(0.1, wires=0))
        >>> round(net.process_fidelity(qml.X(0)), 6)
        0.1
        """
        return self._fidelity_with(self._check_target(target))

    def average_gate_fidelity(self, target: Any) -> float:
        r"""The fidelity of the output with that of the gate ``target``, averaged over all kets.

        For inputs of dimension :math:`d` and a process fidelity :math:`F`, it is
        :math:`(d F + 1) / (d + 1)`. ``target`` is as in :meth:`process_fidelity`, and unitary.
        """
        kraus = self._check_target(target)
        _, size, d = kraus.shape
        if size != d or not _is_gate(kraus):
            raise ValueError(
                "target must be a unitary gate for the average gate fidelity. To compare with any "
                "other channel, use process_fidelity."
            )
        return (d * self._fidelity_with(kraus) + 1) / (d + 1)

    def pauli_transfer_matrix(self) -> np.ndarray:
        r"""The real matrix that takes the input's expectations of all Pauli words to the output's.

        .. math:: R_{ij} = \operatorname{tr}\left(P_i \, \mathcal{E}(P_j)\right) / d_\text{in}

        The words are in the order II, IX, IY, IZ, XI and so on, with wire 0 first.
        """
        if (levels := self._architecture.levels) != 2:
            raise ValueError(f"Pauli words act on qubits, and this network has levels={levels}.")
        d, size = self._architecture.size(0), self._output_size
        require_memory(5 * COMPLEX_BYTES * (d * size) ** 2, "The Pauli transfer matrix")
        # With the input transposed, tr((P_j (x) P_i) choi) is the entry R_ij.
        choi = self.choi().reshape(d, size, d, size).swapaxes(0, 2).reshape(1, d * size, -1)
        return np.ascontiguousarray(to_traces(choi, reflections(2)).real.reshape(d**2, -1).T)

    def as_operation(self, wires: Any) -> Operator:
        """The whole network as one operation on these wires, for a QNode of your own.

        It is a ``qml.QubitUnitary`` if the network is a gate, and otherwise a ``qml.QubitChannel``,
        which needs a device such as ``default.mixed``. For qutrits it is their twin of either.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> qnn.DissipativeNetwork.from_kraus(qml.CNOT([0, 1])).as_operation(["a", "b"]).name
        'QubitUnitary'
        """
        widths, levels = self._architecture.widths, self._architecture.levels
        if widths[0] != widths[-1]:
            raise ValueError(
                "An operation has as many outputs as inputs, and this network takes "
                f"{name_qudits(widths[0], levels)} to {widths[-1]}."
            )
        if levels not in _OPERATIONS:
            raise ValueError(f"PennyLane has no operation for a network with levels={levels}.")
        wires = qml.wires.Wires(wires)
        if len(wires) != widths[0]:
            raise ValueError(f"wires must name {name_qudits(widths[0], levels)}; got {len(wires)}.")
        (unitary, channel), kraus = _OPERATIONS[levels], self.kraus()
        if _is_gate(kraus):
            return unitary(check_kraus("The gate", kraus[0])[0], wires=wires)
        return channel(list(kraus), wires=wires)

    def _check_target(self, target: Any) -> np.ndarray:
        d, size = self._architecture.size(0), self._output_size
        kraus = _kraus_of_any("target", target, d)
        if kraus.shape[1:] != (size, d):
            raise ValueError(
                f"target must take dimension {d} to {size}, as the network does; it takes "
                f"{kraus.shape[2]} to {kraus.shape[1]}."
            )
        return kraus

    def _fidelity_with(self, kraus: np.ndarray) -> float:
        """Flattened Kraus operators are a square root of the Choi matrix, so none is formed."""
        overlaps = np.tensordot(kraus.conj(), self.kraus(), ((1, 2), (1, 2))) / kraus.shape[2]
        return min(1.0, float(np.linalg.svd(overlaps, compute_uv=False).sum() ** 2))

    def _plain_circuits(self, reset: str, noisy: bool) -> Iterator[PlainCircuit]:
        """The circuits whose mixture the network is, without a preparation or a measurement."""
        for weight, hops in list_paths(self._architecture):
            layout = WireLayout(self._architecture, self._perceptrons, reset, noisy)
            inputs = layout.take(self._architecture.widths[0])
            outputs = layout.follow(hops, inputs)
            with qml.QueuingManager.stop_recording():
                operations = [layout.own(qml.Identity(w)) for w in layout.late_wires(inputs)]
                operations += layout.operations(self._parameters)
            yield PlainCircuit(weight, operations, outputs, layout.n_wires)


def _kraus_of_any(name: str, channel: Any, d: int | None = None) -> np.ndarray:
    is_network = isinstance(channel, NetworkAsChannel)
    return check_kraus(name, channel.kraus() if is_network else channel, d)


def _is_gate(kraus: np.ndarray) -> bool:
    """Whether only the first of the fewest Kraus operators has any weight."""
    return bool(np.linalg.norm(kraus[1:]) ** 2 < _NO_WEIGHT * kraus.shape[2])
