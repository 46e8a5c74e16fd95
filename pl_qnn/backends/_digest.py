"""A short name for circuits and device settings, which is the same in every process."""

import hashlib
import json
import re
from typing import Any

import numpy as np
from pennylane.measurements import MeasurementProcess
from pennylane.operation import Operator
from pennylane.wires import Wires

# What differs between equal objects: an address in a repr, and the random ids that PennyLane gives
# to resets and Qiskit to the errors of a noise model.
_ACCIDENTS = re.compile(r' at 0x[0-9a-fA-F]+|"(id|meas_uid)": "[0-9a-f-]{32,36}"')


def digest(value: Any) -> str:
    """Equal for equal values, and of no use for finding out what they were."""
    text = _ACCIDENTS.sub("", json.dumps(value, default=_plain, skipkeys=True))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _plain(value: Any) -> Any:
    """One step towards JSON. PennyLane's own hashes round angles, and change with the process."""
    if isinstance(value, Operator):
        parts = getattr(value, "operands", ())
        return [value.name, value.wires, value.data, value.hyperparameters, parts]
    if isinstance(value, MeasurementProcess):
        return [type(value).__name__, value.wires, value.obs]
    if isinstance(value, np.ndarray | np.generic | Wires):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return value.to_dict() if hasattr(value, "to_dict") else repr(value)
