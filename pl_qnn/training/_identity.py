"""What tells one run from another, so that a checkpoint is taken up only by its own."""

from contextlib import suppress
from typing import Any

import numpy as np

from pl_qnn._errors import BadRow
from pl_qnn.backends import Backend, NoiseRecorder
from pl_qnn.storage import difference, fingerprint, outline, probe_numbers
from pl_qnn.training._losses import probe_loss
from pl_qnn.training._model import Model
from pl_qnn.training._objective import Objective
from pl_qnn.training._optimizer import Optimizer, Problem
from pl_qnn.training._samples import Samples


def identify(
    problem: Problem,
    validation: Objective | None,
    optimizer: Optimizer,
    batch_size: int | None,
    seed: int | None,
) -> dict[str, Any]:
    """All that decides a run but how long it is and which device runs it."""
    objective = problem.objective
    model, shots = objective.model, objective.runner.shots
    data = [each.samples for each in (objective, validation) if each]
    call = {
        "another model": outline(_blank(model)),
        "other data": outline([[array.astype(complex) for array in part] for part in data]),
        "another optimizer": outline(optimizer),
        "another loss": _identify_loss(objective, batch_size),
        "another penalty": outline(problem.penalty and vars(problem.penalty)),
        "another batch_size": batch_size,
        "another number of shots": shots,
        "another noise_model": _identify_noise(objective),
        "another mitigation": list(objective.runner.backend._mitigation),
        "another model's starting parameters": (
            None if model._unseeded else outline(model.parameters)
        ),
    }
    if batch_size or shots or optimizer._losses_per_step:  # otherwise the seed changes nothing
        call["another random_state"] = seed
    return call


def format_1_digests(
    problem: Problem, validation: Objective | None, optimizer: Optimizer, batch_size: int | None
) -> dict[str, Any]:
    """The same as format 1 had it, which knew a function by its name alone."""
    objective = problem.objective
    model = objective.model
    call = {
        "another model": _blank(model),
        "other data": [as_in_format_1(each.samples) for each in (objective, validation) if each],
        "another optimizer": optimizer,
        "another loss": objective.loss.name,
        "another batch_size": batch_size,
        "another number of shots": objective.runner.shots,
    }
    start = None if model._unseeded else fingerprint(model.parameters)
    digests = {what: fingerprint(value) for what, value in call.items()}
    return digests | {"another model's starting parameters": start}


def as_in_format_1(samples: Samples) -> Samples:
    """Format 1 held integer labels as floats."""
    return (
        samples._replace(targets=samples.targets * 1.0) if samples.targets.dtype == int else samples
    )


def _blank(model: Model) -> Model:
    return model._with_parameters([np.zeros_like(array) for array in model.parameters])


def _identify_loss(objective: Objective, batch_size: int | None) -> Any:
    loss, width = objective.loss, objective.model._output_size
    targets = objective.samples.targets[: batch_size if loss.takes_batch else None]
    first, again = (probe_loss(loss, targets, width) for _ in range(2))
    # Only its name is left to know a loss by that is random, or that takes none of the probes.
    is_telling = difference(first, again) is None and any(each is not None for each in first)
    return first if is_telling else loss.name


def _identify_noise(objective: Objective) -> Any:
    """The noise in the circuits of one sample, at parameters that are the same in every run."""
    runner, model = objective.runner, objective.model
    if runner.backend.noise_model is None:
        return None
    probes = [
        np.linalg.qr(probe_numbers(*array.shape, 2) @ [1, 1j])[0]
        if array.dtype == complex
        else probe_numbers(*array.shape) / np.sqrt(max(1, array.size))
        for array in model.parameters
    ]
    for_slopes = Backend(None, noise_model=runner.backend.noise_model)
    recorder = NoiseRecorder(runner.backend if runner.noise else for_slopes, runner.shots)
    sample = objective.samples.part(slice(1))
    with suppress(BadRow):
        Objective(model, sample, objective.loss, recorder).evaluate(probes, None, False)
    wires, actions = zip(*recorder.channels, strict=True) if recorder.channels else ((), ())
    numbers = np.concatenate([[], *actions], axis=None)
    return [" ".join(wires), outline(numbers)]
