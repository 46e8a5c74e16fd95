"""Models as functions and modules of PyTorch, JAX and autograd, none of which this imports."""

from pl_qnn.frameworks._wrappers import ModelFunction, to_autograd, to_jax, to_torch

__all__ = ["ModelFunction", "to_autograd", "to_jax", "to_torch"]
