"""Calling NumPy code and its pull-back from PyTorch, JAX and autograd, under their transforms.

The models' wrappers and the ``qnn.batch`` device both cross here. ``_call`` holds what the three
bridges share, and is the way in. A framework is imported only when its bridge is first used.
"""

__all__: list[str] = []
