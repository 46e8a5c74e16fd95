"""``train`` and ``value_and_grad``: the public edge, where arguments are checked."""

import os
from collections.abc import Callable
from typing import Any

from pl_qnn._checks import RandomState, check_random_state, warn
from pl_qnn.backends import Runner
from pl_qnn.training._checkpoint import CheckpointFile
from pl_qnn.training._loop import optimise
from pl_qnn.training._model import Model
from pl_qnn.training._objective import Objective
from pl_qnn.training._result import StopReason, TrainingResult
from pl_qnn.training._samples import Arrays


def value_and_grad(
    model: Model,
    X: Any,
    Y: Any,
    loss: Any = None,
    *,
    sample_weight: Any = None,
    device: Any = None,
    shots: int | None = None,
    random_state: RandomState = None,
) -> tuple[float, Arrays]:
    """The mean loss of a model on data, and its gradient for each parameter.

    The arguments are those of :func:`train`.

    Returns
    -------
    value : float
    gradients : list of arrays
        With the shapes of ``model.parameters``. A unitary's gradient is the anti-Hermitian ``G``
        for which ``U -> expm(K) @ U`` changes the loss by ``Re tr(G† K)``.

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> net = qnn.DissipativeNetwork([1, 2, 1], random_state=0)
    >>> value, gradients = qnn.value_and_grad(net, [[1, 0]], [[0, 1]])
    >>> [gradient.shape for gradient in gradients]
    [(4, 4), (4, 4), (8, 8)]
    """
    runner = Runner(device, shots, random_state)
    objective = Objective.checked(check_model(model), X, Y, sample_weight, loss, runner)
    with runner.one_call():
        value, gradients = objective.evaluate(model.parameters, None)
        return value, gradients()


def train(
    model: Model,
    X: Any,
    Y: Any,
    *,
    loss: Any = None,
    optimizer: Any = None,
    max_iter: int = 300,
    batch_size: int | None = None,
    sample_weight: Any = None,
    validation: tuple[Any, Any] | None = None,
    target_loss: float | None = None,
    tol: float | None = 1e-7,
    callback: Callable[[TrainingResult], Any] | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    device: Any = None,
    shots: int | None = None,
    random_state: RandomState = None,
) -> TrainingResult:
    """Train a model, which is left as it was, and return the result.

    Ctrl-C, a NaN loss, a spent shot budget and a failing device each end the run with the best
    model so far and that reason.

    Parameters
    ----------
    model : DissipativeNetwork or QDNN
    X, Y : arrays
        Inputs and targets: states or labels for a dissipative network, real rows for a QDNN.
    loss : str, function or BatchLoss, optional
        For a dissipative network ``"infidelity"`` (the default), ``"hilbert_schmidt"``, or
        ``"cross_entropy"`` of the output's probabilities with class labels. For a QDNN
        ``"squared_error"`` (the default) or ``"cross_entropy"``, which takes the outputs as
        logits. Or ``loss(outputs, targets)``, written for autograd, giving one value per sample.
        It may be given the samples in chunks, so it must treat each by itself. A loss that relates
        them to each other is a :class:`BatchLoss`.
    optimizer : {"lbfgs", "adam", "spsa"} or Optimizer, optional
        :class:`SteepestDescent`, :class:`LBFGS`, :class:`Adam`, :class:`SPSA` or one of your own.
        A name stands for that optimizer with its default settings.
        By default L-BFGS if the loss is exact and the batch is full, and otherwise Adam.
    max_iter : int, default 300
        The most optimizer steps.
    batch_size : int, optional
        The number of samples per step. By default all.
    sample_weight : array of shape (n,), optional
        The loss is the weighted mean over samples.
    validation : (X, Y), optional
        Its loss is recorded after each step, and decides which model is best.
    target_loss : float, optional
        Stop at this loss.
    tol : float or None, default 1e-7
        Stop when the loss has stayed within this range for ten steps. ``None`` never does.
    callback : function, optional
        Gets the :class:`TrainingResult` so far after each step. ``True`` stops the run.
    progress : bool, default False
        Show a progress bar.
    checkpoint : path, optional
        The run writes here as it goes, and the same call resumes from here. On IBM or Braket it
        also keeps a journal of its jobs beside this file; see :ref:`journal`.
    device : str, device or Backend, optional
        Where circuits run. By default on the fastest exact simulator.
    shots : int, optional
        Measurements of one sample in one setting. By default results are exact.
    random_state : int, Generator or RandomState, optional
        Fixes the order of batches, the shots and the directions of SPSA.

    Returns
    -------
    TrainingResult

    Examples
    --------
    >>> import pl_qnn as qnn
    >>> inputs = qnn.random_states(10, 2, random_state=0)
    >>> targets = inputs @ qnn.random_unitary(2, random_state=1).T
    >>> net = qnn.DissipativeNetwork([2, 3, 2], random_state=2)
    >>> result = qnn.train(net, inputs, targets, target_loss=1e-3)
    >>> print(result.stop_reason)
    target_loss
    """
    rng = check_random_state(random_state)
    runner = Runner(device, shots, None if random_state is None else rng)
    result = optimise(
        Objective.checked(check_model(model), X, Y, sample_weight, loss, runner),
        rng,
        optimizer=optimizer,
        max_iter=max_iter,
        batch_size=batch_size,
        tol=tol,
        target_loss=target_loss,
        callback=callback,
        progress=progress,
        validation=_validation_objective(model, validation, loss, runner),
        checkpoint=None if checkpoint is None else CheckpointFile(checkpoint, random_state),
    )
    if result.stop_reason is StopReason.DEVICE_FAILURE:
        warn(f"Training stopped with its best model. {result.error}")
    return result


def check_model(model: Any) -> Model:
    """Return ``model`` if the loop can train it."""
    if not isinstance(model, Model):
        raise TypeError(
            f"model must be a DissipativeNetwork or a QDNN; got {type(model).__name__}. "
            "An estimator has its own fit."
        )
    return model


def _validation_objective(
    model: Model, validation: Any, loss: Any, runner: Runner
) -> Objective | None:
    if validation is None:
        return None
    if not isinstance(validation, tuple | list) or len(validation) != 2:
        raise TypeError(f"validation must be a pair (X, Y); got {type(validation).__name__}.")
    try:
        return Objective.checked(model, validation[0], validation[1], None, loss, runner)
    except ValueError as error:
        raise ValueError(f"In validation, {error}") from error
