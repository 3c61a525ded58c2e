"""Graphs, from whatever holds them."""

from __future__ import annotations

import logging
import os
import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import is_pandas, real
from ._edges import USES_LOOPS, Changes, edge_weights, frame_columns, from_ends, from_matrix
from ._options import whole
from ._warnings import warn

_READING = dict.fromkeys(["header", "separator", "comments", "format"]) | {
    "duplicates": "max",
    "decimal_comma": False,
}


class Graph:
    """A graph with weights of 0 or more.

    `Graph(source)` takes a SciPy sparse matrix or a square array of weights, a NetworkX graph, an
    array, list or DataFrame of edges, or the path of a graph file. So does every function that
    takes a graph; making a `Graph` first saves converting it each time.

    An edge that is given twice, or in both directions, is one edge with the larger weight.
    With `directed=True`, an edge (i, j) or an entry [i, j] is an arc from i to j instead. Only
    propagation sees self-loops, and a masked weight is no edge. A `DataWarning` tells of what is
    lost.

    >>> Graph([(0, 1), (1, 2)])
    Graph(3 nodes, 2 edges)
    """

    _core: _native.Graph
    # The ids of a NetworkX graph. Otherwise the core has them.
    _own_ids: list[Hashable] | None
    # Whether the ids are more than positions.
    _is_named: bool

    def __init__(self, source: Any, *, directed: bool = False) -> None:
        if isinstance(source, Graph):
            if directed and not source.directed:
                raise ValueError(
                    "this Graph has lost its directions; make it again from its source"
                )
            made = source
        elif isinstance(source, str | os.PathLike):
            made = self.from_file(source, directed=directed)
        elif hasattr(source, "tocoo"):
            made = self.from_scipy(source, directed=directed)
        elif hasattr(source, "is_multigraph"):
            made = self.from_networkx(source, directed=directed)
        elif is_pandas(source) and source.ndim == 2:
            made = self._from_frame(source, directed)
        elif isinstance(source, list) and source and isinstance(source[0], tuple):
            made = self._from_pairs(source, directed)
        else:
            made = self._from_array(np.asanyarray(source), directed)
        self.__dict__.update(made.__dict__)

    @classmethod
    def _of(
        cls, core: _native.Graph, ids: list[Hashable] | None = None, named: bool = False
    ) -> Graph:
        graph = cls.__new__(cls)
        graph._core, graph._own_ids, graph._is_named = core, ids, named or ids is not None
        return graph

    @classmethod
    def _from_array(cls, array: NDArray[Any], directed: bool) -> Graph:
        if array.ndim != 2:
            raise TypeError(
                "a graph is a sparse matrix, a NetworkX graph, an array of edges or a path"
            )
        if array.shape == (2, 2):
            raise ValueError(
                "a 2 × 2 array may be edges or weights; use Graph.from_edges or Graph.from_scipy"
            )
        if array.shape[0] == array.shape[1]:
            return cls.from_scipy(array, directed=directed)
        return cls.from_edges(array, directed=directed)

    @classmethod
    def _from_pairs(cls, edges: list[Any], directed: bool) -> Graph:
        """Tuples are edges whatever their number, and a third entry is a weight."""
        weights = [edge[2] for edge in edges] if {len(edge) for edge in edges} == {3} else None
        if weights is None and any(len(edge) != 2 for edge in edges):
            raise ValueError("give all edges as (node, node), or all as (node, node, weight)")
        return cls.from_edges([edge[:2] for edge in edges], weights, directed=directed)

    @classmethod
    def _from_frame(cls, frame: Any, directed: bool) -> Graph:
        if frame.shape[0] == frame.shape[1] and frame.index.equals(frame.columns):
            return cls.from_scipy(frame.to_numpy(), directed=directed)._indexed_as(frame)
        return cls.from_edges(frame, directed=directed)

    def _indexed_as(self, rows: Any) -> Graph:
        if not is_pandas(rows):
            return self
        if not rows.index.is_unique:
            raise ValueError("the index gives the nodes their ids, and it has a repeat; reset it")
        return self._of(self._core, rows.index.tolist())

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        weights: ArrayLike | None = None,
        *,
        n_nodes: int | None = None,
        directed: bool = False,
        source: str | None = None,
        target: str | None = None,
    ) -> Graph:
        """From an m × 2 or 2 × m array of nodes, numbered from 0. A 2 × 2 array has one edge a row.

        `n_nodes` is by default the largest node plus one. A DataFrame of just two integer columns
        is such an array. Any other is read as the command reads a table: its ids may be of any
        type, and its columns are found by their usual names, or by `source`, `target` and a name
        for `weights`.
        """
        if is_pandas(edges) and edges.ndim == 2:
            is_named = source or target or isinstance(weights, str)
            is_array = 2 in edges.shape and all(own.kind in "iu" for own in edges.dtypes)
            has_names = not all(isinstance(name, int) for name in edges.columns)
            if (
                is_named
                or not is_array
                or (has_names and edges.shape[1] != 2)
                or (edges.isna().any(axis=None))
            ):
                return cls._from_table(edges, weights, n_nodes, directed, source, target)
            is_reversed = [str(name).lower() for name in edges.columns] == ["target", "source"]
            edges = edges.to_numpy(np.int64)[:, :: -1 if is_reversed else 1]
        if np.ma.is_masked(edges):
            raise ValueError("an end of an edge is masked; leave that edge out")
        ends = np.asarray(edges)
        ends = np.empty((0, 2), dtype=np.int64) if ends.size == 0 else ends
        if ends.ndim != 2 or 2 not in ends.shape or ends.dtype.kind not in "iu":
            raise ValueError(
                f"the edges are {ends.dtype} of shape {ends.shape}; "
                "give integers of shape (m, 2) or (2, m), and any weights apart"
            )
        sources, targets = ends.T if ends.shape[1] == 2 else ends
        core, changes = from_ends(sources, targets, weights, n_nodes, directed)
        changes.of_list(core).tell()
        return cls._of(core)

    @classmethod
    def _from_table(
        cls,
        frame: Any,
        weights: Any,
        n_nodes: int | None,
        directed: bool,
        source: str | None,
        target: str | None,
    ) -> Graph:
        if n_nodes is not None:
            raise ValueError("the nodes of this DataFrame are its ids; leave n_nodes out")
        columns = frame_columns(frame)
        if weights is not None and not isinstance(weights, str):
            given = edge_weights(weights, len(frame))
            columns, weights = [*columns, ("given weights", given)], "given weights"
        options = {"source": source, "target": target, "weight": weights, "directed": directed}
        return cls._read(columns, "", _READING | options)

    @classmethod
    def _read(cls, source: Any, prefix: str, options: dict[str, Any]) -> Graph:
        core, account, warnings, counts = _native.Graph.read(source, options)
        logging.getLogger("rsforest").info("%s", account)
        for warning in warnings:
            warn(prefix + warning)
        is_merged = options["duplicates"] == "max"
        changes = Changes(*counts) if is_merged else Changes(self_loops=counts[2])
        remedy = "pass duplicates='sum'" if prefix else "add up their weights first"
        remedy += ", or directed=True for arcs" * (not options["directed"])
        changes.of_list(core).tell(prefix, remedy)
        return cls._of(core, named=True)

    @classmethod
    def from_scipy(cls, matrix: Any, *, directed: bool = False) -> Graph:
        """From a square matrix, sparse in any format or dense. One triangle is enough."""
        core, changes = from_matrix(matrix, directed)
        changes.tell()
        return cls._of(core)

    @classmethod
    def from_networkx(
        cls, graph: Any, weight: str | None = "weight", *, directed: bool = False
    ) -> Graph:
        """From a NetworkX graph, in the order of `graph.nodes`. Parallel edges add up.

        An edge without the attribute `weight` has weight 1, and so has every edge if that is None.
        Any other name that no edge has is an error.
        """
        index = {node: position for position, node in enumerate(graph)}
        weights: defaultdict[tuple[int, int], float] = defaultdict(float)
        listed, weighed, names = 0, 0, set()
        for source, target, attributes in graph.edges(data=True):
            weights[index[source], index[target]] += float(attributes.get(weight, 1))
            listed, weighed = listed + 1, weighed + (weight in attributes)
            names.update(attributes)
        if listed and not weighed and weight not in (None, "weight"):
            known = ", ".join(sorted(map(repr, names))) or "none"
            raise ValueError(
                f"no edge has the attribute {weight!r}; they have {known}. Give None for no weights"
            )
        if 0 < weighed < listed:
            warn(f"{listed - weighed:,} edge(s) have no attribute {weight!r}, and get weight 1")
        if len(weights) < listed:
            warn(f"{listed - len(weights):,} parallel edge(s) merged, and their weights added")
        if directed and not graph.is_directed():
            weights |= {(target, source): value for (source, target), value in weights.items()}
        ends = np.array(list(weights), dtype=np.int64).reshape(-1, 2)
        core, changes = from_ends(
            ends[:, 0], ends[:, 1], list(weights.values()), len(index), directed
        )
        (changes.of_arcs(core) if directed or graph.is_directed() else changes).tell()
        return cls._of(core, list(index))

    @classmethod
    def from_file(
        cls,
        path: str | os.PathLike[str],
        *,
        source: str | None = None,
        target: str | None = None,
        weight: str | None = None,
        duplicates: Literal["max", "sum", "mean", "error"] = "max",
        header: bool | None = None,
        separator: str | None = None,
        comments: bool | None = None,
        decimal_comma: bool = False,
        format: str | None = None,
        directed: bool = False,
    ) -> Graph:
        """From any graph file that the command reads. A `.rsg` file is mapped, not read.

        The keywords are the flags of `rsforest import`. The logger `rsforest` says at level INFO
        how the file was read.
        """
        columns = {"source": source, "target": target, "weight": weight}
        layout = {"header": header, "separator": separator, "comments": comments}
        rest = {"duplicates": duplicates, "decimal_comma": decimal_comma, "format": format}
        rest["directed"] = bool(directed)
        return cls._read(os.fspath(path), f"{os.fspath(path)}: ", {**columns, **layout, **rest})

    @classmethod
    def from_points(
        cls, points: ArrayLike, k: int, *, gaussian: bool = False, bandwidth: float | None = None
    ) -> Graph:
        """Joins each row to its k nearest others, with weight 1 or else exp(−d²/2·bandwidth²).

        The bandwidth is by default the mean distance to the k-th neighbour. The index of a
        DataFrame gives the ids.
        """
        array = real(points, "the points", np.float64)
        if array.ndim != 2:
            raise ValueError(f"the points have shape {array.shape}; give one row a point")
        is_weighted = gaussian or bandwidth is not None
        return cls._of(
            _native.Graph.from_points(array, whole("k", k), is_weighted, bandwidth)
        )._indexed_as(points)

    @property
    def n_nodes(self) -> int:
        """The number of nodes."""
        return self._core.nodes

    @property
    def n_edges(self) -> int:
        """The number of edges or arcs, without the self-loops."""
        return self._core.edges

    @property
    def weighted(self) -> bool:
        """Whether any edge has a weight other than 1."""
        return self._core.weighted

    @property
    def directed(self) -> bool:
        """Whether the edges are arcs."""
        return self._core.directed

    @cached_property
    def ids(self) -> Sequence[Any] | NDArray[np.int64]:
        """The id of each node, in node order: that of the rows of an array."""
        if self._own_ids is not None:
            return self._own_ids
        if (first := self._core.first_id()) is not None:
            return range(first, first + self.n_nodes)
        if (integers := self._core.integer_ids()) is not None:
            return integers
        # Integers that a file keeps out of order are stored as text.
        names = self._core.text_ids()
        is_plain = re.compile("0|[1-9][0-9]*").fullmatch
        return [int(name) for name in names] if all(map(is_plain, names)) else names

    def to_scipy(self) -> Any:
        """The matrix of weights without the self-loops, as a `scipy.sparse.csr_array`."""
        import scipy.sparse

        offsets, targets, weights = self._core.csr()
        rows = (weights, targets.view(np.intp), offsets.view(np.intp))
        return scipy.sparse.csr_array(rows, shape=(self.n_nodes, self.n_nodes))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a `.rsg` file, which keeps the node order, and the ids as text."""
        if not os.fspath(path).lower().endswith(".rsg"):
            raise ValueError(
                f"{os.fspath(path)}: a graph is saved as .rsg; give a name that ends so"
            )
        names = None if self._own_ids is None else [str(name) for name in self._own_ids]
        if names is not None and len(set(names)) < len(names):
            raise ValueError("two nodes have the same id as text; rename one")
        (self._core if names is None else self._core.renamed(names)).save(path)

    def __repr__(self) -> str:
        edges = f"{self.n_edges:,} {'arcs' if self.directed else 'edges'}"
        return f"Graph({self.n_nodes:,} nodes, {edges}{', weighted' * self.weighted})"

    def __reduce__(self) -> tuple[Any, ...]:
        core = self._core
        names = core.text_ids() if self._is_named and self._own_ids is None else None
        return _unpickled, (*core.csr(), self._own_ids, names, core.self_loops(), core.directed)


def _unpickled(
    offsets: NDArray[Any],
    targets: NDArray[Any],
    weights: NDArray[Any],
    ids: list[Hashable] | None,
    names: list[str] | None,
    loops: tuple[NDArray[Any], NDArray[Any]] | None = None,
    directed: bool = False,
) -> Graph:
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
    return Graph._of(core if names is None else core.renamed(names), ids, names is not None)


def as_graph(source: Any, uses_loops: bool = False) -> Graph:
    token = USES_LOOPS.set(uses_loops)
    try:
        return source if isinstance(source, Graph) else Graph(source)
    finally:
        USES_LOOPS.reset(token)
