"""The memory that the simulator takes, and how many threads have room for it."""

from pl_qnn._memory import memory_limit, require_memory
from pl_qnn.simulators._statevector._blocks import blocks_for

# For each sample of a thread's block: two results, and the three kets of the adjoint sweep.
_WORKING_KETS = 5


def bytes_per_thread(n_wires: int, extra_kets: int = 0) -> int:
    """The memory of one thread's kets."""
    return (_WORKING_KETS + extra_kets) * blocks_for(n_wires).number_bytes * 2**n_wires


def refusal_words(n_wires: int) -> tuple[str, str]:
    """What is too large, and what to do about it."""
    return f"Simulating {n_wires} qubits", "Use fewer qubits, or another device."


def fit_threads(n_threads: int, n_wires: int, extra_kets: int) -> int:
    """As many of the threads as have room for their kets. If one has none, refuse."""
    require_memory(n_bytes := bytes_per_thread(n_wires, extra_kets), *refusal_words(n_wires))
    spare = memory_limit() * 3 // 4  # the data and the libraries need some too
    return max(1, min(n_threads, spare // n_bytes))
