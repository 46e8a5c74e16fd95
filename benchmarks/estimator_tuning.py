"""How the QDNN estimators' scores depend on each constant of their default rule.

Each constant is scaled down and up while the others stay. Differences below about half a point are
within the spread between seeds. A full run takes up to a quarter of an hour per architecture.
``later_length``, and ``hold`` in the quantum architecture, act only on a second quantum layer,
which these fits do not have.
"""

import argparse
import warnings
from collections.abc import Iterator
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any

import _tasks
import numpy as np
from _measure import print_table
from sklearn.exceptions import ConvergenceWarning

import pl_qnn as qnn
from pl_qnn.estimators._rule import Rule

FACTORS = (0.5, 2.0)


def variants(rule: Rule, names: list[str]) -> Iterator[tuple[str, Rule]]:
    yield "the defaults", rule
    for name in names:
        value = getattr(rule, name)
        for factor in FACTORS if value and isfinite(value) else ():
            changed = type(value)(value * factor)
            if name == "focus":  # a share, which must stay below 1
                changed = min(changed, (1 + value) / 2)
            yield f"{name} = {changed:g}", rule._replace(**{name: changed})


def rows(
    kind: Any, groups: dict[str, Any], names: list[str], options: argparse.Namespace
) -> Iterator[list[str]]:
    architecture = options.architecture
    for label, rule in variants(kind._rules[architecture], names):
        varied = type(kind.__name__, (kind,), {"_rules": {architecture: rule}})
        make, cells = partial(varied, architecture=architecture), [label]
        for tasks in groups.values():
            results = [_tasks.scores(make, t, seed) for t in tasks for seed in range(options.seeds)]
            score, log_loss, _ = np.mean(results, axis=0)
            cells.append(f"{score:.4f}" + f" / {log_loss:.3f}" * isfinite(log_loss))
        yield cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("constants", nargs="*", help=f"by default all: {', '.join(Rule._fields)}")
    parser.add_argument("--architecture", choices=["hybrid", "quantum"], default="hybrid")
    parser.add_argument("--regressor", action="store_true", help="in place of the classifier")
    parser.add_argument("--seeds", type=int, default=1, help="how many to average over")
    parser.add_argument("--data", type=Path, help="a folder that holds qml-benchmarks/")
    options = parser.parse_args()
    if unknown := set(options.constants) - set(Rule._fields):
        parser.error(f"unknown constant {min(unknown)!r}; choose from {', '.join(Rule._fields)}")
    warnings.filterwarnings("ignore", category=ConvergenceWarning)
    if options.regressor:
        kind, title, groups = qnn.QDNNRegressor, "R²", {"Regressions": list(_tasks.regressions())}
    else:
        kind, title = qnn.QDNNClassifier, "Accuracy / log loss"
        groups = {"Real tables": list(_tasks.tables()), "Wide tables": list(_tasks.hard_cases())}
        groups |= {"Splits": list(_tasks.splits(options.data))} if options.data else {}
    title, names = f"{title}, {options.architecture}", options.constants or list(Rule._fields)
    if others := [name for name in names if name != "rows"]:
        print_table(title, ["Rule", *groups], rows(kind, groups, others, options))
    if "rows" in names:  # the other tasks are too small for it to matter
        large = _tasks.large_regression() if options.regressor else _tasks.large_table()
        print_table(title, ["Rule", "Large table"], rows(kind, {"": [large]}, ["rows"], options))


if __name__ == "__main__":
    main()
