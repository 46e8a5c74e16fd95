"""A regressor that was trained in simulation, and 500,000 shots to make it work on a chip."""

import copy
import warnings
from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import pennylane as qml
from _measure import print_table
from sklearn.datasets import make_friedman1

import pl_qnn as qnn

BUDGET, SHOTS, SEEDS = 500_000, 1000, range(3)
N_TRAINING, N_UNSEEN = 300, 160  # mitigating 160 predictions just fits the budget
SPSA_RATES = (0.01, 0.1, 0.3, 1.0)  # the default is 0.3
SPSA_RUN = {"batch_size": 16, "max_iter": 10, "tol": None}
# Each way has options for the backend, and for the estimator if it is fitted on the chip.
WAYS: dict[str, tuple[dict[str, Any], dict[str, Any] | None]] = {
    "Untuned": ({}, None),
    "Slopes from the simulator": ({"gradient": "simulator"}, {}),
    **{f"SPSA({rate})": ({}, {"optimizer": qnn.SPSA(rate), **SPSA_RUN}) for rate in SPSA_RATES},
    "Readout correction and ZNE": ({"mitigation": ["readout", "zne"]}, None),
}


def chip(seed: int) -> Any:
    from qiskit_ibm_runtime.fake_provider import FakeJakartaV2

    simulator = {"seed_simulator": 1 + seed}  # 0 means none
    return qml.device("qiskit.remote", wires=7, backend=FakeJakartaV2(), simulator=simulator)


@cache
def task(seed: int) -> tuple[Any, tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """The fitted regressor, its training rows, and unseen rows."""
    X, y = make_friedman1(N_TRAINING + N_UNSEEN, 5, noise=0.3, random_state=seed)
    training, unseen = (X[:N_TRAINING], y[:N_TRAINING]), (X[N_TRAINING:], y[N_TRAINING:])
    regressor = qnn.QDNNRegressor(architecture="quantum", random_state=seed)
    return regressor.fit(*training), training, unseen


def on_chip(way: str, seed: int) -> tuple[float, int]:
    """The R² on the chip, and the shots of the tuning or else of the prediction."""
    (fitted, training, unseen), (options, tuning) = task(seed), WAYS[way]
    backend = qnn.Backend(chip(seed), shot_budget=BUDGET, **options)
    regressor = copy.deepcopy(fitted).set_params(device=backend, shots=SHOTS)
    with qml.Tracker(backend.device) as tracker:
        if tuning is None:
            return regressor.score(*unseen), tracker.totals["shots"]
        regressor.set_params(warm_start=True, **tuning).fit(*training)
    regressor.set_params(device=chip(len(SEEDS) + seed))  # with shots of its own
    return regressor.score(*unseen), tracker.totals["shots"]


def scores() -> Iterator[list[str]]:
    def row(name: str, shots: int, found: Any) -> list[str]:
        return [name, f"{shots:,}", *(f"{each:.3f}" for each in [*found, np.mean(found)])]

    yield row("In simulation", 0, [task(seed)[0].score(*task(seed)[2]) for seed in SEEDS])
    for way in WAYS:
        found, shots = zip(*(on_chip(way, seed) for seed in SEEDS), strict=True)
        yield row(way, max(shots), found)


def step_costs() -> Iterator[list[Any]]:
    for name, gradient, optimizer in (
        ("The shift rule", "auto", None),
        ("SPSA", "auto", qnn.SPSA()),
        ("Slopes from the simulator", "simulator", None),
    ):
        backend = qnn.Backend(chip(0), gradient=gradient)
        cost = qnn.resources(
            task(0)[0].model_, 16, device=backend, shots=SHOTS, optimizer=optimizer
        )
        yield [name, cost.circuits, cost.jobs, cost.two_qubit_gates]


def main() -> None:
    if not find_spec("pennylane_qiskit"):
        print("This benchmark needs the qiskit extra.")
        return
    warnings.filterwarnings("ignore", "A circuit has .* two-qubit gates|random_state does not fix")
    print_table("A step on 16 rows", ["Way", "Circuits", "Jobs", "Two-qubit gates"], step_costs())
    header = ["Way", "Shots", *(f"Seed {seed}" for seed in SEEDS), "Mean"]
    print_table("R² on FakeJakartaV2", header, scores())


if __name__ == "__main__":
    main()
