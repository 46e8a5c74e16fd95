"""Running one function over many cases and seeds: in parallel, and never twice."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from joblib import Parallel, delayed, parallel_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from pl_qnn._version import __version__
from pl_qnn.experiments._settings import Settings
from pl_qnn.storage import write_atomically
from pl_qnn.training import StopReason, TrainingResult, train

Case: TypeAlias = dict[str, Any]
Figures: TypeAlias = dict[str, np.ndarray]


class Trial(NamedTuple):
    """One call of ``function(rng, **case)``, which returns arrays by name."""

    function: Callable[..., dict[str, Any]]
    case: Case
    seed: tuple[int, int]

    def key(self) -> str:
        """A name for everything that the outcome depends on."""
        name = self.function.__name__.lstrip("_")
        text = json.dumps([__version__, name, self.case, self.seed], sort_keys=True, default=_hash)
        return f"{name}-{hashlib.sha256(text.encode()).hexdigest()[:24]}"


def sweep(
    settings: Settings, function: Callable[..., dict[str, Any]], cases: Sequence[Case], n_runs: int
) -> list[Figures]:
    """For each case, the function's arrays with a new first axis that counts runs.

    Run ``i`` of every case starts from the same generator, so cases can be compared in pairs.
    """
    seeds = [(settings.seed, index) for index in range(settings._runs(n_runs))]
    table = [[Trial(function, case, seed) for seed in seeds] for case in cases]
    keys = [[run.key() for run in row] for row in table]
    outcomes = _finish(settings, dict(zip(_flat(keys), _flat(table), strict=True)))
    return [
        {name: np.stack([outcomes[key][name] for key in row]) for name in outcomes[row[0]]}
        for row in keys
    ]


def train_to_end(model: Any, X: Any, Y: Any, **options: Any) -> TrainingResult:
    """``train``, except that a run cut short raises, so that it is never kept as finished."""
    result = train(model, X, Y, **options)
    if result.stop_reason is StopReason.INTERRUPTED:
        raise KeyboardInterrupt
    if result.stop_reason is StopReason.NAN_LOSS:
        raise FloatingPointError(f"The loss of {model!r} turned NaN at step {result.n_iter}.")
    return result


def _finish(settings: Settings, runs: dict[str, Trial]) -> dict[str, Figures]:
    """The outcome of each run. This process keeps the cache: workers may not share its disk."""
    done = {key: numbers for key in runs if (numbers := _recall(settings, key)) is not None}
    jobs = [delayed(_perform)(key, run) for key, run in runs.items() if key not in done]
    if not jobs:
        return done
    hidden = not settings.progress
    bar = tqdm(total=len(runs), initial=len(done), unit="run", leave=False, disable=hidden)
    with closing(bar), _workers(settings) as parallel:
        for key, numbers in parallel(jobs):
            _remember(settings, key, numbers)
            done[key] = numbers
            bar.update()
    return done


def _perform(key: str, run: Trial) -> tuple[str, Figures]:
    with _thread_pools().limit(limits=1):  # threads in BLAS can change the last bit of a sum
        numbers = run.function(np.random.default_rng(run.seed), **run.case)
    return key, {name: np.asarray(value) for name, value in numbers.items()}


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than a small run


@contextmanager
def _workers(settings: Settings) -> Iterator[Parallel]:
    # Batches of one, so that each run reaches the cache as soon as it ends.
    options = {"return_as": "generator_unordered", "batch_size": 1}
    if settings.scheduler is None:
        yield Parallel(settings.n_jobs, **options)
        return
    try:
        from distributed import Client
        from distributed.comm import resolve_address
    except ImportError as error:
        raise ImportError("A scheduler needs Dask: pip install 'pl-qnn[dask]'.") from error
    try:
        resolve_address(settings.scheduler)  # a client that fails on this hangs when it is closed
    except (ValueError, OSError) as error:
        raise ValueError(
            f"scheduler must be an address such as tcp://host:8786; got {settings.scheduler!r}: "
            f"{error}"
        ) from error
    with (
        Client(settings.scheduler, set_as_default=False) as client,
        parallel_config("dask", client=client),
    ):
        yield Parallel(-1, **options)


def _recall(settings: Settings, key: str) -> Figures | None:
    if settings.cache is None:
        return None
    try:
        content = Path(settings.cache, f"{key}.npz").read_bytes()
        with np.load(io.BytesIO(content), allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None  # missing or damaged: the run is done again


def _remember(settings: Settings, key: str, numbers: dict[str, Any]) -> None:
    if settings.cache is not None:
        np.savez(content := io.BytesIO(), **numbers)
        write_atomically(Path(settings.cache, f"{key}.npz"), content.getvalue())


def _hash(array: np.ndarray) -> str:
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def _flat(table: list[list[Any]]) -> list[Any]:
    return [entry for row in table for entry in row]
