"""`rsforest.trace`"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._graph import as_graph
from ._options import completed
from ._rows import Rows
from ._smooth import strength


@dataclass(frozen=True, kw_only=True)
class Trace:
    """An estimate of tr K, the effective number of parameters of the smoothing.

    Attributes:
        trace: The estimate, which `float()` also gives.
        stderr: Its standard error. A single forest gives none.
        forests: The forests that were drawn.
        diagonal: The estimate of each K_ii in node order, if it was asked for.
    """

    trace: float
    stderr: float | None
    forests: int
    diagonal: NDArray[np.float64] | None

    def __float__(self) -> float:
        return self.trace


def trace(
    graph: Any,
    q: float | ArrayLike,
    *,
    forests: int | None = None,
    tol: float | None = None,
    diagonal: bool = False,
    seed: int = 0,
    threads: int | None = None,
) -> Trace:
    """Estimates the trace of K = (Q + L)⁻¹Q, by counting the roots of forests.

    Args:
        graph: A `Graph`, or anything that makes one.
        q: A number, or one a node.
        forests: Draw this many forests.
        tol: Or draw until two standard errors are this share of the trace; 1e-2 by default.
        diagonal: Also estimate every K_ii.
        seed: A seed gives the same result as the command, on any number of threads.
        threads: By default, all cores.

    >>> round(trace([(0, 1)], q=2, forests=10_000).trace, 1)
    1.5
    """
    rows = Rows(as_graph(graph))
    options = completed({"forests": forests, "tol": tol, "seed": seed, "threads": threads})
    return Trace(**_native.trace(rows.core(), strength(rows, q), options, bool(diagonal)))
