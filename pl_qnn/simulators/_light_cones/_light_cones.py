"""Light cones as an executor, around a simulator of whole states."""

from collections.abc import Iterable, Sequence
from functools import partial
from math import inf
from typing import Any

import numpy as np
from pennylane.measurements import ExpectationMP

from pl_qnn._errors import NeedsPython
from pl_qnn._memory import CHUNK_BYTES, COMPLEX_BYTES
from pl_qnn.circuits import Circuit, KetGates
from pl_qnn.simulators._executor import Cost, Demand, Outcome, Simulator
from pl_qnn.simulators._light_cones._commuting import is_controlled_rotation
from pl_qnn.simulators._light_cones._plan import Cone, Plan
from pl_qnn.symbolic import Numbers

# Up to these sizes, of a state and of a batch of states, the search for cones cannot pay.
_SMALL_STATE, _SMALL_BATCH = 2**8, 2**13
_KEPT_BYTES = 4 * CHUNK_BYTES  # the way back runs any further cones again


class LightCones(Simulator):
    """Runs, for each observable, only the gates that can reach it.

    The state of the ``inner`` simulator grows by the factor ``base`` with each wire.
    """

    stays_whole = staticmethod(is_controlled_rotation)

    def __init__(self, inner: Simulator, base: int) -> None:
        self._inner, self._base = inner, base

    def cost(self, circuit: Circuit, demand: Demand) -> Cost | None:
        size = self._base**circuit.n_wires
        if size <= _SMALL_STATE or size * demand.n_rows <= _SMALL_BATCH or not _has_cones(circuit):
            return None
        if self._inner.cost(circuit, demand) is None:
            return None
        plan = self._plan(circuit)
        cost = self._inner.cost(Circuit([], plan.widest, circuit.readout), demand)
        # Shots from the whole state have their correlations, so that comes first wherever it fits.
        is_last = demand.sampled or plan.widest == circuit.n_wires
        work = inf if is_last else plan.work(demand.n_rows) * (1 + len(circuit.gates))
        advice = (
            f"The light cone of a measured term, which is all that can change it, spans "
            f"{plan.widest} of the {circuit.n_wires} qubits. To narrow it, use fewer layers, "
            "observables on fewer wires, and gates between neighbours that commute, such as a ring "
            "of CZ in place of CNOT."
        )
        return cost and cost._replace(work=work, advice=advice)

    def simulate(self, circuit: Circuit, numbers: Numbers) -> Outcome:
        plan = self._plan(circuit)
        angles, results, room = plan.lowering.angles(numbers), [], _KEPT_BYTES
        kept: list[Outcome | None] = []
        for cone in plan.cones:
            outcome = self._inner.simulate(cone.circuit, cone.numbers(angles))
            results.append(outcome.results)
            room -= len(numbers.by_row) * self._bytes_per_row(cone)
            kept.append(outcome if room >= 0 or len(plan.cones) == 1 else None)

        def pull_back(cotangent: np.ndarray, with_inputs: bool) -> Numbers:
            seeds, total = _by_cones(plan, cotangent), angles.zeros()
            for cone, outcome in zip(plan.cones, kept, strict=True):
                outcome = outcome or self._inner.simulate(cone.circuit, cone.numbers(angles))
                cone.add_to(total, outcome.pull_back(seeds[:, cone.results], with_inputs))
            return plan.lowering.pull_back(numbers, total, None, with_inputs)

        return Outcome(_summed(plan, results, len(numbers.by_row)), pull_back)

    def in_jax(self, circuit: Circuit, numbers: Numbers) -> Any:
        import jax.numpy as jnp

        plan, n_rows = self._plan(circuit), len(numbers.by_row)
        if n_rows * sum(map(self._bytes_per_row, plan.cones)) > _KEPT_BYTES:
            raise NeedsPython
        (angles, _), (matrix, constants) = plan.lowering.in_jax(numbers), plan.sums
        results = [self._inner.in_jax(cone.circuit, cone.numbers(angles)) for cone in plan.cones]
        joined = jnp.hstack([jnp.empty((n_rows, 0)), *results])
        expectations, state = jnp.split(joined, [matrix.shape[1]], axis=1)
        return jnp.hstack([expectations @ matrix.T.toarray() + constants, state])

    def estimate(
        self, circuit: Circuit, numbers: Numbers, shots: np.ndarray | int, rng: np.random.Generator
    ) -> np.ndarray:
        """Each cone draws its own shots, so the estimates of different cones are independent."""
        plan = self._plan(circuit)
        angles = plan.lowering.angles(numbers)
        results = [
            self._inner.estimate(c.circuit, c.numbers(angles), shots, rng) for c in plan.cones
        ]
        return _summed(plan, results, len(numbers.by_row))

    def estimate_slopes(
        self,
        circuit: Circuit,
        numbers: Numbers,
        cotangent: np.ndarray,
        with_inputs: bool,
        shots: int,
        rng: np.random.Generator,
    ) -> Numbers | None:
        """An angle is shifted only in the cones that hold it."""
        plan = self._plan(circuit)
        angles, seeds = plan.lowering.angles(numbers), _by_cones(plan, cotangent)
        total = angles.zeros()
        for cone in plan.cones:
            own = cone.numbers(angles), seeds[:, cone.results]
            slopes = self._inner.estimate_slopes(cone.circuit, *own, with_inputs, shots, rng)
            if slopes is None:
                return None
            cone.add_to(total, slopes)
        return plan.lowering.pull_back(numbers, total, None, with_inputs)

    def chunks(self, circuit: Circuit, n_rows: int, sampled: bool) -> Iterable[slice]:
        cones: Sequence[Cone] = self._plan(circuit).cones
        return (
            self._inner.chunks(cones[-1].circuit, n_rows, sampled) if cones else [slice(0, n_rows)]
        )

    def state_wires(self, circuit: Circuit) -> Sequence[int]:
        return self._plan(circuit).cones[-1].wires

    def _bytes_per_row(self, cone: Cone) -> int:
        """What the way back keeps of a cone."""
        return COMPLEX_BYTES * (self._base ** len(cone.wires) + 2 * len(cone.columns))

    def _plan(self, circuit: Circuit) -> Plan:
        return circuit.derived(("cones", self._base), partial(Plan, base=self._base))


def _has_cones(circuit: Circuit) -> bool:
    """Whether it reads named wires only, and its gates say which wires they act on."""
    is_local = (type(each) is ExpectationMP or each.wires for each in circuit.readout)
    has_ket_gates = any(type(gate.op) is KetGates for gate in circuit.gates)
    return bool(circuit.readout) and all(is_local) and not has_ket_gates


def _summed(plan: Plan, results: list[np.ndarray], n_rows: int) -> np.ndarray:
    """The circuit's results from those of its cones."""
    (matrix, constants), joined = plan.sums, np.hstack([np.empty((n_rows, 0)), *results])
    expectations, state = np.split(joined, [matrix.shape[1]], axis=1)
    return np.hstack([(matrix @ expectations.T).T + constants, state])


def _by_cones(plan: Plan, cotangent: np.ndarray) -> np.ndarray:
    """The gradient by the cones' results, given that by the circuit's."""
    matrix, _ = plan.sums
    by_observables, by_state = np.split(cotangent, [matrix.shape[0]], axis=1)
    return np.hstack([(matrix.T @ by_observables.T).T, by_state])
