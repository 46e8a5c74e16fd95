"""From a user's quantum function to circuits, with their numbers for a whole batch."""

from pl_qnn.tracing._chain import (
    ALL_ROWS,
    NOTHING,
    Chain,
    Grouping,
    Piece,
    as_grouping,
    fixed_piece,
)
from pl_qnn.tracing._effect import effect, probe_function
from pl_qnn.tracing._function import OUTSIDE_DOMAIN, QuantumFunction
from pl_qnn.tracing._signature import ARGUMENTS, check_function, function_name
from pl_qnn.tracing._trace import slopes_by_limits
from pl_qnn.tracing._tracer import Group, Tracer

__all__: list[str] = []
