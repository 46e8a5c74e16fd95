"""Held-out scores of the estimators beside those of an MLP, and the ablations."""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import _ablations
import _tasks
import numpy as np
import pandas as pd
from _measure import print_table
from _tasks import Task, scores
from sklearn.datasets import make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import KFold
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import pl_qnn as qnn

Makers = dict[str, Callable[..., Any]]


def mlp(kind: type, random_state: int) -> Any:
    return make_pipeline(StandardScaler(), kind(max_iter=1000, random_state=random_state))


CLASSIFIERS: Makers = {
    "MLP": partial(mlp, MLPClassifier),
    "Hybrid": qnn.QDNNClassifier,
    "Quantum": partial(qnn.QDNNClassifier, architecture="quantum"),
    "Dissipative": qnn.DissipativeClassifier,
}
REGRESSORS: Makers = {
    "MLP": partial(mlp, MLPRegressor),
    "Hybrid": qnn.QDNNRegressor,
    "Quantum": partial(qnn.QDNNRegressor, architecture="quantum"),
    "Dissipative": qnn.DissipativeRegressor,
}
FAMILIES = ("hidden_manifold", "hyperplanes", "linearly_separable", "two_curves")


def formatted(name: str, numbers: Any) -> list[str]:
    return [name, *(f"{number:.3f}" for number in numbers)]


def by_family(name: str, tasks: list[Task], accuracies: np.ndarray) -> list[str]:
    masks = [[task.name.startswith(family) for task in tasks] for family in FAMILIES]
    return formatted(name, [*(np.nanmean(accuracies[m]) for m in masks), np.nanmean(accuracies)])


def on_splits(makers: Makers, data: Path) -> Iterator[list[str]]:
    tasks = list(_tasks.splits(data))
    for name, make in makers.items():
        yield by_family(name, tasks, np.array([scores(make, task).score for task in tasks]))


def splits(data: Path) -> None:
    tasks = list(_tasks.splits(data))
    published = pd.read_csv(data / "qml-benchmarks" / "published.csv", index_col="split")
    published = published.loc[[task.name for task in tasks]]
    names = ("DataReuploadingClassifier", "best_quantum", "SVC")
    rows = [by_family(f"Published {name}", tasks, published[name].to_numpy()) for name in names]
    header = ["Model", *FAMILIES, "All"]
    print_table("Accuracy on the 60 splits", header, [*on_splits(CLASSIFIERS, data), *rows])


def auto(data: Path) -> None:
    makers: Makers = {n: partial(CLASSIFIERS[n], alpha="auto") for n in ("Hybrid", "Quantum")}
    header = ["Model", *FAMILIES, "All"]
    print_table('Accuracy on the 60 splits, alpha="auto"', header, on_splits(makers, data))


def tables() -> None:
    def rows() -> Iterator[list[str]]:
        results, is_timed = [], []
        for task in _tasks.tables():
            if not results:  # so that no time includes compiling
                for make in CLASSIFIERS.values():
                    scores(make, task._replace(X=task.X[:50], y=task.y[:50]))
            results.append([scores(make, task) for make in CLASSIFIERS.values()])
            is_timed.append(len(set(task.y)) <= 10)
            yield formatted(task.name, [result.score for result in results[-1]])
        accuracy, log_loss, seconds = np.moveaxis(np.array(results), -1, 0)
        yield formatted("Mean accuracy", accuracy.mean(axis=0))
        yield formatted("Mean log loss", log_loss.mean(axis=0))
        total = seconds[is_timed].sum(axis=0)
        yield ["Time, up to ten classes", *(f"{t:.1f} s, {t / total[0]:.2f}x" for t in total)]

    print_table("Accuracy on the 20 real tables", ["Table", *CLASSIFIERS], rows())


def large_table() -> None:
    task, makers = _tasks.large_table(), {name: CLASSIFIERS[name] for name in ("Hybrid", "Quantum")}
    makers |= {f"{name}, batch_size=256": partial(m, batch_size=256) for name, m in makers.items()}
    results = (
        (name, scores(m, task)) for name, m in ({"MLP": CLASSIFIERS["MLP"]} | makers).items()
    )
    rows = ([name, f"{each.score:.3f}", f"{each.seconds:.0f} s"] for name, each in results)
    print_table("A table of 50,000 rows", ["Model", "Accuracy", "Time to fit"], rows)


def hard_cases() -> None:
    def cells(task: Task) -> Iterator[str]:
        for make in CLASSIFIERS.values():
            result = scores(make, task)
            yield f"{result.score:.2f} / {result.log_loss:.2f}"

    rows = ([task.name, *cells(task)] for task in _tasks.hard_cases())
    print_table("Accuracy / log loss on wide tables", ["Table", *CLASSIFIERS], rows)


def regressions() -> None:
    def rows() -> Iterator[list[str]]:
        X, y = make_friedman1(1000, noise=1, random_state=0)
        folds = KFold(5, shuffle=True, random_state=0).split(X)
        tasks = [Task("", X[train], y[train], X[test], y[test]) for train, test in folds]
        means = [np.mean([scores(make, t).score for t in tasks]) for make in REGRESSORS.values()]
        yield formatted("friedman1, five folds of 1,000 rows", means)
        for task in _tasks.regressions():
            yield formatted(task.name, [scores(make, task).score for make in REGRESSORS.values()])

    print_table("R²", ["Table", *REGRESSORS], rows())


def ablations(data: Path) -> None:
    groups = list(_tasks.splits(data)), [task for task in _tasks.tables() if len(task.y) < 1000]
    rows = (
        formatted(name, [np.mean([scores(make, t).score for t in tasks]) for tasks in groups])
        for name, make in _ablations.MODELS.items()
    )
    print_table("Ablations", ["Model", "60 splits", f"{len(groups[1])} small tables"], rows)


def main() -> None:
    alone = {part.__name__: part for part in (tables, large_table, hard_cases, regressions)}
    with_data = {part.__name__: part for part in (splits, auto, ablations)}
    names = [*alone, *with_data]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(names)}")
    parser.add_argument("--data", type=Path, help="a folder that holds qml-benchmarks/")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(names):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(names)}")
    if arguments.data and not (arguments.data / "qml-benchmarks").is_dir():
        parser.error(f"{arguments.data} holds no folder qml-benchmarks")
    warnings.filterwarnings("ignore", "Stochastic Optimizer", ConvergenceWarning)  # the MLP's
    for name in arguments.parts or names:
        if name in alone:
            alone[name]()
        elif arguments.data:
            with_data[name](arguments.data)
        else:
            print(f"\nSkipped {name}: pass --data with the folder that holds qml-benchmarks/.")


if __name__ == "__main__":
    main()
