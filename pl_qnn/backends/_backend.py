"""``Backend``: a device, and how to use it."""

import os
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import pennylane as qml

from pl_qnn._checks import (
    check_integer,
    check_number,
    check_option,
    check_optional_integer,
    check_positive,
    warn,
)
from pl_qnn.backends._devices import check_device, portable
from pl_qnn.backends._mitigation import METHODS
from pl_qnn.storage import Described, register

_GRADIENTS = ("auto", "adjoint", "parameter-shift", "finite-diff", "simulator")


class _UnsetInt(int):
    """A default that can be told from the same number given by the user."""


class _UnsetFloat(float):
    """A default that can be told from the same number given by the user."""


_RETRIES, _RETRY_WAIT = _UnsetInt(4), _UnsetFloat(1.0)


@register("Backend", in_files=False)
@dataclass(frozen=True, repr=False, eq=False)
class Backend(Described):
    """A device with options. It goes wherever ``device=`` does.

    Parameters
    ----------
    device : str, device or None
        A PennyLane device or its name. ``None`` is this package's own exact simulator, with or
        without a noise model.
    reset : {"auto", "measure", "channel", "fresh"}, default "auto"
        How a dissipative network discards qubits: by a mid-circuit reset, by a reset channel, or
        by taking new wires. ``"auto"`` takes the first of these that the device supports.
    gradient : {"auto", "adjoint", "parameter-shift", "finite-diff", "simulator"}, default "auto"
        ``"auto"`` is the adjoint method where there is one, and otherwise the shift rule.
        ``"simulator"`` takes the outputs from the device and their slopes from this package's
        simulator, under the ``noise_model`` if there is one. A step then costs no more circuits
        than a prediction. This gradient is approximate, and good while the device resembles the
        simulator. On IBM and Braket, the ``noise_model`` then serves the slopes alone.
    noise_model : pennylane.NoiseModel, optional
        Noise for every circuit. A gate that the model names is kept whole, and any other is broken
        up until named gates show; see :doc:`/noise`.
    mitigation : {"readout", "zne"}, a list of both, or None, default None
        Estimate what a device without errors would give. ``"readout"`` measures how often each
        qubit is misread and corrects for it, at two more circuits per batch. ``"zne"`` is
        zero-noise extrapolation: each circuit also runs with three and five times the gates. See
        :ref:`mitigation`.
    max_circuits : int, optional
        The most circuits per job. By default this is what IBM or Braket allows, and 2,000 on other
        devices.
    retries : int, default 4
        How often a job is sent again after it failed for a reason that may pass, and how often in
        a row a failed poll of a job is repeated.
    retry_wait : float, default 1.0
        The seconds before the first retry. Each further wait is twice as long. If neither this nor
        ``retries`` is given, a call on IBM or Braket also outlasts an hour without a network.
    shot_budget : int, optional
        The most shots that one call of ``train``, ``fit`` or ``predict`` may send. The shots of
        mitigation count, and so do those of failed attempts, since a provider may bill them.
    overlap : {"undo", "swap-test"}, default "undo"
        How the fidelity with a pure target is measured: by undoing the target's preparation and
        counting zeros, or by the swap test, which takes more wires and is noisier.
    mixed_states : {"auto", "purification", "mixture"}, default "auto"
        How a density matrix is prepared: on twice the wires, or as one circuit per eigenvector.
        ``"auto"`` purifies if the device has the wires.
    finite_step : float, optional
        The step of ``"finite-diff"``. By default it is 1e-7 when exact, 1e-3 in single
        precision, and 0.1 with shots.
    journal : path, optional
        A file for the ids and results of jobs. A call that was cut short, even by a kill, takes
        them from there when it is started again, and sends only the rest. See :ref:`journal`.
    precision : {"double", "single"}, default "double"
        The precision of the state vectors in this package's simulator. Losses, sums over the batch
        and optimizers stay in double. Where ``"single"`` cannot be used, a warning says so. See
        :ref:`precision`.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> backend = qnn.Backend("lightning.qubit", shot_budget=10_000)
    >>> net = qnn.DissipativeNetwork([1, 2, 1], random_state=0)
    >>> net.probabilities([[1, 0], [0, 1]], device=backend, shots=100).shape
    (2, 2)
    """

    device: Any
    _: KW_ONLY
    reset: str = "auto"
    gradient: str = "auto"
    noise_model: Any = None
    mitigation: str | Sequence[str] | None = None
    max_circuits: int | None = None
    retries: int = _RETRIES
    retry_wait: float = _RETRY_WAIT
    shot_budget: int | None = None
    overlap: str = "undo"
    mixed_states: str = "auto"
    finite_step: float | None = None
    journal: str | os.PathLike[str] | None = None
    precision: str = "double"

    def __post_init__(self) -> None:
        object.__setattr__(self, "device", check_device(self.device))
        check_option("reset", self.reset, ("auto", "measure", "channel", "fresh"))
        check_option("gradient", self.gradient, _GRADIENTS)
        check_option("precision", self.precision, ("double", "single"))
        check_option("overlap", self.overlap, ("undo", "swap-test"))
        check_option("mixed_states", self.mixed_states, ("auto", "purification", "mixture"))
        check_optional_integer("max_circuits", self.max_circuits)
        check_optional_integer("shot_budget", self.shot_budget, minimum=0)
        check_integer("retries", self.retries, minimum=0)
        check_number("retry_wait", self.retry_wait, minimum=0)
        if self.finite_step is not None:
            check_positive("finite_step", self.finite_step)
        if self.noise_model is not None and not isinstance(self.noise_model, qml.NoiseModel):
            raise TypeError(
                f"noise_model must be a pennylane.NoiseModel; got {type(self.noise_model)}. "
                "qml.from_qiskit_noise converts one of Qiskit's."
            )
        if isinstance(self.mitigation, list | tuple | set | frozenset):
            chosen = [check_option("mitigation", each, METHODS) for each in self.mitigation]
            object.__setattr__(self, "mitigation", tuple(sorted(set(chosen))) or None)
        else:
            check_option("mitigation", self.mitigation, (*METHODS, None))
        if self.mitigation and self.gradient == "adjoint":
            raise ValueError(
                "gradient='adjoint' cannot be used with mitigation, which works on measured "
                "circuits; use 'parameter-shift'."
            )
        if self.journal is not None:
            self._check_journal()

    def _check_journal(self) -> None:
        """The file itself is checked by each call, since a pickle may open on another machine."""
        if not isinstance(self.journal, str | os.PathLike):
            raise TypeError(f"journal must be a path; got {type(self.journal).__name__}.")
        is_own = self.device in (None, "qnn.batch") and not self.mitigation
        if is_own or self.gradient == "adjoint":
            what = "this package's own simulator" if is_own else "gradient='adjoint'"
            warn(f"journal is ignored where no jobs are sent, as with {what}.")

    @property
    def _is_patient(self) -> bool:
        """Whether the user has left it to us how long to wait for the network."""
        return self.retries is _RETRIES and self.retry_wait is _RETRY_WAIT

    @property
    def _mitigation(self) -> tuple[str, ...]:
        """The methods, in one order however they were given."""
        return (
            (self.mitigation,) if isinstance(self.mitigation, str) else (*(self.mitigation or ()),)
        )

    def __repr__(self) -> str:
        changed = [f"{name}={value!r}" for name, value in self._given().items()]
        return f"Backend({', '.join([repr(self.device), *changed])})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Backend):
            return NotImplemented
        return all(_same(getattr(self, f.name), getattr(other, f.name)) for f in fields(self))

    def __hash__(self) -> int:
        return hash(tuple(getattr(self, f.name) for f in fields(self) if f.name != "noise_model"))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Backend":
        return self  # immutable, and a copy of a device would lose its tracker or its session

    def _describe(self) -> dict[str, Any]:
        return {"device": portable(self.device), **self._given()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "journal" not in vars(self) and (self.retries, self.retry_wait) == (4, 1):
            vars(self).update(retries=_RETRIES, retry_wait=_RETRY_WAIT)  # a release's defaults

    def _given(self) -> dict[str, Any]:
        """The options that are not left at their defaults."""
        options = ((f.name, getattr(self, f.name), f.default) for f in fields(self)[1:])
        return {
            name: value
            for name, value, default in options
            if value is not default
            and (isinstance(default, _UnsetInt | _UnsetFloat) or not _same(value, default))
        }


def _same(one: Any, other: Any) -> bool:
    """PennyLane's noise models raise when they are compared with ``None``."""
    return one is other or (one is not None and other is not None and one == other)
