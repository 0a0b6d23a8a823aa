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
    counts = np.maximum(-(-np.diff(matrix.indptr) // _RUN), 1)
    if (counts == 1).all():
        return matrix.__matmul__
    starts = matrix.indptr[:-1].repeat(counts) + _RUN * spans(0 * counts, counts)
    arrays = matrix.data, matrix.indices, np.r_[starts, matrix.nnz]
    runs = sp.csr_array(arrays, (len(starts), matrix.shape[1]), copy=True)
    firsts, long = starts_of(counts), np.flatnonzero(counts > 1)
    of_long, places = spans(firsts[long], counts[long]), starts_of(counts[long])

    def product(vector: Floats) -> Floats:
        sums = runs @ vector
        whole = sums[firsts]
        whole[long] = np.add.reduceat(sums[of_long], places)
        return whole

    return product
