"""Hands edges, matrices and files to the engine, and tells what it dropped or merged."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import plain, real
from ._options import keywords, whole
from ._tables import bare_ends, computed, is_table, table_of, table_of_ends
from ._warnings import warn

_MOST_NODES = 2**31 - 1

_JOB = ContextVar("job", default="smoothing")


@contextmanager
def built_for(job: Literal["smoothing", "features", "walk"]) -> Iterator[None]:
    """Says what graphs are built for. Features and walks see self-loops, and walks follow arcs."""
    token = _JOB.set(job)
    try:
        yield
    finally:
        _JOB.reset(token)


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
        loops = self.self_loops if _JOB.get() == "smoothing" else 0
        counts = {
            "one-way edge(s) made undirected; symmetrise the graph to choose how, or keep "
            "their directions with Graph(..., directed=True)": self.one_way,
            f"repeated or reversed edge(s) merged; to count each, {repeat_remedy}": self.repeats,
            "edge(s) with differing weights, of which the largest stands": self.conflicts,
            "self-loop(s) dropped, which the Laplacian does not see; only propagation does": loops,
        }
        for clause, count in counts.items():
            if count:
                warn(f"{prefix}{count:,} {clause}")


def read(file_or_table: str | _native.Table, /, **options: Any) -> _native.Graph:
    """From a file or a table of edges, by the command's rules and under the names of its flags."""
    stated = keywords({}, **options, follows_arcs=_JOB.get() == "walk")
    core, account, warnings, counts = _native.Graph.read(file_or_table, stated)
    logging.getLogger("rsforest").info("%s", account)
    prefix = f"{file_or_table}: " if isinstance(file_or_table, str) else ""
    for warning in warnings:
        warn(prefix + warning)
    is_merged = options.get("duplicates", "max") == "max"
    changes = Changes(*counts) if is_merged else Changes(self_loops=counts[2])
    remedy = "pass duplicates='sum'" if prefix else "add up their weights first"
    remedy += ", or directed=True for arcs" * (not options["directed"])
    changes.of_list(core).tell(prefix, remedy)
    return core


def from_list(
    edges: Any, weights: Any, n_nodes: int | None, options: dict[str, Any]
) -> tuple[_native.Graph, bool]:
    """From an array or a table of edges. Also tells whether the ends are ids, and not positions."""
    if is_table(edges := computed(edges)) and getattr(edges, "ndim", 2) == 2:
        table = table_of(edges)
        has_named_columns = options["source"] or options["target"] or isinstance(weights, str)
        if has_named_columns or (ends := bare_ends(edges)) is None:
            return _from_table(table, weights, n_nodes, options), True
        named = _native.named_ends(table) if len(ends) and ends.shape[1] == 2 else None
        if n_nodes is None and named:
            return _from_table(table, weights, n_nodes, options), True
        if n_nodes is None and not options["bipartite"]:
            _check_positions(ends)
        edges = ends[:, named] if named else ends
    if np.ma.is_masked(edges):
        raise ValueError("an end of an edge is masked; leave that edge out")
    ends = np.asarray(plain(edges))
    ends = np.empty((0, 2), dtype=np.int64) if ends.size == 0 else ends
    if ends.ndim != 2 or 2 not in ends.shape or ends.dtype.kind not in "iu":
        raise ValueError(
            f"the edges are {ends.dtype} of shape {ends.shape}; "
            "give integers of shape (m, 2) or (2, m), and any weights apart"
        )
    ends = ends if ends.shape[1] == 2 else ends.T
    if options["bipartite"]:
        return _from_table(table_of_ends(ends), weights, n_nodes, options), True
    directed, are_lengths = bool(options["directed"]), bool(options["distances"])
    core, changes = from_ends(ends[:, 0], ends[:, 1], weights, n_nodes, directed, are_lengths)
    changes.of_list(core).tell()
    return core, False


def _from_table(
    table: _native.Table, weights: Any, n_nodes: int | None, options: dict[str, Any]
) -> _native.Graph:
    if n_nodes is not None:
        raise ValueError("the nodes of this table are its ids; leave n_nodes out")
    if weights is not None and not isinstance(weights, str):
        table, weights = table.with_weights(_edge_weights(weights, len(table)))
    return read(table, **options, weight=weights)


def _check_positions(ends: NDArray[Any]) -> None:
    """Two columns of integers under no usual names are positions, which may be meant for ids."""
    used, nodes = len(np.unique(ends)), int(ends.max(initial=-1)) + 1
    message = (
        f"two columns of integers are positions from 0, so {nodes - used:,} node(s) are in no "
        "edge; in Graph.from_edges, name them with source= and target= if they are ids, or "
        "give n_nodes"
    )
    if nodes > 2 * used:
        raise ValueError(message)
    if nodes > used:
        warn(message)


def _edge_weights(weights: ArrayLike, edges: int, masked: float = 0) -> NDArray[Any]:
    """One weight an edge, from a vector, a column or a row."""
    values = real(weights, "the weights", np.float64, masked=masked)
    if values.shape not in [(edges,), (edges, 1), (1, edges)]:
        raise ValueError(f"the weights have shape {values.shape} for {edges} edges; give one each")
    return values.ravel()


def from_ends(
    sources: NDArray[Any],
    targets: NDArray[Any],
    weights: ArrayLike | None,
    n_nodes: int | None,
    directed: bool,
    are_lengths: bool,
) -> tuple[_native.Graph, Changes]:
    """A masked weight is no edge."""
    least = min(int(ends.min(initial=0)) for ends in (sources, targets))
    most = max(int(ends.max(initial=0)) for ends in (sources, targets))
    if least < 0 or most >= _MOST_NODES:
        raise ValueError(
            f"there is a node {least or most}; number them from 0, below {_MOST_NODES}"
        )
    if weights is not None:
        weights = _edge_weights(weights, len(sources), np.inf if are_lengths else 0)
    nodes = (most + 1 if len(sources) else 0) if n_nodes is None else whole("n_nodes", n_nodes)
    core, changes = _native.Graph.from_edges(
        nodes, sources.astype(np.uint32), targets.astype(np.uint32), weights, directed, are_lengths
    )
    return core, Changes(*changes)


def from_matrix(matrix: Any, directed: bool, are_lengths: bool) -> tuple[_native.Graph, Changes]:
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
        if not (directed or are_lengths) and (core := _from_sorted_rows(rows)) is not None:
            return core, Changes()
        if not rows.has_canonical_format:
            rows = rows.copy()
            rows.sum_duplicates()
        entries = rows.tocoo(copy=False)
        sources, targets, weights = entries.row, entries.col, entries.data
    # In a matrix, a zero is no edge even among lengths.
    weights = np.where(weights == 0, np.inf, weights) if are_lengths else weights
    core, changes = from_ends(sources, targets, weights, matrix.shape[0], directed, are_lengths)
    if directed or changes.repeats:
        return core, changes.of_arcs(core)
    is_edge = weights != 0
    is_two_sided = (is_edge & (sources < targets)).any() and (is_edge & (sources > targets)).any()
    return core, changes.of_arcs(core) if is_two_sided else changes


def _from_sorted_rows(rows: Any) -> _native.Graph | None:
    """The graph, if the matrix is one as it stands. It is checked, but not rebuilt."""
    if rows.dtype.kind not in "biuf" or rows.shape[0] >= _MOST_NODES:
        return None
    weights = np.ascontiguousarray(real(rows.data, "the weights"))[:, None]
    neighbours = np.ascontiguousarray(rows.indices, np.int32).view(np.uint32)
    return _native.Graph.from_sorted_rows(rows.indptr.astype(np.uint64), neighbours, weights)
