"""Timing, memory and tables, for every benchmark."""

import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from os import cpu_count
from typing import Any

import numpy
from threadpoolctl import threadpool_info


def best_time(work: Callable[[], Any], *, seconds: float = 1.0, at_least: int = 3) -> float:
    """The shortest of repeated timings, in seconds, after one call to warm up."""
    work()
    return _shortest(work, seconds, at_least)


def _shortest(work: Callable[[], Any], seconds: float, at_least: int) -> float:
    times: list[float] = []
    while len(times) < at_least or sum(times) < seconds:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def interleaved(sides: Sequence[Callable[[], Any]], *, seconds: float = 0.2) -> numpy.ndarray:
    """Times ``(run, side)`` from five runs. Each run takes the best time of each side in turn."""
    for side in sides:
        side()
    return numpy.array([[_shortest(side, seconds, 1) for side in sides] for _ in range(5)])


def ratio_range(ratios: Iterable[float]) -> str:
    """Such as ``1.5x to 1.9x``."""
    ordered = sorted(ratios)
    return " to ".join(
        f"{r:,.0f}x" if r >= 20 else f"{r:.2g}x" if r < 1 else f"{r:.3g}x"
        for r in (ordered[0], ordered[-1])
    )


def run_python(code: str, **options: Any) -> str:
    """What ``code`` prints in a new process."""
    command = [sys.executable, "-c", code]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def milliseconds(seconds: float) -> str:
    """Such as ``1.23 ms`` or ``8,800 ms``."""
    value = 1e3 * seconds
    return f"{value:,.0f} ms" if value >= 100 else f"{value:.3g} ms"


def time_range(times: Iterable[float]) -> str:
    """Such as ``1.23 to 1.5 ms``."""
    ordered = sorted(times)
    return f"{milliseconds(ordered[0]).removesuffix(' ms')} to {milliseconds(ordered[-1])}"


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, printed a row at a time as the rows are measured."""
    print(f"\n## {title}\n\n| {' | '.join(header)} |\n|{' --- |' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_machine() -> None:
    """The machine and the versions that the figures hold for."""
    names = ("numpy", "pennylane", "pennylane-lightning", "numba", "scikit-learn")
    kernels = {pool.get("architecture", "") for pool in threadpool_info()} - {""}
    print(f"{platform.machine()}, {cpu_count()} cores, BLAS kernel {', '.join(sorted(kernels))}")
    print(f"Python {platform.python_version()}, " + ", ".join(f"{n} {version(n)}" for n in names))
