"""Chooses the weight of the edges in the graph task, on seeds that the task is not scored on."""

from collections.abc import Iterator

import numpy as np
from _measure import print_table
from dissipative_tasks import graph
from scipy.stats import sem

SEEDS = range(100, 160)
WEIGHTS = (0.5, 0.03, 0.1, 0.25, 1.0)  # the others are compared with the first


def rows() -> Iterator[list[str]]:
    scores = np.array(
        [
            [graph(np.random.default_rng(seed), weight)["3-1, with the graph"] for seed in SEEDS]
            for weight in WEIGHTS
        ]
    )
    for weight, score, gain in zip(WEIGHTS, scores, scores - scores[0], strict=True):
        yield [str(weight), f"{score.mean():.3f}", f"{gain.mean():+.4f} ± {sem(gain):.4f}"]


if __name__ == "__main__":
    header = ["Weight", "Mean", "Gain, and its standard error"]
    print_table("Fidelity on the unlabelled vertices", header, rows())
