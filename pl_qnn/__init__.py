"""Deep quantum neural networks on PennyLane.

A model is a PennyLane circuit, and where it runs is an argument.
"""

from pl_qnn import _old_pickles, _queues, datasets, plotting, templates
from pl_qnn._errors import DeviceFailure, ShotBudgetExceeded
from pl_qnn._version import __version__
from pl_qnn.backends import Backend
from pl_qnn.dissipative import DissipativeNetwork
from pl_qnn.estimators import (
    ChannelLearner,
    DissipativeClassifier,
    DissipativeRegressor,
    QDNNClassifier,
    QDNNRegressor,
)
from pl_qnn.frameworks import to_autograd, to_jax, to_torch
from pl_qnn.plotting import draw
from pl_qnn.qdnn import QDNN, Dense, FunctionLayer, QuantumLayer
from pl_qnn.states import fidelity, random_states, random_unitary
from pl_qnn.storage import load, save
from pl_qnn.tomography import Counts
from pl_qnn.training import (
    LBFGS,
    SPSA,
    Adam,
    BatchLoss,
    Optimizer,
    Resources,
    SteepestDescent,
    StopReason,
    TrainingResult,
    resources,
    train,
    value_and_grad,
)

_queues.separate_queues_by_thread()

__all__ = [
    "LBFGS",
    "QDNN",
    "SPSA",
    "Adam",
    "Backend",
    "BatchLoss",
    "ChannelLearner",
    "Counts",
    "Dense",
    "DeviceFailure",
    "DissipativeClassifier",
    "DissipativeNetwork",
    "DissipativeRegressor",
    "FunctionLayer",
    "Optimizer",
    "QDNNClassifier",
    "QDNNRegressor",
    "QuantumLayer",
    "Resources",
    "ShotBudgetExceeded",
    "SteepestDescent",
    "StopReason",
    "TrainingResult",
    "__version__",
    "datasets",
    "draw",
    "fidelity",
    "load",
    "plotting",
    "random_states",
    "random_unitary",
    "resources",
    "save",
    "templates",
    "to_autograd",
    "to_jax",
    "to_torch",
    "train",
    "value_and_grad",
]
