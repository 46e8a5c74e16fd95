"""Arithmetic that is recorded once on symbols, and then replayed and differentiated on batches."""

from pl_qnn.symbolic._expression import Expression, Numbers
from pl_qnn.symbolic._graph import BY_ROW, TRAINED, Graph, Untraceable
from pl_qnn.symbolic._symbols import entries_of, is_symbol, node_of, symbols

__all__: list[str] = []
