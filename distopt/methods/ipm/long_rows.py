"""Products with a sparse matrix whose rounding does not grow with the length of its rows.

Added one after another, 100,000 like terms are off by 1e-12 of their sum. That is more than a
status allows for rounding, and a row over every scenario or vehicle has so many.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats, spans, starts_of

_RUN = 256  # so many terms in a row are off by about 1e-14 at most


def product_with(matrix: sp.csr_array) -> Callable[[Floats], Floats]:
    """A long row is cut into runs, whose sums numpy adds in pairs."""
    lengths = np.diff(matrix.indptr)
    if not len(long := np.flatnonzero(lengths > _RUN)):
        return matrix.__matmul__
    counts = -(-lengths[long] // _RUN)
    starts = starts_of(lengths[long]).repeat(counts) + _RUN * spans(0 * counts, counts)
    entries = spans(matrix.indptr[long], lengths[long])
    ends = np.append(starts, len(entries)).astype(matrix.indptr.dtype)
    arrays = matrix.data[entries], matrix.indices[entries], ends
    runs = sp.csr_array(arrays, (len(starts), matrix.shape[1]))
    firsts = starts_of(counts)

    def product(vector: Floats) -> Floats:
        sums = matrix @ vector
        sums[long] = np.add.reduceat(runs @ vector, firsts)
        return sums

    return product
