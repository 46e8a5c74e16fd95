"""Moved to ``_device_gradient``."""

from pl_qnn.qdnn._device_gradient import require_room_for_gradients

__all__ = ["require_room_for_gradients"]
