"""Pictures of networks, losses and matrices. Each function takes ``ax=`` and returns it."""

from pl_qnn.plotting._canvas import COLOURS
from pl_qnn.plotting._curves import plot_losses
from pl_qnn.plotting._drawing import plot_network
from pl_qnn.plotting._gates import draw
from pl_qnn.plotting._matrix import plot_matrix, plot_transfer_matrix

__all__ = ["plot_losses", "plot_matrix", "plot_network", "plot_transfer_matrix"]
