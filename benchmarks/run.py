"""Runs the benchmarks, each in a process of its own, and prints their tables as Markdown."""

import argparse
import os
import subprocess
import sys
from pathlib import Path

from _measure import print_machine

FOLDER = Path(__file__).parent
READ_DATA = ("counts", "estimator_accuracy", "estimator_tuning", "mnist_accuracy")
# Some machines set these for old builds of OpenBLAS. They would slow the peers' matrix products.
SLOW_SETTINGS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def main() -> None:
    scripts = {path.stem: path for path in sorted(FOLDER.glob("[a-z]*.py")) if path.stem != "run"}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", help=f"by default all but the tuning: {', '.join(scripts)}"
    )
    parser.add_argument(
        "--data", help="a folder that holds mnist/, qml-benchmarks/ and tomography/"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(scripts):
        parser.error(f"unknown benchmark {min(unknown)!r}; choose from {', '.join(scripts)}")

    print_machine()
    environment = {name: value for name, value in os.environ.items() if name not in SLOW_SETTINGS}
    failed = []
    for name in arguments.names or [name for name in scripts if not name.endswith("_tuning")]:
        print(f"\n# {name}", flush=True)
        takes_data = arguments.data and name in READ_DATA
        command = [
            sys.executable,
            scripts[name],
            *(["--data", arguments.data] if takes_data else []),
        ]
        if subprocess.run(command, env=environment).returncode:
            failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
