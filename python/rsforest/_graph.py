"""Graphs, from whatever holds them."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _edges, _native
from ._ids import Spellings, as_integers_if_all_are, spelled_ids
from ._image import Pixels, Weights, image_graph
from ._matrices import by_name
from ._neighbours import nearest, read_points
from ._options import keywords
from ._reading import Reading
from ._sources import connectivities, graph_of, has_own_arcs, of_library
from ._tables import is_table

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
        made = graph_of(Graph, source, directed=directed, distances=distances, bipartite=bipartite)
        vars(self).update(vars(made))

    def _with_stated_order(self) -> Graph:
        graph = Graph(self)
        graph._core = self._core.with_stated_order()
        return graph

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
        options: dict[str, Any] = {"source": source, "target": target, "missing_ids": missing_ids}
        options |= {"directed": directed, "distances": distances, "bipartite": bipartite}
        weights = weights if weight is None else weight
        core, has_ids = _edges.from_list(edges, weights, n_nodes, options)
        return cls._of(core, named=has_ids)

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
        core, changes = _edges.from_matrix(matrix, bool(directed), bool(distances))
        if distances is None:
            core.check_weights()
        changes.tell()
        return cls._of(core, ids)

    @classmethod
    def from_networkx(
        cls, graph: Any, weight: str | None = "weight", *, directed: bool | None = None
    ) -> Graph:
        """From a graph of NetworkX or igraph, in its own order. Parallel edges add up.

        The ids are the nodes of NetworkX, or the names of igraph's vertices.
        An edge without the attribute `weight` has weight 1, and so has every edge if that is None.
        Any other name that no edge has is an error.
        """
        return cls._of(*of_library(graph, weight, directed))

    from_igraph = from_networkx

    @classmethod
    def from_anndata(
        cls, adata: Any, key: str | None = None, *, directed: bool | None = None
    ) -> Graph:
        """The neighbour graph that scanpy left, with the names of the cells as ids.

        `key` is the `key_added` of `scanpy.pp.neighbors`, or the name of a matrix in `obsp`.
        """
        matrix = connectivities(adata, key)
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
        return cls._of(_edges.read(os.fspath(path), **columns, **layout, **rest), named=True)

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
        search = keywords({"threads": threads, "progress": progress}, k=k, radius=radius)
        search |= keywords({}, is_gaussian=gaussian, bandwidth=bandwidth, metric=metric)
        search |= keywords({}, is_exact=exact, missing_ids=missing_ids)
        coordinates, ids, index = read_points(points, reading, search)
        core, recall = nearest(coordinates, search)
        graph = cls._of(core, ids)
        graph.recall, graph._row_index = recall, index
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
        search = keywords({}, k=k, is_gaussian=True, bandwidth=bandwidth, metric="precomputed")
        distances, ids = by_name(distances, np.inf) if is_table(distances) else (distances, None)
        return cls._of(nearest(distances, search)[0], ids)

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
        path = os.fspath(path)
        if not path.lower().endswith(".rsg"):
            raise ValueError(f"{path}: a graph is saved as .rsg; give a name that ends so")
        names = None if self._own_ids is None else [str(name) for name in self._own_ids]
        if names is not None and len(set(names)) < len(names):
            raise ValueError("two nodes have the same id as text; rename one")
        (self._core if names is None else self._core.renamed(names)).save(path)

    def __repr__(self) -> str:
        kind = "arcs" if self.directed else "edges"
        facts = [f"{self.n_nodes:,} nodes", f"{self.n_edges:,} {kind}"]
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
        kept = ("_own_ids", "_is_named", "_pixels", "_row_index", "recall")
        state = {name: getattr(self, name) for name in kept}
        listing = (core.nodes, *core.listed_edges(), core.directed, False)
        return _unpickled, (names, core.notes(), listing), state


def _unpickled(names: list[str] | None, notes: list[bool], listing: Any) -> Graph:
    core, _ = _native.Graph.from_edges(*listing)
    return Graph._of((core if names is None else core.renamed(names)).with_notes(*notes))


def as_graph(source: Any, uses_loops: bool = False) -> Graph:
    with _edges.built_for("features" if uses_loops else "smoothing"):
        return source if isinstance(source, Graph) else Graph(source)


def for_walks(source: Any) -> Graph:
    """The graph with its self-loops, and with any arcs that its source declares."""
    has_arcs = has_own_arcs(source) and source.is_directed()
    with _edges.built_for("walk"):
        graph = source if isinstance(source, Graph) else Graph(source, directed=has_arcs or None)
    if has_arcs:
        graph._core = graph._core.undirected_if_symmetric()
    graph._core.check_arcs_are_kept()
    return graph
