"""Matches the rows of an input to the nodes of a graph, and a result back to those rows."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas
from ._graph import Graph
from ._image import Pixels
from ._warnings import warn

# An array has no names to go by, and a short one may count up by chance.
_LEAST_ROWS_OF_IDS = 32


@dataclass
class Rows:
    """The node of each row. An id that is no node of the graph is an isolated one after those."""

    graph: Graph
    # None where row i is node i.
    nodes: NDArray[np.intp] | None = None
    added: int = 0
    # Where the input is an image: its pixels, and itself.
    image: tuple[Pixels, NDArray[Any]] | None = None

    @classmethod
    def of(cls, graph: Graph, data: Any, what: str) -> Rows:
        """pandas objects are joined by their index, and arrays go by position."""
        count, ids = len(data), graph.ids
        if is_pandas(data):
            index = _plain(data.index)
            is_default = index.equals(sys.modules["pandas"].RangeIndex(graph.n_nodes))
            # Integers other than the default are ids, even for a graph that has only positions.
            is_foreign = not graph._is_named and index.dtype.kind not in "iuf"
            may_be_in_order = count == graph.n_nodes and (is_default or is_foreign)
            return cls.by_id(graph, index, what, may_be_in_order)
        if (pixels := graph._pixels) is not None and isinstance(data, np.ndarray):
            if (fitted := pixels.fitted_to(data.shape)) is not None:
                return cls(graph, image=(fitted, data))
            if count != graph.n_nodes:
                raise ValueError(
                    f"{what} has shape {data.shape}; give an image of shape {pixels.shape}, with "
                    f"any channels last, or one row for each of the {graph.n_nodes} nodes"
                )
        if count == graph.n_nodes:
            return cls(graph)
        if isinstance(ids, range | np.ndarray) and len(ids) > 0 and count == ids[-1] + 1:
            return cls._joined(graph, find(graph, np.arange(count)))
        remedy = (
            "give one row a node"
            if graph._is_named
            else "give one row a node, or the n_nodes of Graph.from_edges"
        )
        raise ValueError(
            f"{what} has {count} rows and the graph has {graph.n_nodes} nodes; {remedy}"
        )

    @classmethod
    def by_id(cls, graph: Graph, names: Any, what: str, may_be_in_order: bool = False) -> Rows:
        nodes = find(graph, names)
        strangers, found = np.flatnonzero(nodes < 0), nodes[nodes >= 0]
        if may_be_in_order and (len(strangers) > 0 or np.array_equal(nodes, np.arange(len(nodes)))):
            return cls(graph)
        if len(found) == 0 and len(nodes) > 0:
            like = (
                f"it has ids like {list(names[:1])[0]!r}, and the graph like {list(graph.ids[:1])}"
            )
            remedy = "give an array to go by position"
            raise ValueError(f"no id in {what} is a node of the graph: {like}; {remedy}")
        if len(repeated := np.flatnonzero(np.bincount(found) > 1)) > 0:
            raise ValueError(
                f"node {graph.ids[repeated[0]]!r} has a second row in {what}; keep one"
            )
        if len(strangers) > 0:
            example = f"such as {list(names)[strangers[0]]!r}"
            warn(f"{len(strangers)} id(s) in {what}, {example}, in no edge; kept as isolated")
        return cls._joined(graph, nodes)

    @classmethod
    def _joined(cls, graph: Graph, nodes: NDArray[np.intp]) -> Rows:
        if np.array_equal(nodes, np.arange(graph.n_nodes)):
            return cls(graph)
        added = int(np.count_nonzero(nodes < 0))
        nodes[nodes < 0] = graph.n_nodes + np.arange(added)
        return cls(graph, nodes, added)

    def ids(self, names: list[Any]) -> list[Any]:
        """The id of every node, the added ones too. `names` are those of the rows."""
        own = self.graph.ids
        added = [] if self.nodes is None else np.flatnonzero(self.nodes >= len(own)).tolist()
        return [*(own.tolist() if isinstance(own, np.ndarray) else own), *(names[i] for i in added)]

    def id_of(self, node: int, data: Any) -> Any:
        """The id of one node. That of an added one is in `data`, whose rows these are."""
        if self.nodes is None or node < self.graph.n_nodes:
            own = self.graph.ids[node]
        else:
            row = int(np.argmax(self.nodes == node))
            own = data.index[row] if is_pandas(data) else row
        return own.item() if isinstance(own, np.generic) else own

    def core(self) -> _native.Graph:
        return self.graph._core.padded(self.added) if self.added else self.graph._core

    def in_node_order(self, values: NDArray[Any], absent: float) -> NDArray[Any]:
        if self.image is not None:
            return self.image[0].rows_of(values)
        if self.nodes is None:
            return values
        ordered = np.full(
            (self.graph.n_nodes + self.added, *values.shape[1:]), absent, values.dtype
        )
        ordered[self.nodes] = values
        return ordered

    def in_row_order(self, values: NDArray[Any], outside: Any = None) -> NDArray[Any]:
        """Pixels outside a mask get the value `outside`, or else keep that of the input."""
        if self.image is not None:
            pixels, given = self.image
            return pixels.image_of(values, given if outside is None else outside)
        return values if self.nodes is None else values[self.nodes]


def _plain(index: Any) -> Any:
    """An index of the type that its values have, where they are categories or objects."""
    if index.nlevels == 1 and index.dtype.name in ("category", "object"):
        return sys.modules["pandas"].Index(index.tolist(), tupleize_cols=False)
    return index


def warn_of_id_column(graph: Graph, y: Any, values: NDArray[Any]) -> None:
    """Ids that stand among the signals would be smoothed, and the rows taken by position."""
    if values.ndim != 2 or values.shape[1] < 2 or len(values) < 3:
        return
    names = list(y.columns) if is_pandas(y) else [0] * (len(values) >= _LEAST_ROWS_OF_IDS)
    head = np.sort(values[:16, : len(names)], axis=0)
    are_distinct_integers = (head == np.floor(head)).all(axis=0) & (head[1:] > head[:-1]).all(
        axis=0
    )
    for place in np.flatnonzero(are_distinct_integers)[:16]:
        column = values[:, place]
        if not ((column == np.floor(column)) & (np.abs(column) < 2.0**63)).all():
            continue
        ids = column.astype(np.int64)
        if len(np.unique(ids)) == len(ids) and np.mean(find(graph, ids) >= 0) > 0.5:
            name = names[place]
            remedy = (
                f"y.set_index({name!r})" if is_pandas(y) else "a table with it as index or `id`"
            )
            warn(
                f"column {name!r} of y looks like the node ids, and is smoothed as a signal; "
                f"to join the rows by it, pass {remedy}"
            )
            return


def find(graph: Graph, names: Any) -> NDArray[np.intp]:
    """The node of each name, or −1."""
    ids = graph.ids
    is_integer = isinstance(getattr(names, "dtype", None), np.dtype) and names.dtype.kind == "i"
    if is_integer and isinstance(ids, range | np.ndarray) and len(ids) > 0 and ids[-1] < 2**63:
        wanted = np.asarray(names, dtype=np.int64)
        if isinstance(ids, range):
            return np.where((wanted >= ids[0]) & (wanted <= ids[-1]), wanted - ids[0], -1)
        places = np.searchsorted(ids, wanted).clip(max=len(ids) - 1)
        return np.where(ids[places] == wanted, places, -1)
    # A file's ids are text, so there 7 and "7" are one node.
    key = str if graph._is_named and graph._own_ids is None else lambda name: name
    index = {key(name): node for node, name in enumerate(ids)}
    return np.fromiter((index.get(key(name), -1) for name in names), np.intp, len(names))
