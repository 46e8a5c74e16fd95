"""Measurement counts, and the channel that explains them best."""

from pl_qnn.tomography._counts import Counts
from pl_qnn.tomography._design import Design
from pl_qnn.tomography._determination import count_determined
from pl_qnn.tomography._fitting import Starts, check_rank, hold_out, most_operators
from pl_qnn.tomography._kraus_model import KrausModel, with_networks
from pl_qnn.tomography._likelihood import Likelihood, log_likelihood
from pl_qnn.tomography._statistics import interval, p_value

__all__: list[str] = []
