"""Opening the pickles that hold attributes in place of descriptions.

The releases ``b52bcca`` and ``bd3b3e7`` wrote such pickles, which name classes by their private
paths. So a class that they name stays where it is, or is listed in ``_MOVED``.
``tests/storage/test_pickles.py`` opens samples from both releases.
"""

import sys
from dataclasses import fields
from importlib import import_module
from types import ModuleType
from typing import Any

from pl_qnn.dissipative._network import DissipativeNetwork
from pl_qnn.dissipative._path import Path
from pl_qnn.estimators._base import _FITTED, Estimator
from pl_qnn.estimators._options import structure
from pl_qnn.noise._use import with_noise
from pl_qnn.qdnn._dense import Dense
from pl_qnn.qdnn._function_layer import FunctionLayer
from pl_qnn.qdnn._quantum_layer import QuantumLayer
from pl_qnn.qdnn._stack import QDNN
from pl_qnn.simulators._batch_device._device import BatchDevice
from pl_qnn.simulators._networks import Shortcut
from pl_qnn.storage._pickles import FROM_ATTRIBUTES
from pl_qnn.training._result import TrainingResult


class _Unused:
    """Stands for a class or a function of which nothing is needed but its attributes."""

    def __init__(self, *arguments: Any) -> None:
        pass


class _Dense(_Unused):
    argument = "dense"


class _Shallow(_Unused):
    argument = "shallow"


_MOVED: dict[str, Any] = {
    "backends._noise.with_noise": with_noise,
    "circuits._function.QuantumFunction": _Unused,
    "circuits._signature._call_by_position": _Unused,
    "dissipative._dense.Dense": _Dense,
    "dissipative._dense.DensePerceptrons": _Dense,
    "dissipative._shallow.Shallow": _Shallow,
    "dissipative._shallow.ShallowPerceptrons": _Shallow,
    "qdnn._engine.Engine": _Unused,
    "qdnn._functions._call_by_position": _Unused,
    "qdnn._network.QDNN": QDNN,
    "simulators._batch.device._device.BatchDevice": BatchDevice,
    "simulators._channels._channel.Shortcut": Shortcut,
}


def _module(name: str) -> ModuleType:
    """The module with this name, or an empty one in its place if it is gone."""
    try:
        return import_module(name)
    except ModuleNotFoundError:
        _module(name.rpartition(".")[0])
        return sys.modules.setdefault(name, ModuleType(name))


def _rebuild(old: Any, cls: Any, description: dict[str, Any]) -> None:
    vars(old).update(vars(cls._restore(**description)))


def _classical_layer(layer: Dense | FunctionLayer) -> None:
    vars(layer).update(vars(layer._with_parameters(layer._parameters)))  # read-only again


def _quantum_layer(layer: QuantumLayer) -> None:
    attributes = vars(layer)
    if "_given" not in attributes:
        layer._given = {role: attributes.pop(f"_{role}") for role in ("encoder", "ansatz")}
    for name in ("_engine", "_encode", "_transform", "_bytes_per_sample"):
        attributes.pop(name, None)
    unseeded = layer._unseeded
    _rebuild(layer, QuantumLayer, layer._describe())
    layer._unseeded = unseeded


def _estimator(estimator: Estimator) -> None:
    if "_built_with" in vars(estimator):  # it lacks the parameters that came later
        estimator._built_with = structure(estimator) | estimator._built_with
        return
    # The first release's attributes are those that its files held.
    ours = next(cls for cls in type(estimator).__mro__ if cls.__module__.startswith("pl_qnn."))
    plain = ours(**{each.name: getattr(estimator, each.name) for each in fields(ours)})
    fitted = {name: value for name, value in vars(estimator).items() if name in _FITTED}
    _rebuild(estimator, ours, plain._describe() | {"fitted": fitted})


def _result(result: TrainingResult) -> None:
    vars(result).setdefault("_optimizer_state", vars(result).pop("_optimizer_memory", {}))


def _path(path: Path) -> None:
    old = dict(vars(path))
    shape, perceptrons = vars(old["_architecture"]), old.get("_kind") or old["_perceptrons"]
    network = DissipativeNetwork._restore(
        shape["widths"],
        perceptrons.argument,
        shape["connections"],
        shape["shortcuts"],
        old["_parameters"],
        shape.get("levels", 2),
        shape.get("final_layers"),
    )
    vars(path).clear()
    path._network, path._hops = network, old.get("_route") or old["_hops"]


for _path_of_name, _target in _MOVED.items():
    _place, _, _name = f"pl_qnn.{_path_of_name}".rpartition(".")
    setattr(_module(_place), _name, _target)

FROM_ATTRIBUTES.update(
    {
        Dense: _classical_layer,
        FunctionLayer: _classical_layer,
        QuantumLayer: _quantum_layer,
        Estimator: _estimator,
        TrainingResult: _result,
        Path: _path,
    }
)
