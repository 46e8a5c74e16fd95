"""Where a noise model puts its noise, and the one way from a circuit to a noisy circuit."""

from pl_qnn.noise._placement import Noiseless, NoisePlacement, without_readout_noise
from pl_qnn.noise._use import (
    CircuitNoise,
    is_placed_by_runner,
    one_pass,
    refuse_noisy_qudits,
    with_noise,
)

__all__: list[str] = []
