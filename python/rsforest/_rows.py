"""Matches the rows of an input to the nodes of a graph, and a result back to those rows."""

from __future__ import annotations

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas, plain
from ._graph import Graph
from ._ids import as_integers_if_all_are, listed, spelled
from ._image import Pixels
from ._reading import Reading
from ._tables import column_of, counts_rows, table_of
from ._warnings import tell

# An array has no names to go by, and a short one may count up by chance.
_LEAST_ROWS_OF_IDS = 32


@dataclass
class Rows:
    """The node of each row. An id that is no node of the graph is an isolated one after those."""

    graph: Graph
    # None where row i is node i. A row of totals, or one without an id, has −1.
    nodes: NDArray[np.intp] | None = None
    added_ids: list[Any] = field(default_factory=list)
    # Where the input is an image: its pixels, and itself.
    image: tuple[Pixels, NDArray[Any]] | None = None
    # Where the rows were joined by id: the ids, and the name of their column.
    row_ids: Any = None
    id_name: Any = None
    # Whether the rows go by a default index of pandas, whose numbers are the ids of their nodes.
    is_counted: bool = False

    @property
    def added(self) -> int:
        return len(self.added_ids)

    @property
    def is_reordered(self) -> bool:
        """Whether the rows were joined by id, and are not simply the nodes in order."""
        return self.row_ids is not None and self.nodes is not None

    @property
    def ranked_nodes(self) -> int:
        """An id that is no node of the graph keeps its own value, so it is not ranked."""
        return self.graph.n_nodes + (self.added if self.row_ids is None else 0)

    @property
    def has_every_node(self) -> bool:
        count = self.graph.n_nodes + self.added
        return self.nodes is None or int(np.count_nonzero(self.nodes >= 0)) >= count

    @classmethod
    def of_array(cls, graph: Graph, data: Any, what: str) -> Rows:
        count = len(data)
        if (pixels := graph._pixels) is not None and isinstance(data, np.ndarray):
            if (fitted := pixels.fitted_to(data.shape)) is not None:
                return cls(graph, image=(fitted, data))
            if count != graph.n_nodes:
                raise ValueError(
                    f"{what} has shape {data.shape}; give an image of shape {pixels.shape}, with "
                    f"any channels last, or one row for each of the {graph.n_nodes} nodes"
                )
        if count != graph.n_nodes and not graph._is_named:
            raise ValueError(
                f"{what} has {count} rows and the graph has {graph.n_nodes} nodes; give one row a "
                "node, or the n_nodes of Graph.from_edges if the last nodes are in no edge"
            )
        return cls._of_join(graph, _native.join_array(graph._core, count, what))

    @classmethod
    def of_table(cls, graph: Graph, data: Any, reading: Reading) -> tuple[Rows, dict[str, Any]]:
        """Also returns what the reader has found."""
        is_frame = is_pandas(data)
        frame = data
        if is_frame and data.ndim == 1:
            frame = sys.modules["pandas"].DataFrame(index=data.index)
        # A graph that was made from the rows of a DataFrame knows them by that index too.
        if is_frame and graph._row_index is not None and data.index.equals(graph._row_index):
            frame = frame.set_axis(sys.modules["pandas"].Index(graph._ids, tupleize_cols=False))
        core, spellings = graph._spelled
        table = table_of(frame, index=True, spellings=spellings)
        facts = (is_frame, is_frame and counts_rows(frame.index), not graph._is_named)
        found = _native.join_table(core, table, reading, facts)
        found["table"] = table
        tell(reading.what, found)
        rows = cls._of_join(graph, found)
        rows.is_counted = facts[1] and core.first_id() == 0
        if found["id"] is not None:
            ids = column_of(frame, table, found["id"])
            rows._name_by(rows.ids_of_rows() if ids is None else ids)
            rows.id_name = getattr(ids, "name", None) if is_frame else found["id"][1] or None
        return rows, found

    @classmethod
    def of_keys(cls, graph: Graph, keys: list[Any], what: str) -> Rows:
        """For the keys of a dictionary."""
        core, spellings = graph._spelled
        names = [spelled(key, spellings) for key in keys]

        def fetch(start: int, stop: int, _: list[int]) -> list[Any]:
            return [(np.arange(stop - start, dtype=np.int64), names[start:stop])]

        table = _native.Table.of_frame([""], len(keys), True, fetch)
        found = _native.join_table(core, table, Reading(what, id="1"), (True, False, False))
        tell(what, found)
        rows = cls._of_join(graph, found)
        rows._name_by(keys)
        return rows

    @classmethod
    def _of_join(cls, graph: Graph, found: dict[str, Any]) -> Rows:
        nodes = found["nodes"]
        is_in_order = len(nodes) == 0 or np.array_equal(nodes, np.arange(graph.n_nodes))
        return cls(graph, None if is_in_order else nodes, as_integers_if_all_are(found["added"]))

    def _name_by(self, ids: Any) -> None:
        self.row_ids = ids
        if self.nodes is not None and self.added:
            given = listed(ids)
            for row in np.flatnonzero(self.nodes >= self.graph.n_nodes):
                self.added_ids[self.nodes[row] - self.graph.n_nodes] = given[row]

    def ids(self) -> list[Any]:
        """The id of every node, the added ones too."""
        return listed(self.graph._ids) + self.added_ids

    def ids_of_rows(self) -> list[Any]:
        if self.row_ids is not None:
            return listed(self.row_ids)
        ids = [*self.ids(), None]
        return ids[:-1] if self.nodes is None else [ids[node] for node in self.nodes]

    def id_of(self, node: int) -> Any:
        ids = self.graph._ids
        name = ids[node] if node < len(ids) else self.added_ids[node - len(ids)]
        return name.item() if isinstance(name, np.generic) else name

    def nodes_in(self, ids: Any, what: str) -> NDArray[np.intp]:
        """The nodes in a list of ids, in its order, or those that a mask marks."""
        names = listed(plain(ids))
        if len(names) == 0:
            raise ValueError(f"{what} names no node; give some, or leave it out")
        is_numeric_mask = len(names) >= max(self.graph.n_nodes, 3) and set(names) <= {0, 1}
        if isinstance(names[0], bool | np.bool_) or is_numeric_mask:
            mask = np.array(names, bool)
            if is_pandas(ids):
                rows = Rows.of_table(self.graph, ids, Reading(what))[0]
            else:
                rows = Rows.of_array(self.graph, mask, what)
            return np.flatnonzero(rows.in_node_order(mask, 0))
        found = find(self.graph, names)
        added = {name: node for node, name in enumerate(self.added_ids, self.graph.n_nodes)}
        for place in np.flatnonzero(found < 0):
            if (name := names[place]) not in added:
                raise ValueError(f"{what} names the node {name!r}, which the graph does not have")
            found[place] = added[name]
        return found

    def core(self) -> _native.Graph:
        return self.graph._core.padded(self.added) if self.added else self.graph._core

    def named_core(self) -> _native.Graph:
        """The core under the ids, for a job whose errors name a node."""
        if not self.added:
            return self.graph._spelled[0]
        return self.core().renamed([spelled(name) for name in self.ids()])

    def in_node_order(self, values: NDArray[Any], absent: float) -> NDArray[Any]:
        if self.image is not None:
            return self.image[0].rows_of(values)
        if self.nodes is None:
            return values
        # The rows without a node all go to one place after the last.
        shape = (self.graph.n_nodes + self.added + 1, *values.shape[1:])
        ordered = np.full(shape, absent, values.dtype)
        ordered[self.nodes] = values
        return ordered[:-1]

    def in_row_order(self, values: NDArray[Any], outside: Any = None) -> NDArray[Any]:
        """Pixels outside a mask get the value `outside`, or else keep that of the input."""
        if self.image is not None:
            pixels, given = self.image
            return pixels.image_of(values, given if outside is None else outside)
        if self.nodes is None:
            return values
        rows = values[self.nodes]
        if (is_left_out := self.nodes < 0).any():
            rows = rows if rows.dtype.kind in "fiO" else rows.astype(object)
            rows[is_left_out] = {"f": np.nan, "i": -1, "O": None}[rows.dtype.kind]
        return rows

    def check_together(self, other: Rows, names: tuple[str, str]) -> None:
        """Two columns of one table come apart if only one is joined by id."""
        for one, two, (by_id, by_position) in ((self, other, names), (other, self, names[::-1])):
            # Sorting a frame keeps the numbers of its rows, so those still belong together.
            is_bare = two.row_ids is None and not (two.is_counted and one.id_name is None)
            if one.is_reordered and one.has_every_node and is_bare:
                raise ValueError(
                    f"{by_id} is joined by id, and is not in node order, while {by_position} goes "
                    f"by position; give {by_position} an index too: the same one if the two belong "
                    "row by row, or else graph.ids"
                )


def check_first_column(graph: Graph, values: NDArray[Any]) -> None:
    """Ids in the first column of an array would be smoothed, and the rows taken by position."""
    if values.ndim != 2 or values.shape[1] < 2 or len(values) < _LEAST_ROWS_OF_IDS:
        return
    for rows in (_LEAST_ROWS_OF_IDS, None):
        column = values[:rows, 0].astype(np.float64)
        is_whole = (column == np.floor(column)) & (np.abs(column) < 2.0**63)
        if not is_whole.all() or len(np.unique(column)) < len(column):
            return
    nodes = find(graph, column[:1000].astype(np.int64))
    if (nodes >= 0).all() and (np.diff(nodes) < 0).any():
        raise ValueError(
            "column 0 of y looks like the node ids; pass a table with it as index to join the "
            "rows by it, or id='none' to smooth it as a signal"
        )


def find(graph: Graph, names: Any) -> NDArray[np.intp]:
    """The node of each name, or −1."""
    core, spellings = graph._spelled
    return _native.find_nodes(core, [spelled(name, spellings) for name in names])
