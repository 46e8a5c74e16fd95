"""``Counts``: what a laboratory knows of a device."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, Self

import numpy as np

from pl_qnn._checks import RandomState, check_writable, warn
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.states import name_qudits
from pl_qnn.storage import Described, register
from pl_qnn.tomography._csv import read_csv, write_csv
from pl_qnn.tomography._measuring import measure
from pl_qnn.tomography._qiskit import from_qiskit
from pl_qnn.tomography._validation import (
    Entries,
    check_bases,
    check_outcomes,
    check_preparations,
    check_readout,
)


@register("Counts")
class Counts(Described):
    """How often each outcome came in each setting, for :class:`ChannelLearner` to fit.

    A *setting* is a state that was prepared and a basis that was measured. Any settings will do,
    in any order, with unequal shots and with repeats. Wire 0 comes first in every label.
    :doc:`/counts` is the guide.

    Parameters
    ----------
    preparations : list
        For each setting a label such as ``"Z+X-"``, with an axis and a sign per qubit, or a ket or
        a density matrix.
    bases : list
        For each setting a label such as ``"ZX"``, or the unitary that is applied before measuring.
        The numbers of prepared and measured qubits may differ.
    outcomes : list
        For each setting a dict such as ``{"01": 12}``, or a row of ``2**n`` counts. Bit 0 stands
        for the eigenvalue +1. An outcome that never came may be left out of a dict.
    readout : array of shape (n, 2, 2), optional
        ``readout[q][i][j]`` is the probability that qubit ``q`` is read as ``i`` when it is ``j``.
        The likelihood takes it into account, and the counts themselves are never corrected.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> qnn.Counts(["Z+", "X+"], ["Z", "X"], [{"0": 98, "1": 2}, [50, 0]])
    <Counts: 150 shots in 2 settings, from 1 qubit to 1 qubit>
    """

    def __init__(self, preparations: Any, bases: Any, outcomes: Any, readout: Any = None) -> None:
        self._preparations, self._bases = check_preparations(preparations), check_bases(bases)
        self._n_inputs = _n_qubits(self._preparations, letters_per_qubit=2)
        self._n_outputs = _n_qubits(self._bases, letters_per_qubit=1)
        self._outcomes = check_outcomes(outcomes, self._n_outputs)
        self._readout = check_readout(readout, self._n_outputs)
        lengths = len(self._preparations), len(self._bases), len(self._outcomes)
        if len(set(lengths)) > 1:
            raise ValueError(
                "preparations, bases and outcomes must each have one entry per setting; got "
                "{}, {} and {}.".format(*lengths)
            )

    @classmethod
    def read_csv(cls, path: str | os.PathLike[str], *, readout: Any = None) -> Self:
        """Read a file with the columns ``preparation``, ``basis``, ``outcome`` and ``count``.

        The delimiter, the letter case and the order of the columns are free. Other columns, titles
        and empty rows are passed over, and an outcome may have lost its leading zeros. Rows of the
        same setting and outcome are added up, unless a column ``repetition`` tells them apart.

        Parameters
        ----------
        path : path
        readout : array of shape (n, 2, 2), optional
            As in :class:`Counts`. The file does not hold it.
        """
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"path must be the path of a file; got {type(path).__name__}.")
        return cls(*read_csv(Path(path).expanduser()), readout)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the file that :meth:`read_csv` reads. The settings must be labels.

        The outcome ``01`` is written as ``0b01``, which a spreadsheet keeps as text.
        """
        if not (isinstance(self._preparations, tuple) and isinstance(self._bases, tuple)):
            raise ValueError(
                "A CSV file holds labels, and these settings are arrays. Use qnn.save for them."
            )
        write_csv(check_writable("path", path), self._preparations, self._bases, self._outcomes)
        if self._readout is not None:
            warn(
                "A CSV file does not hold readout. Give it again as read_csv(path, readout=...), "
                "or keep all with qnn.save(counts, path)."
            )

    @classmethod
    def from_qiskit(cls, experiment_data: Any) -> Self:
        """The counts of a ``ProcessTomography`` of qiskit-experiments, from what its ``run`` gave.

        Qiskit's qubit ``i`` is wire ``i``. The experiment's own bases are used. A readout mitigator
        in its measurement basis, or the calibration of a ``MitigatedProcessTomography``, becomes
        ``readout``.
        """
        return cls(*from_qiskit(experiment_data))

    @classmethod
    def measure(
        cls,
        f: Callable[[list[int]], Any] | DissipativeNetwork,
        n_qubits: int,
        *,
        device: Any = None,
        shots: int = 1000,
        n_settings: int | None = None,
        random_state: RandomState = None,
    ) -> Self:
        """Run a circuit on a device in each setting, with all circuits sent together.

        Each qubit is prepared in Z+, Z-, X+ or Y+ and measured in Z, X or Y, so ``n`` qubits have
        ``12**n`` settings.

        Parameters
        ----------
        f : function or DissipativeNetwork
            ``f(wires)`` applies PennyLane gates or channels to the wires ``0`` to ``n_qubits - 1``.
            Any higher wire that it uses starts in ``|0>`` and is discarded.
        n_qubits : int
            The number of qubits that are prepared.
        device : str, device or Backend, optional
            By default the package's own simulator. With ``Backend(mitigation="readout")``, further
            circuits measure ``readout``.
        shots : int, default 1000
            The shots per setting.
        n_settings : int, optional
            Measure only this many settings, chosen at random.
        random_state : int, Generator or RandomState, optional
            Fixes that choice, and the shots.

        Examples
        --------
        >>> import pennylane as qml
        >>> import pl_qnn as qnn
        >>> qnn.Counts.measure(qml.CNOT, 2, shots=100)
        <Counts: 14,400 shots in 144 settings, from 2 qubits to 2 qubits>
        """
        return cls(*measure(f, n_qubits, device, shots, n_settings, random_state))

    @property
    def preparations(self) -> Entries:
        """A label for each setting, or else an array of all their states."""
        return self._preparations

    @property
    def bases(self) -> Entries:
        """A label for each setting, or else an array of all their unitaries."""
        return self._bases

    @property
    def outcomes(self) -> np.ndarray:
        """The counts, with a row per setting. Column ``i`` is the outcome ``i`` in binary."""
        return self._outcomes

    @property
    def readout(self) -> np.ndarray | None:
        """The readout errors of each measured qubit, if they are known."""
        return self._readout

    def __len__(self) -> int:
        return len(self._outcomes)

    def __repr__(self) -> str:
        inputs, outputs = name_qudits(self._n_inputs, 2), name_qudits(self._n_outputs, 2)
        shots, settings = _counted(self._outcomes.sum(), "shot"), _counted(len(self), "setting")
        return (
            f"<Counts: {shots} in {settings}, from {inputs} to "
            f"{outputs}{'' if self._readout is None else ', with readout errors'}>"
        )

    def _describe(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("preparations", "bases", "outcomes", "readout")
        }


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _n_qubits(entries: Entries, letters_per_qubit: int) -> int:
    size = len(entries[0])
    return size // letters_per_qubit if isinstance(entries, tuple) else size.bit_length() - 1
