"""PennyLane's own checks of an operation."""

from importlib.metadata import version

import pennylane as qml

# PennyLane captures programs with one version of JAX only.
_CAN_CAPTURE = version("jax") == "0.7.1"


def assert_valid(op, **options):
    qml.ops.functions.assert_valid(op, skip_capture=not _CAN_CAPTURE, **options)
