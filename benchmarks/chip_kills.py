"""Training runs on a mock IBM queue, each killed at a random moment and then started again."""

import multiprocessing
import tempfile
import time
import warnings
from collections import Counter
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from _measure import print_table

import pl_qnn as qnn

N_KILLS = 50
SECONDS_PER_REQUEST = 0.004


def train(folder: Path) -> None:
    """Three steps with the shift rule. Equal circuits get equal shots, so that runs compare."""
    from _mock_queue import MockQueue

    warnings.simplefilter("ignore")
    polled: set[str] = set()

    def answer(what: str, job_id: str) -> str | None:
        time.sleep(SECONDS_PER_REQUEST)
        if what == "poll" and job_id not in polled:
            polled.add(job_id)
            return "Queued"
        return None

    model = qnn.QDNN([qnn.QuantumLayer(2, 2, depth=0, random_state=0)])
    X = np.random.default_rng(0).normal(size=(6, 2))
    with MockQueue(folder / "queue", answer) as queue:
        device = queue.device(simulator={"seed_simulator": 1})
        result = qnn.train(
            model,
            X,
            np.tanh(X),
            max_iter=3,
            batch_size=2,
            device=qnn.Backend(device, max_circuits=4),
            shots=100,
            checkpoint=folder / "run.qnn",
            random_state=0,
        )
    np.save(folder / "result.npy", np.hstack([result.losses, *result.model.parameters]))


def run(folder: Path, kill_after: float | None = None) -> bool:
    """Train in a new process, and say whether a kill ended it."""
    process = multiprocessing.get_context("fork").Process(target=train, args=(folder,))
    process.start()
    process.join(kill_after)
    process.kill()
    process.join()
    if process.exitcode not in (0, -9):
        raise RuntimeError(f"The run in {folder} failed.")
    return process.exitcode == -9


def kills(root: Path, seeds: range) -> list[Any]:
    from _mock_queue import MockQueue

    start = time.perf_counter()
    run(root / "whole")
    seconds, jobs = time.perf_counter() - start, Counter(MockQueue(root / "whole/queue").paid())
    same, under_way, other = [], 0, 0
    for rng in map(np.random.default_rng, seeds):
        while True:  # until a kill comes after the first job, and before the end
            folder = Path(tempfile.mkdtemp(dir=root))
            queue = MockQueue(folder / "queue")
            if run(folder, kill_after=rng.uniform(0, seconds)) and queue.events():
                break
        last = queue.events()[-1]
        run(folder)
        twice = Counter(queue.paid()) - jobs
        excused = last[0] == "submit" and last[2] in twice
        under_way, other = under_way + excused, other + twice.total() - excused
        found, expected = (np.load(each / "result.npy") for each in (folder, root / "whole"))
        same.append(np.array_equal(found, expected))
    return [jobs.total(), len(seeds), sum(same), under_way, other]


def main() -> None:
    if not find_spec("pennylane_qiskit") or "fork" not in multiprocessing.get_all_start_methods():
        print("This benchmark needs the qiskit extra, and a system that can fork.")
        return
    import _mock_queue  # noqa: F401 (so that no run spends its time on imports)
    import pennylane_qiskit  # noqa: F401

    header = ["Jobs in a run", "Kills", "Equal to the whole run"]
    header += ["Paid twice, while being submitted", "Paid twice otherwise"]
    with tempfile.TemporaryDirectory() as root:
        print_table("Kills of a run with a checkpoint", header, [kills(Path(root), range(N_KILLS))])


if __name__ == "__main__":
    main()
