"""Channels from counts: accuracy and time beside qiskit-experiments, memory, and the statistics."""

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from _counts_experiments import Experiment, experiment, infidelity, peer
from _measure import print_table, ratio_range, run_python

import pl_qnn as qnn

SEEDS = range(9)
DESIGNS = [(2, None), (3, 200)]
N_EXPERIMENTS = 200

warnings.filterwarnings("ignore", "The settings do not determine|No channel explains")


def fit(data: Experiment, rank: str | None = None) -> qnn.ChannelLearner:
    return qnn.ChannelLearner(rank=rank, random_state=0).fit(qnn.Counts(*data.arguments))


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Its result, and the processor's time for it."""
    began = time.process_time()
    return work(*arguments), time.process_time() - began


def beside_the_peer() -> Iterator[list[Any]]:
    peer(experiment("gate", 1, 0))  # its imports are not timed
    for n, n_settings in DESIGNS:
        for channel in ("rank 2", "decay"):
            errors, times = [], []
            for seed in SEEDS:
                data = experiment(channel, n, seed, n_settings)
                (theirs, their_time), (ours, our_time) = timed(peer, data), timed(fit, data)
                states = theirs, ours.model_.choi(), fit(data, "auto").model_.choi()
                errors.append([infidelity(state, data.kraus) for state in states])
                times.append([their_time, our_time])
            yield [
                *(n, n_settings or 12**n, channel),
                *(f"{error:.4f}" for error in np.median(errors, axis=0)),
                *(f"{seconds:.2f} s" for seconds in np.median(times, axis=0)),
                ratio_range(theirs / ours for theirs, ours in times),
            ]


def measure_wide(channel: str, n: int, n_settings: int, rank: str | None, seed: int) -> None:
    """For a process of its own, whose peak memory it prints too."""
    data = experiment(channel, n, seed, n_settings)
    learner, seconds = timed(fit, data, rank)
    # getrusage would report the peak of the parent, in which the peer has run.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print(infidelity(learner.model_.choi(), data.kraus), seconds, peak)


def wide() -> Iterator[list[Any]]:
    for case in (("rank 2", 3, 1728, None), ("decay", 3, 1728, None), ("rank 2", 4, 1000, "auto")):
        codes = [f"import counts; counts.measure_wide{(*case, seed)}" for seed in SEEDS]
        runs = np.array([run_python(c, cwd=Path(__file__).parent).split() for c in codes], float)
        error, seconds, _ = np.median(runs, axis=0)
        yield [*case, f"{error:.4f}", f"{seconds:.1f} s", f"{runs[:, 2].max() / 1e9:.2f} GB"]


def intervals() -> Iterator[list[Any]]:
    for channel in ("gate", "rank 2", "decay"):
        held, widths = [], []
        for seed in range(N_EXPERIMENTS):
            data = experiment(channel, 1, seed)
            traces = np.einsum("ij,kij->k", data.gate.conj(), data.kraus)
            low, high = fit(data).interval(lambda net, gate=data.gate: net.process_fidelity(gate))
            held.append(low <= np.sum(np.abs(traces) ** 2) / 4 <= high)
            widths.append(high - low)
        yield [channel, f"{np.mean(held):.1%}", f"{np.mean(widths):.3f}"]


def false_alarms() -> Iterator[list[Any]]:
    for n, shots, rank in (
        (1, 1000, None),
        (1, 20, None),
        (2, 1000, None),
        (2, 20, None),
        (2, 1000, "auto"),
    ):
        shares = []
        for channel in ("gate", "rank 2", "decay"):
            runs = (experiment(channel, n, seed, shots=shots) for seed in range(N_EXPERIMENTS))
            shares.append(f"{np.mean([fit(data, rank).p_value_ < 0.01 for data in runs]):.1%}")
        yield [n, shots, rank, *shares]


def real_counts(folder: Path) -> Iterator[list[Any]]:
    for path in sorted(folder.glob("*.csv")):
        learner = qnn.ChannelLearner(random_state=0).fit(qnn.Counts.read_csv(path))
        low, high = learner.interval(lambda net: net.process_fidelity(np.eye(2)))
        fidelity = learner.model_.process_fidelity(np.eye(2))
        yield [path.name, f"{fidelity:.4f}", f"{low:.4f} to {high:.4f}", f"{learner.p_value_:.2g}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="a folder that holds tomography/")
    data = parser.parse_args().data
    header = ["Qubits", "Settings", "Channel", "Qiskit", "Default", "auto"]
    header += ["Qiskit's time", "The default's", "Speed-up"]
    print_table("Infidelity and time", header, beside_the_peer())
    header = ["Channel", "Qubits", "Settings", "rank", "Infidelity", "Time", "Peak memory"]
    print_table("Large experiments", header, wide())
    print_table("95% intervals", ["Channel", "Hold the truth", "Mean width"], intervals())
    header = ["Qubits", "Shots per setting", "rank", "gate", "rank 2", "decay"]
    print_table("p_value_ below 0.01", header, false_alarms())
    if data:
        header = ["File", "Process fidelity", "95% interval", "p_value_"]
        print_table("Real counts", header, real_counts(data / "tomography"))
    else:
        print("\nThe real counts need --data.", file=sys.stderr)


if __name__ == "__main__":
    main()
