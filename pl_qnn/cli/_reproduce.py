"""``pl-qnn reproduce``: run the papers' experiments and write a report."""

import argparse
import os
import sys
import time
from pathlib import Path

from pl_qnn._checks import check_integer
from pl_qnn.experiments import (
    EXPERIMENTS,
    PAPERS,
    REPORT,
    Settings,
    load_digits,
    save,
    select,
    tally,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"all, {', '.join(PAPERS)}, or one from --list")
    add("--list", action="store_true", help="list the experiments, and run none")
    add("--quick", action="store_true", help="smaller runs that need no network and no MNIST")
    add("--out", type=Path, default="reproduction", metavar="DIR", help="default: %(default)s")
    add("--seed", type=int, default=0, metavar="S", help="fixes every run (default: %(default)s)")
    add(
        "--mnist",
        type=Path,
        metavar="DIR",
        help="MNIST's IDX files; otherwise a full run downloads them",
    )
    where = parser.add_mutually_exclusive_group().add_argument
    where("--jobs", type=int, default=-1, metavar="N", help="processes (default: one per core)")
    where("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def run(arguments: argparse.Namespace) -> int:
    experiments = select(arguments.names)
    if arguments.list:
        width = max(len(experiment.name) for experiment in EXPERIMENTS)
        for experiment in experiments or EXPERIMENTS:
            print(f"{experiment.name:{width}}  {experiment.summary}")
        return 0
    if not experiments:
        raise ValueError(f"Name what to run: all, {', '.join(PAPERS)}, or one that --list shows.")
    settings, folder = _settings(arguments), arguments.out
    if settings.mnist or any(experiment.reads_digits for experiment in experiments):
        load_digits(settings)  # a fault in the data should not wait for the other papers
    _make_folder(folder)
    try:
        for number, experiment in enumerate(experiments, start=1):
            print(f"[{number}/{len(experiments)}] {experiment.name}", flush=True)
            began = time.perf_counter()
            result = experiment.run(settings)
            save(folder, experiment, result, settings)
            verdicts = tally([claim.verdict for claim in result.claims])
            print(f"    {verdicts} ({time.perf_counter() - began:.0f} s)", flush=True)
    except KeyboardInterrupt:
        print("\nThe finished runs are kept: the same command goes on from them.", file=sys.stderr)
        raise
    if settings.quick:
        print("A quick run is too small to judge a paper by.")
    print(f"The report is {folder / REPORT}")
    return 0


def _settings(arguments: argparse.Namespace) -> Settings:
    if arguments.jobs < 1 and arguments.jobs != -1:
        raise ValueError(
            f"--jobs must be at least 1, or -1 for one per core; got {arguments.jobs}."
        )
    return Settings(
        quick=arguments.quick,
        seed=check_integer("--seed", arguments.seed, minimum=0),
        mnist=arguments.mnist,
        n_jobs=arguments.jobs,
        scheduler=arguments.scheduler,
        cache=arguments.out / "runs",
        progress=True,
    )


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"--out must be a folder; {folder} cannot be one: {error.strerror}."
        ) from error
    if not os.access(folder, os.W_OK):
        raise OSError(f"--out must be a folder that can be written to; {folder} is not.")
