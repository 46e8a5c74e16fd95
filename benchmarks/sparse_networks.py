"""Tree-shaped dissipative networks, simulated by contraction: speed, memory, and a spin chain.

A step is the infidelity and its gradient on 40 random kets.
"""

import argparse
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from _measure import interleaved, print_table, ratio_range, time_range
from _spin_chain import ground_states

import pl_qnn as qnn

N_KETS, N_TEST_STATES, N_SEEDS = 40, 120, 10
TREES = ([8, 4, 2, 1], [8, 8, 4, 2, 1], [10, 5, 3, 2, 1], [12, 6, 3, 2, 1], [16, 8, 4, 2, 1])


def step_of(widths: list[int]) -> Callable[[], Any]:
    net = qnn.DissipativeNetwork(widths, connections="local", random_state=0)
    inputs, targets = (qnn.random_states(N_KETS, n, random_state=1) for n in (widths[0], 1))
    return lambda: qnn.value_and_grad(net, inputs, targets)


def steps() -> None:
    def rows() -> Iterator[list[str]]:
        first, second = np.random.default_rng(0).normal(size=(2, 1024, 1024, 2)) @ [1, 1j]
        for widths in TREES:
            step = step_of(widths)
            tracemalloc.start()
            step()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            own, product = interleaved([step, lambda: first @ second]).T
            name = "-".join(map(str, widths))
            yield [name, time_range(own), ratio_range(own / product), f"{peak / 1e6:.0f} MB"]

    header = ["Network", "Time", "Share of a complex 1024 by 1024 product", "Peak memory"]
    print_table(f"A step on {N_KETS} kets", header, rows())


def spin_chain() -> None:
    """Each seed draws its own states and its own start."""
    tree = {"hidden_widths": [6, 3, 2], "connections": "local"}
    models = {"Shared": tree | {"shared": True}, "Not shared": tree}

    def rows() -> Iterator[list[Any]]:
        scores = []
        for seed in range(N_SEEDS):
            X, y = ground_states(N_KETS + N_TEST_STATES, np.random.default_rng(seed))
            scores.append([])
            for options in models.values():
                model = qnn.DissipativeClassifier(encoding="states", random_state=seed, **options)
                scores[-1].append(model.fit(X[:N_KETS], y[:N_KETS]).score(X[N_KETS:], y[N_KETS:]))
            yield [seed, *(f"{score:.3f}" for score in scores[-1])]
        for name, summary in (("Median", np.median), ("Lowest", np.min)):
            yield [name, *(f"{score:.3f}" for score in summary(scores, axis=0))]

    print_table("Held-out accuracy on the phases of a spin chain", ["Seed", *models], rows())


def main() -> None:
    parts = {part.__name__: part for part in (steps, spin_chain)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"by default all: {', '.join(parts)}")
    names = parser.parse_args().parts
    if unknown := set(names) - set(parts):
        parser.error(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}")
    for name in names or parts:
        parts[name]()


if __name__ == "__main__":
    main()
