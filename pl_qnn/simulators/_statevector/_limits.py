"""How wide a circuit may be: for the memory, and for this simulator to be the fastest."""

from pl_qnn._memory import COMPLEX_BYTES, memory_limit, require_memory
from pl_qnn.simulators._statevector._tables import LANES

# For each sample of a thread's block: two results, and the three kets of the adjoint sweep.
_WORKING_KETS = 5

# A block takes as much time and memory for one sample as for four. Once it has left the cache, the
# lead over Lightning on one or two samples fades, as benchmarks/batch_device.py shows.
_MAX_WIRES_FOR_FEW = 17
_FEW_SAMPLES = 2


def beats_lightning(n_wires: int, n_samples: int) -> bool:
    """Whether this simulator is clearly the faster of the two, and fits in memory."""
    if n_wires <= _MAX_WIRES_FOR_FEW:
        return True
    return n_samples > _FEW_SAMPLES and _count_threads_in_memory(n_wires, 0) > 0


def require_kets(n_wires: int, n_kets: int = _WORKING_KETS * LANES) -> None:
    """Refuse a simulation whose kets would not fit in memory."""
    require_memory(
        n_kets * COMPLEX_BYTES * 2**n_wires,
        f"Simulating {n_wires} qubits",
        "Use fewer qubits, or another device.",
    )


def fit_threads(n_threads: int, n_wires: int, extra_kets: int) -> int:
    """As many of the threads as have room for their kets. If one has none, refuse."""
    require_kets(n_wires, (_WORKING_KETS + extra_kets) * LANES)
    return max(1, min(n_threads, _count_threads_in_memory(n_wires, extra_kets)))


def _count_threads_in_memory(n_wires: int, extra_kets: int) -> int:
    spare = memory_limit() * 3 // 4  # the data and the libraries need some too
    return spare // ((_WORKING_KETS + extra_kets) * LANES * COMPLEX_BYTES * 2**n_wires)
