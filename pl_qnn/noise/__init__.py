"""Where a noise model puts its noise, and the one way from a circuit to a noisy circuit."""

from pl_qnn.noise._placement import Noiseless, ReadoutGroup, without_readout_noise
from pl_qnn.noise._rewrite import Chains, NoisyCircuit, with_its_noise
from pl_qnn.noise._use import CircuitNoise, with_noise

__all__: list[str] = []
