"""Running circuits on any PennyLane device."""

from pl_qnn.backends._backend import Backend
from pl_qnn.backends._counting import CountingRunner, NoiseRecorder
from pl_qnn.backends._devices import lock_of, portable
from pl_qnn.backends._journal import Journal
from pl_qnn.backends._runner import Runner
from pl_qnn.backends._tally import TallyRunner

__all__ = ["Backend"]
