"""One training loop, with its losses and optimizers, for any model."""

from pl_qnn.training._adam import Adam
from pl_qnn.training._lbfgs import LBFGS
from pl_qnn.training._losses import BatchLoss
from pl_qnn.training._optimizer import Optimizer
from pl_qnn.training._resources import Resources, resources
from pl_qnn.training._result import StopReason, TrainingResult
from pl_qnn.training._spsa import SPSA
from pl_qnn.training._steepest_descent import SteepestDescent
from pl_qnn.training._train import train, value_and_grad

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
