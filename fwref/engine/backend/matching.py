"""Perfect matchings in a sparse bipartite graph, on the host."""

import numpy as np
import scipy.sparse


def perfect_matching(edges: np.ndarray, n: int) -> np.ndarray | None:
    """Return n edges that share no row or column, or None if there are no such.

    An edge is a flat index into an n × n matrix, and `edges` is sorted.
    """
    from scipy.sparse.csgraph import maximum_bipartite_matching  # slow to import

    starts = n * np.arange(n + 1)
    # The matching of SciPy 1.14 takes only 32-bit indices.
    cols, offsets = (
        a.astype(np.int32) for a in (edges % n, edges.searchsorted(starts))
    )
    graph = scipy.sparse.csr_array((np.ones(edges.size, bool), cols, offsets), (n, n))
    columns = maximum_bipartite_matching(graph, perm_type="column")
    return starts[:-1] + columns if columns.min() >= 0 else None
