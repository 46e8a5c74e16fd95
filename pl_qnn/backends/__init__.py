"""Running circuits on any PennyLane device."""

from pl_qnn.backends._backend import Backend

__all__ = ["Backend"]
