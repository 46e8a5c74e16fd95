"""The estimators' time for a default fit beside an MLP's, and their memory."""

import gc
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _measure import best_time, milliseconds, print_table
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from threadpoolctl import threadpool_limits

import pl_qnn as qnn

KINDS = {
    "Hybrid": qnn.QDNNClassifier,
    "Quantum": partial(qnn.QDNNClassifier, architecture="quantum"),
    "Dissipative": qnn.DissipativeClassifier,
}
WINE = datasets.load_wine(return_X_y=True)


def mlp() -> Any:
    """With its default of 200 epochs, which is quicker than converging."""
    return make_pipeline(StandardScaler(), MLPClassifier(random_state=0))


def fit_times() -> Iterator[list[str]]:
    for name in ("iris", "wine", "breast_cancer", "digits"):
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        estimators = mlp(), *(kind(random_state=0) for kind in KINDS.values())
        peer, *ours = (best_time(partial(e.fit, X, y), seconds=0.3, at_least=1) for e in estimators)
        yield [name, milliseconds(peer), *(f"{milliseconds(t)}, {t / peer:.2f}x" for t in ours)]


def resident_megabytes() -> float:
    """Of this process, now. Linux only."""
    gc.collect()
    return int(Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]) / 1e3


def fifty_fits() -> Iterator[list[str]]:
    for name, kind in KINDS.items():
        sizes = []
        for seed in range(50):
            kind(random_state=seed).fit(*WINE)
            if seed in (0, 9, 49):
                sizes.append(f"{resident_megabytes():.1f} MB")
        yield [name, *sizes]


def million_rows() -> Iterator[list[str]]:
    X = WINE[0][np.random.default_rng(0).integers(len(WINE[0]), size=10**6)]
    named = {"MLPClassifier": mlp()} | {name: kind(random_state=0) for name, kind in KINDS.items()}
    for name, estimator in named.items():
        predict = partial(estimator.fit(*WINE).predict, X)
        seconds = best_time(predict, at_least=1)
        tracemalloc.start()
        predict()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [name, milliseconds(seconds), f"{peak / 1e6:,.0f} MB"]


def main() -> None:
    warnings.filterwarnings("ignore", "Stochastic Optimizer", ConvergenceWarning)  # the MLP's
    threadpool_limits(1, "blas")  # on matrices this small, threads can slow the MLP many times over
    print_table("A default fit on all rows", ["Data", "MLPClassifier", *KINDS], fit_times())
    if Path("/proc/self/status").exists():
        header = ["Estimator", "After 1 fit", "After 10", "After 50"]
        print_table("Resident memory over fifty fits on wine", header, fifty_fits())
    header = ["Estimator", "Time", "Peak memory beyond the table"]
    print_table("predict on a million rows of 13 features", header, million_rows())


if __name__ == "__main__":
    main()
