"""One training loop, with its losses and optimizers, for any model."""

from pl_qnn.training._adam import Adam, SlowingAdam
from pl_qnn.training._checkpoint import CheckpointFile, one_run
from pl_qnn.training._exponential import rotate
from pl_qnn.training._identity import as_in_format_1
from pl_qnn.training._lbfgs import LBFGS
from pl_qnn.training._loop import check_callback, named_optimizer, optimise
from pl_qnn.training._losses import (
    BINARY_CROSS_ENTROPY,
    BUILT_IN,
    CROSS_ENTROPY,
    HILBERT_SCHMIDT,
    INFIDELITY,
    OUTCOME_CROSS_ENTROPY,
    SQUARED_ERROR,
    BatchLoss,
    Loss,
    Reads,
    check_loss,
    cross_entropy_of_probabilities,
    one_hot,
    probe_loss,
)
from pl_qnn.training._model import Model, PullBack
from pl_qnn.training._objective import Objective
from pl_qnn.training._optimizer import Optimizer
from pl_qnn.training._resources import resources
from pl_qnn.training._result import StopReason, TrainingResult
from pl_qnn.training._samples import Arrays, Evaluate, Evaluation, Samples
from pl_qnn.training._spsa import SPSA
from pl_qnn.training._steepest_descent import SteepestDescent
from pl_qnn.training._step_cost import Resources
from pl_qnn.training._train import check_model, train, value_and_grad

__all__ = [
    "LBFGS",
    "SPSA",
    "Adam",
    "BatchLoss",
    "Optimizer",
    "Resources",
    "SteepestDescent",
    "StopReason",
    "TrainingResult",
    "resources",
    "train",
    "value_and_grad",
]
