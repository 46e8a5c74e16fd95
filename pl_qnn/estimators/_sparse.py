"""Sparse tables. Scaling fills in their zeros, so the estimators work on dense rows."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from pl_qnn._memory import require_memory

_COPIES = 7  # of a table at once, while its rows are merged and scaled
_ADVICE = (
    "Reduce its columns first, such as with sklearn.decomposition.TruncatedSVD, or pass fewer rows "
    "at a time; partial_fit learns from such parts."
)


def dense(name: str, table: Any, extra_rows: int = 0) -> np.ndarray:
    """The table as an array. A sparse one is refused if the work on that would not fit in memory.

    ``extra_rows`` counts all else that grows with the columns, in rows of the table.
    """
    if not issparse(table):
        return table
    n_rows, n_columns = map(int, table.shape)
    what = f"Working on the sparse {name} as a dense table of {n_rows:,} by {n_columns:,}"
    require_memory(8 * (_COPIES * n_rows + extra_rows) * n_columns, what, _ADVICE)
    return table.toarray()
