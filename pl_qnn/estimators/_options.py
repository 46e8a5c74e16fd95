"""Checking an estimator's options, and telling the user of each one that a call cannot obey."""

import copy
from dataclasses import fields
from typing import Any

import numpy as np

from pl_qnn._checks import check_integer, check_number, check_optional_integer, warn
from pl_qnn.storage import difference, outline
from pl_qnn.training import Model, Optimizer, check_callback, named_optimizer

# These say how long a run is and where it goes on, so they may change when it is resumed.
_OUTSIDE_A_RUN = {
    *("max_iter", "tol", "n_iter_no_change", "warm_start", "checkpoint", "callback", "verbose"),
    "device",
}
# A checkpoint knows these by what they come to.
_KNOWN_TO_THE_LOOP = {"optimizer", "batch_size", "shots", "loss", "model"}
# Every call obeys these. All others build the model, the scaling or the encoding.
_OBEYED_BY_EVERY_CALL = (_OUTSIDE_A_RUN | _KNOWN_TO_THE_LOOP) - {"model"} | {
    *("early_stopping", "validation_fraction", "alpha", "gain", "class_weight"),
}


def check_options(estimator: Any, partial: bool) -> None:
    """Refuse bad values of the options that all estimators share."""
    check_optional_integer("max_iter", estimator.max_iter)
    check_optional_integer("batch_size", estimator.batch_size)
    check_integer("n_iter_no_change", estimator.n_iter_no_change)
    check_number("validation_fraction", estimator.validation_fraction, minimum=0, maximum=1)
    check_callback(estimator.callback)
    named_optimizer(estimator.optimizer)
    for name in ("early_stopping", "warm_start"):
        if not isinstance(value := getattr(estimator, name), bool | np.bool_):
            raise TypeError(f"{name} must be True or False; got {value!r}.")
    if partial and estimator.early_stopping:
        raise ValueError("partial_fit holds out no samples; set early_stopping=False.")


def shapes_a_run(name: str) -> bool:
    """Whether a checkpoint must be told this parameter."""
    return name not in _OUTSIDE_A_RUN | _KNOWN_TO_THE_LOOP


def structure(estimator: Any) -> dict[str, Any]:
    """The parameters that only a fit from scratch can obey."""
    names = [field.name for field in fields(estimator) if field.name not in _OBEYED_BY_EVERY_CALL]
    values = {name: getattr(estimator, name) for name in names}
    return {name: copy.copy(v) if isinstance(v, list) else v for name, v in values.items()}


def changed(estimator: Any) -> list[str]:
    """Those of them that differ from what the fitted model was built with."""
    built_with = estimator._built_with
    return [name for name, value in built_with.items() if not same(value, getattr(estimator, name))]


def same(one: Any, other: Any) -> bool:
    """Whether two values of a parameter mean the same. A model's ``repr`` omits its weights."""
    if isinstance(one, Optimizer) and type(one) is type(other) and one is not other:
        return difference(outline(one), outline(other)) is None
    return one is other or (not isinstance(one, Model) and repr(one) == repr(other))


def warn_of_ignored(estimator: Any, first: bool, partial: bool) -> None:
    """Give one warning that names each parameter which is set and has no effect on this call."""
    unused = estimator._unused()
    if not estimator.early_stopping:
        names = ("validation_fraction", "n_iter_no_change")
        unused |= dict.fromkeys(names, "early_stopping is off")
    if partial:
        unused |= dict.fromkeys(
            ["max_iter", "tol"][: 1 + bool(estimator.tol)], "partial_fit makes one pass"
        )
        unused["checkpoint"] = "partial_fit writes none; call qnn.save between the calls"
    defaults = {field.name: field.default for field in fields(estimator)}
    ignored = {n: why for n, why in unused.items() if not same(getattr(estimator, n), defaults[n])}
    if not first:
        why = "it goes on from a model built with another value; call fit with warm_start=False"
        ignored |= dict.fromkeys(changed(estimator), why)
    if "random_state" in ignored:
        ignored["random_state"] = "the model has its start; the new seed fixes batches and shots"
        estimator._built_with = estimator._built_with | {"random_state": estimator.random_state}
    if ignored:
        listed = "; ".join(f"{name} ({why})" for name, why in ignored.items())
        warn(f"{type(estimator).__name__} cannot obey {listed}.")
