"""Hands edges and matrices to the engine, and tells what it dropped or merged."""

from __future__ import annotations

from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import plain, real
from ._options import whole
from ._warnings import warn

_MOST_NODES = 2**31 - 1

USES_LOOPS = ContextVar("uses_loops", default=False)
"""Whether the graph that is being built is for a job that sees its self-loops."""


class Changes(NamedTuple):
    """What building a graph did to the edges as they were listed."""

    # Listings of an edge beyond its first.
    repeats: int = 0
    # Edges whose listings differ in weight.
    conflicts: int = 0
    self_loops: int = 0
    # Edges that had a direction and no way back.
    one_way: int = 0

    def of_list(self, core: _native.Graph) -> Changes:
        """A list that has every edge twice is just one way to write an undirected graph."""
        if core.directed:
            return self._replace(self_loops=0)
        return self._replace(repeats=0) if self.repeats == core.edges else self

    def of_arcs(self, core: _native.Graph) -> Changes:
        """For listings that have directions, and are all different."""
        if core.directed:
            return Changes()
        return self._replace(repeats=0, one_way=core.edges - self.repeats)

    def tell(self, prefix: str = "", repeat_remedy: str = "add up their weights first") -> None:
        clauses = [
            (
                self.one_way,
                "one-way edge(s) made undirected; symmetrise the graph to choose how, or keep "
                "their directions with Graph(..., directed=True)",
            ),
            (self.repeats, f"repeated or reversed edge(s) merged; to count each, {repeat_remedy}"),
            (self.conflicts, "edge(s) with differing weights, of which the largest stands"),
            (
                0 if USES_LOOPS.get() else self.self_loops,
                "self-loop(s) dropped, which the Laplacian does not see; only propagation does",
            ),
        ]
        for count, clause in clauses:
            if count:
                warn(f"{prefix}{count:,} {clause}")


def edge_weights(weights: ArrayLike, edges: int) -> NDArray[Any]:
    """One weight an edge, from a vector, a column or a row. A masked weight is 0."""
    values = real(weights, "the weights", np.float64, masked=0)
    if values.shape not in [(edges,), (edges, 1), (1, edges)]:
        raise ValueError(f"the weights have shape {values.shape} for {edges} edges; give one each")
    return values.ravel()


def from_ends(
    sources: NDArray[Any],
    targets: NDArray[Any],
    weights: ArrayLike | None,
    n_nodes: int | None,
    directed: bool = False,
) -> tuple[_native.Graph, Changes]:
    """A masked weight is no edge."""
    least = min(int(ends.min(initial=0)) for ends in (sources, targets))
    most = max(int(ends.max(initial=0)) for ends in (sources, targets))
    if least < 0 or most >= _MOST_NODES:
        raise ValueError(
            f"there is a node {least or most}; number them from 0, below {_MOST_NODES}"
        )
    if weights is not None:
        weights = edge_weights(weights, len(sources))
    nodes = (most + 1 if len(sources) else 0) if n_nodes is None else whole("n_nodes", n_nodes)
    core, changes = _native.Graph.from_edges(
        nodes, sources.astype(np.uint32), targets.astype(np.uint32), weights, directed
    )
    return core, Changes(*changes)


def from_matrix(matrix: Any, directed: bool = False) -> tuple[_native.Graph, Changes]:
    """A masked entry is no edge."""
    if not hasattr(matrix, "tocoo"):
        is_masked = isinstance(matrix, np.ma.MaskedArray)
        matrix = np.asarray(np.ma.filled(matrix, 0) if is_masked else plain(matrix))
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(
            f"an adjacency matrix must be square, and this one has shape {matrix.shape}"
        )
    if isinstance(matrix, np.ndarray):
        sources, targets = np.nonzero(matrix)
        weights = matrix[sources, targets]
    else:
        # The columns of a symmetric matrix are its rows.
        rows = matrix if matrix.format == "csc" else matrix.tocsr()
        if not directed and (core := _from_sorted_rows(rows)) is not None:
            return core, Changes()
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        entries = rows.tocoo(copy=False)
        sources, targets, weights = entries.row, entries.col, entries.data
    core, changes = from_ends(sources, targets, weights, matrix.shape[0], directed)
    is_edge = weights != 0
    is_triangle = (
        not directed
        and changes.repeats == 0
        and not ((is_edge & (sources < targets)).any() and (is_edge & (sources > targets)).any())
    )
    return core, changes if is_triangle else changes.of_arcs(core)


def _from_sorted_rows(rows: Any) -> _native.Graph | None:
    """The graph, if the matrix is one as it stands. It is checked, but not rebuilt."""
    if rows.dtype.kind not in "biuf" or rows.shape[0] >= _MOST_NODES:
        return None
    weights, neighbours = real(rows.data, "the weights"), np.ascontiguousarray(rows.indices)
    if neighbours.dtype != np.int32:
        neighbours = neighbours.astype(np.int32)
    return _native.Graph.from_sorted_rows(
        rows.indptr.astype(np.uint64), neighbours.view(np.uint32), np.ascontiguousarray(weights)
    )


def from_own_rows(
    offsets: NDArray[Any],
    targets: NDArray[Any],
    weights: NDArray[Any],
    loops: tuple[NDArray[Any], NDArray[Any]] | None,
    directed: bool,
) -> _native.Graph:
    """The graph whose `csr()` and `self_loops()` these are, as a pickle keeps them."""
    core: _native.Graph | None
    if loops is not None and (directed or len(loops[0]) > 0):
        sources = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets).astype(np.intp))
        ends = [np.append(own.astype(np.uint32), loops[0]) for own in (sources, targets)]
        core = from_ends(
            ends[0], ends[1], np.append(weights, loops[1]), len(offsets) - 1, directed
        )[0]
    else:
        core = _native.Graph.from_sorted_rows(
            offsets.astype(np.uint64),
            targets.astype(np.uint32),
            np.require(weights, None, ["C", "A"]),
        )
    if core is None:
        raise ValueError("this pickled graph is damaged; make it again")
    return core
