"""Calling NumPy code and its pull-back from PyTorch, JAX and autograd, under their transforms.

The models' wrappers and the ``qnn.batch`` device both cross here. ``_call`` holds what the three
bridges share. A framework is imported only when its bridge is first used.
"""

from pl_qnn.autodiff._call import ArgumentGradients, Flags, OutputRow, RowFunction, apply
from pl_qnn.autodiff._users_function import vjp_of_users_function

__all__: list[str] = []
