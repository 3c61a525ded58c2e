"""Graphs, from whatever holds them."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from functools import cached_property, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _adapters, _native
from ._arrays import plain, real
from ._edges import USES_LOOPS, Changes, edge_weights, from_ends, from_matrix, from_own_rows
from ._ids import Spellings, as_integers_if_all_are, spelled_ids
from ._image import Pixels, Weights, image_graph
from ._matrices import by_name
from ._neighbours import Points, nearest
from ._options import keywords
from ._reading import Reading
from ._sources import graph_of, has_own_arcs, holds_weights
from ._tables import bare_ends, computed, is_table, table_of, table_of_ends
from ._warnings import warn

_FOLLOWS_ARCS = ContextVar("follows_arcs", default=False)
"""Whether the graph that is being read is for a walk."""

MissingIds = Literal["error", "drop", "name"]


class Graph:
    """A graph with weights of 0 or more.

    `Graph(source)` takes a SciPy sparse matrix or a square array of weights; a graph of NetworkX
    or igraph; an AnnData object; an object with an `edge_index`; an array, tensor, list or table of
    edges; or the path of a graph file. So does every function that takes a graph; making a `Graph`
    first saves converting it each time. `from_points` and `from_image` make one from other data.

    An edge that is given twice, or in both directions, is one edge with the larger weight.
    With `directed=True`, an edge (i, j) or an entry [i, j] is an arc from i to j instead. Only
    propagation sees self-loops, and a masked weight is no edge. A `DataWarning` tells of what is
    lost. With `distances=True` the numbers are lengths, and the weight of an edge is the median
    length over its own. With `bipartite=True` the two ends are different kinds of node, whose ids
    become "user:3" and "item:3". For each of the three, False insists on the other reading where
    the source suggests this one.

    Attributes:
        recall: After an approximate search in `from_points`, the share of the true neighbours that
            a sample of the points got. Otherwise None.

    >>> Graph([(0, 1), (1, 2)])
    Graph(3 nodes, 2 edges)
    """

    recall: float | None = None
    _core: _native.Graph
    _pixels: Pixels | None = None
    # The index of the DataFrame whose rows are the nodes, if the ids came from a column.
    _row_index: Any = None
    # The ids that another library gave. Otherwise the core has them.
    _own_ids: list[Hashable] | None
    # Whether the ids are more than positions.
    _is_named: bool

    def __init__(
        self,
        source: Any,
        *,
        directed: bool | None = None,
        distances: bool | None = None,
        bipartite: bool | None = None,
    ) -> None:
        said: dict[str, Any] = {
            "directed": directed,
            "distances": distances,
            "bipartite": bipartite,
        }
        if isinstance(source, str | os.PathLike):
            made = self.from_file(source, **said)
        elif is_table(source := computed(source)) and not holds_weights(source):
            made = self.from_edges(source, **said)
        else:
            made = graph_of(Graph, source, **said)
        self.__dict__.update(made.__dict__)

    def _with_stated_order(self) -> Graph:
        graph = Graph.__new__(Graph)
        graph.__dict__.update(self.__dict__)
        graph._core = self._core.with_stated_order()
        return graph

    def _of_lengths(self, distances: bool | None) -> Graph:
        return (
            self._of(self._core.of_lengths(), self._own_ids, self._is_named) if distances else self
        )

    @classmethod
    def _of(
        cls, core: _native.Graph, ids: list[Hashable] | None = None, named: bool = False
    ) -> Graph:
        graph = cls.__new__(cls)
        graph._core, graph._own_ids, graph._is_named = core, ids, named or ids is not None
        return graph

    @classmethod
    def from_edges(
        cls,
        edges: Any,
        weights: ArrayLike | None = None,
        *,
        n_nodes: int | None = None,
        directed: bool | None = None,
        source: str | None = None,
        target: str | None = None,
        weight: str | None = None,
        missing_ids: MissingIds = "error",
        distances: bool | None = None,
        bipartite: bool | None = None,
    ) -> Graph:
        """From an m × 2 or 2 × m array of nodes, numbered from 0. A 2 × 2 array has one edge a row.

        `n_nodes` is by default the largest node plus one. A table of pandas, Polars or Arrow with
        just two integer columns is such an array, unless they have the usual names of ends and
        `n_nodes` is not given. Any other is read as the command reads a table:
        its ids may be of any type, and its columns are found by their usual names, or by `source`,
        `target` and `weight`; `weights` may be that name too. An end that is null or a mark such as
        "NA" is an error, unless `missing_ids` says to "drop" that edge, or that it is a "name".
        """
        if weight is not None and weights is not None:
            raise ValueError("give the weights, or the name of their column, but not both")
        weights = weights if weight is None else weight
        options = {
            "source": source,
            "target": target,
            "directed": directed,
            "missing_ids": missing_ids,
        }
        options |= {"distances": distances, "bipartite": bipartite}
        if is_table(edges := computed(edges)) and getattr(edges, "ndim", 2) == 2:
            table, is_named = table_of(edges), source or target or isinstance(weights, str)
            if is_named or (ends := bare_ends(edges)) is None:
                return cls._from_table(table, weights, n_nodes, options)
            named = _native.named_ends(table) if len(ends) and ends.shape[1] == 2 else None
            if n_nodes is None and named:
                return cls._from_table(table, weights, n_nodes, options)
            if n_nodes is None and not bipartite:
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
        sources, targets = ends.T if ends.shape[1] == 2 else ends
        if bipartite:
            return cls._from_table(
                table_of_ends(np.column_stack([sources, targets])), weights, n_nodes, options
            )
        core, changes = from_ends(sources, targets, weights, n_nodes, bool(directed))
        changes.of_list(core).tell()
        return cls._of(core)._of_lengths(distances)

    @classmethod
    def _from_table(
        cls, table: _native.Table, weights: Any, n_nodes: int | None, options: dict[str, Any]
    ) -> Graph:
        if n_nodes is not None:
            raise ValueError("the nodes of this table are its ids; leave n_nodes out")
        if weights is not None and not isinstance(weights, str):
            table, weights = table.with_weights(edge_weights(weights, len(table)))
        return cls._read(table, "", options | {"weight": weights})

    @classmethod
    def _read(cls, source: Any, prefix: str, options: dict[str, Any]) -> Graph:
        core, account, warnings, counts = _native.Graph.read(
            source, keywords({}, **options, follows_arcs=_FOLLOWS_ARCS.get())
        )
        logging.getLogger("rsforest").info("%s", account)
        for warning in warnings:
            warn(prefix + warning)
        is_merged = options.get("duplicates", "max") == "max"
        changes = Changes(*counts) if is_merged else Changes(self_loops=counts[2])
        remedy = "pass duplicates='sum'" if prefix else "add up their weights first"
        remedy += ", or directed=True for arcs" * (not options["directed"])
        changes.of_list(core).tell(prefix, remedy)
        return cls._of(core, named=True)

    @classmethod
    def from_scipy(
        cls,
        matrix: Any,
        *,
        directed: bool | None = None,
        distances: bool | None = None,
        bipartite: bool | None = None,
    ) -> Graph:
        """From a square matrix, sparse in any format or dense. One triangle is enough.

        The columns of a DataFrame are matched to its rows by name, and the names are the ids.
        """
        if bipartite and not is_table(matrix):
            raise ValueError("only a table names its rows and columns; give one, or the edges")
        matrix, ids = by_name(matrix, 0, bipartite) if is_table(matrix) else (matrix, None)
        core, changes = from_matrix(matrix, bool(directed))
        if distances is None:
            core.check_weights()
        changes.tell()
        return cls._of(core, ids)._of_lengths(distances)

    @classmethod
    def from_networkx(
        cls, graph: Any, weight: str | None = "weight", *, directed: bool | None = None
    ) -> Graph:
        """From a NetworkX graph, in the order of `graph.nodes`. Parallel edges add up.

        An edge without the attribute `weight` has weight 1, and so has every edge if that is None.
        Any other name that no edge has is an error.
        """
        return cls._of(*_adapters.of_networkx(graph, weight, directed))

    @classmethod
    def from_igraph(
        cls, graph: Any, weight: str | None = "weight", *, directed: bool | None = None
    ) -> Graph:
        """From an igraph graph, as from one of NetworkX. The vertices' names are the ids."""
        return cls._of(*_adapters.of_igraph(graph, weight, directed))

    @classmethod
    def from_anndata(
        cls, adata: Any, key: str | None = None, *, directed: bool | None = None
    ) -> Graph:
        """The neighbour graph that scanpy left, with the names of the cells as ids.

        `key` is the `key_added` of `scanpy.pp.neighbors`, or the name of a matrix in `obsp`.
        """
        matrix = _adapters.connectivities(adata, key)
        if not adata.obs_names.is_unique:
            raise ValueError("two cells have the same name; call adata.obs_names_make_unique()")
        return cls._of(cls.from_scipy(matrix, directed=directed)._core, adata.obs_names.tolist())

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
        directed: bool | None = None,
        missing_ids: MissingIds = "error",
        order: Literal["ids", "file"] | None = None,
        distances: bool | None = None,
        bipartite: bool | None = None,
    ) -> Graph:
        """From any graph file that the command reads. A `.rsg` file is mapped, not read.

        The keywords are the flags of `rsforest import`. The logger `rsforest` says at level INFO
        how the file was read.
        """
        columns = {"source": source, "target": target, "weight": weight}
        layout = {"header": header, "separator": separator, "comments": comments}
        rest = {"duplicates": duplicates, "decimal_comma": decimal_comma, "format": format}
        rest |= {"directed": directed, "missing_ids": missing_ids, "order": order}
        rest |= {"distances": distances, "bipartite": bipartite}
        return cls._read(os.fspath(path), f"{os.fspath(path)}: ", {**columns, **layout, **rest})

    @classmethod
    def from_points(
        cls,
        points: Any,
        k: int | None = None,
        *,
        radius: float | None = None,
        gaussian: bool = False,
        bandwidth: float | Literal["adaptive"] | None = None,
        metric: Literal["euclidean", "cosine", "haversine"] | None = None,
        exact: bool | None = None,
        threads: int | None = None,
        progress: bool = False,
        id: str | None = None,
        values: list[str] | None = None,
        na: Any = None,
        missing_ids: MissingIds = "error",
    ) -> Graph:
        """Joins each row to its k nearest others, with weight 1 or else exp(−d²/2·bandwidth²).

        Args:
            points: An array, a sparse matrix or a table, whose index or ids name the nodes.
            k: The neighbours that each point chooses. An edge exists if either end chose it.
            radius: Join all points within this distance, which is in km on the sphere. With k, a
                point chooses at most so many.
            gaussian: Weigh the edges by their lengths.
            bandwidth: By default, the mean distance to the k-th neighbour. It has the unit of the
                radius. "adaptive" gives each point its own, as MAGIC does.
            metric: "cosine" is 1 − cos(a, b), and "haversine" the great circle in km between a
                latitude and a longitude in degrees. The default is that for columns of those names,
                and otherwise "euclidean".
            exact: Whether to find the very nearest, or about 99% of them; see `recall`. By default
                the search is exact up to about 100,000 points in 50 dimensions.
            threads: By default, all cores. The graph does not depend on them.
            progress: Show a progress bar.
            id: The column of a table that holds the ids, or "none". By default it is detected.
            values: The columns of a table that hold the coordinates, likewise.
            na: "none" if a usual mark for a missing value, such as -999, is a coordinate.
            missing_ids: As for `from_edges`.
        """
        reading = Reading.of({"na": na}, "complete", what="the points", id=id, columns=values)
        if is_table(points := computed(points)):
            found = Points.of_table(points, metric, reading, missing_ids)
        else:
            if (
                not hasattr(points, "tocsc")
                and (points := real(points, reading.what, np.float64)).ndim == 2
            ):
                points = reading.cleared(points)
            found = Points(points, metric=metric or "euclidean")
        search: dict[str, Any] = {"gaussian": gaussian, "bandwidth": bandwidth, "exact": exact}
        search |= {"metric": found.metric, "radius": radius}
        options: Any = {"threads": threads, "progress": progress}
        core, recall = nearest(found.coordinates, k, search, options)
        graph = cls._of(core, found.ids)
        graph.recall, graph._row_index = recall, found.index
        return graph

    @classmethod
    def from_distances(
        cls, distances: Any, k: int | None = None, *, bandwidth: float | None = None
    ) -> Graph:
        """From a square matrix of distances, with the Gaussian weights of `from_points`.

        Each node keeps its k nearest, or all. An infinite distance is no edge, and nor is one that
        a sparse matrix does not store; a stored 0 is one. One triangle is enough. The columns of a
        table are matched to its rows by name.
        """
        search = {"gaussian": True, "bandwidth": bandwidth, "metric": "precomputed"}
        distances, ids = by_name(distances, np.inf) if is_table(distances) else (distances, None)
        return cls._of(nearest(distances, k, search, {})[0], ids)

    @classmethod
    def from_image(
        cls,
        image: ArrayLike,
        weights: Weights = "plain",
        *,
        mask: ArrayLike | None = None,
        spacing: ArrayLike | None = None,
        channel_axis: int | Literal["unsaid"] | None = "unsaid",
        bandwidth: float | None = None,
    ) -> Graph:
        """Joins each pixel of a 2-D or 3-D array to the 4 or 6 beside it.

        Signals, labels and a q for this graph may be images, and results then are too.

        Args:
            image: Its values guide the weights. NaN is a gap.
            weights: For a difference Δ between two pixels, "plain" is 1, "gaussian" is
                exp(−Δ²/2·bandwidth²), and "edge-preserving" is Perona and Malik's
                1/(1 + Δ²/bandwidth²), which never quite cuts an edge.
            mask: True at the pixels that are nodes. The others keep their values in a result.
            spacing: The distance h between pixels along each axis. It divides the weights by h².
            channel_axis: The axis of the colours, or None for a volume. It must be given if the
                last of three axes has 3 or 4 entries.
            bandwidth: By default, the root mean square of Δ.

        >>> Graph.from_image([[0, 0, 9], [0, 9, 9]], "gaussian")
        Graph(6 nodes, 7 edges, weighted, image 2 × 3)
        """
        pixels, core = image_graph(image, weights, mask, spacing, channel_axis, bandwidth)
        graph = cls._of(core)
        graph._pixels = pixels
        return graph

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

    @property
    def ids(self) -> Sequence[Any] | NDArray[np.int64]:
        """The id of each node, in node order: that of the rows of an array."""
        # Whoever has asked for the order can put an array in it.
        self._core = self._core.with_stated_order()
        return self._ids

    @cached_property
    def _ids(self) -> Sequence[Any] | NDArray[np.int64]:
        if self._own_ids is not None:
            return self._own_ids
        if (first := self._core.first_id()) is not None:
            return range(first, first + self.n_nodes)
        if (integers := self._core.integer_ids()) is not None:
            return integers
        # Integers that a file keeps out of order are stored as text.
        return as_integers_if_all_are(self._core.text_ids())

    @property
    def _spelled(self) -> tuple[_native.Graph, Spellings]:
        """The graph under its ids as text, to join tables to."""
        return (self._core, {}) if self._own_ids is None else self._renamed

    @cached_property
    def _renamed(self) -> tuple[_native.Graph, Spellings]:
        names, spellings = spelled_ids(self._own_ids or [])
        return self._core.renamed(names), spellings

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
        facts = [
            f"{self.n_nodes:,} nodes",
            f"{self.n_edges:,} {'arcs' if self.directed else 'edges'}",
        ]
        facts += ["weighted"] * self.weighted
        if self._is_named and self.n_nodes > 0:
            first = self._own_ids[0] if self._own_ids else self._core.text_id(0)
            facts.append(f"ids like {first!r}")
        if self._pixels is not None:
            facts.append("image " + " × ".join(map(str, self._pixels.shape)))
        if self.recall is not None:
            facts.append(f"recall {self.recall:.3f}")
        return f"Graph({', '.join(facts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        core = self._core
        names = core.text_ids() if self._is_named and self._own_ids is None else None
        arguments = (*core.csr(), self._own_ids, names, core.self_loops(), core.directed)
        state = {"_pixels": self._pixels, "recall": self.recall, "_row_index": self._row_index}
        return _unpickled, arguments, state


def _unpickled(
    offsets: NDArray[Any],
    targets: NDArray[Any],
    weights: NDArray[Any],
    ids: list[Hashable] | None,
    names: list[str] | None,
    loops: tuple[NDArray[Any], NDArray[Any]] | None = None,
    directed: bool = False,
) -> Graph:
    core = from_own_rows(offsets, targets, weights, loops, directed)
    return Graph._of(core if names is None else core.renamed(names), ids, names is not None)


def as_graph(source: Any, uses_loops: bool = False, make: Callable[[Any], Graph] = Graph) -> Graph:
    token = USES_LOOPS.set(uses_loops)
    try:
        return source if isinstance(source, Graph) else make(source)
    finally:
        USES_LOOPS.reset(token)


def for_walks(source: Any) -> Graph:
    """The graph with its self-loops, and with any arcs that its source declares."""
    token, has_arcs = _FOLLOWS_ARCS.set(True), has_own_arcs(source) and source.is_directed()
    try:
        graph = as_graph(source, True, partial(Graph, directed=has_arcs or None))
    finally:
        _FOLLOWS_ARCS.reset(token)
    if has_arcs:
        graph._core = graph._core.undirected_if_symmetric()
    graph._core.check_arcs_are_kept()
    return graph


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
