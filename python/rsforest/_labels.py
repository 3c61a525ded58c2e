"""Labels as the engine takes them, and the way back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas, plain
from ._forms import Form
from ._graph import Graph
from ._ids import spelled
from ._options import returned
from ._reading import Reading
from ._rows import Rows
from ._tables import computed, is_arrow, is_dask_frame
from ._warnings import tell


class _Usual:
    def __repr__(self) -> str:
        return "the usual marks"


USUAL_MARKS: Any = _Usual()
"""The default of `unlabelled=`."""

_SEVERAL = "give one a node, or if a node has several, score each with propagate(graph, labels)"
_PLAIN = Reading("the labels", "labels")


def _marks(unlabelled: Any) -> list[Any]:
    """The marks that the user has given, or else the most usual one."""
    given = list(unlabelled) if isinstance(unlabelled, list | set) else [unlabelled]
    return [-1] if unlabelled is USUAL_MARKS else [mark for mark in given if _is_present(mark)]


def _is_present(label: Any) -> bool:
    """NaN is not equal to itself, and pandas' NA does not know."""
    return label is not None and isinstance(same := label == label, bool | np.bool_) and bool(same)


def _key(label: Any) -> Any:
    """A list of labels becomes the text that a file would hold."""
    if isinstance(label, list | set | frozenset | np.ndarray):
        return ";".join(map(_text, label))
    return label if _is_present(label) else None


def _text(label: Any) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return spelled(label) if _is_present(label) else ""


def _classes(
    labels: NDArray[Any], unlabelled: Any, nodes: int, keep_case: bool = False
) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """By the rules of a file: the sorted classes, and the place of each label among them, or −1."""
    if labels.dtype.kind == "O":
        seen: dict[Any, int] = {}
        keys = (_key(label) for label in labels.tolist())
        places = np.array([seen.setdefault(key, len(seen)) for key in keys], np.intp)
        distinct = np.fromiter(seen, object, len(seen))
    else:
        distinct, places = np.unique(labels, return_inverse=True)
    tallies = list(zip(map(_text, distinct.tolist()), np.bincount(places).tolist(), strict=True))
    # NumPy turns a list such as ["a", nan] into text.
    marks = None if unlabelled is USUAL_MARKS else ["nan", *map(_text, _marks(unlabelled))]
    found = _native.label_classes(tallies, marks, nodes, keep_case)
    tell("the labels", found)
    try:
        classes, order = np.unique(distinct[found["named_by"]], return_inverse=True)
    except TypeError:
        raise TypeError(
            "the labels cannot be sorted; give all as text or all as numbers, and name any "
            "other mark for no label with unlabelled="
        ) from None
    return classes, np.append(order, -1)[found["of_label"]][places].astype(np.int64)


def is_given(labels: NDArray[Any], unlabelled: Any = -1) -> NDArray[np.bool_]:
    """Which of the labels are neither missing nor such a mark."""
    return _classes(labels, _marks(unlabelled), 0, keep_case=True)[1] >= 0


def _as_array(labels: Any, graph: Graph) -> NDArray[Any]:
    if isinstance(labels, Mapping):
        return np.fromiter(labels.values(), object, len(labels))
    if isinstance(labels, list) and len({len(one) for one in labels if isinstance(one, list)}) > 1:
        return np.fromiter(labels, object, len(labels))
    if isinstance(labels, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(labels), np.array(None), np.asarray(labels))
    elif is_pandas(labels) and not isinstance(getattr(labels, "dtype", np.dtype("O")), np.dtype):
        values = labels.astype(object).to_numpy(na_value=None)
    else:
        values = np.asarray(plain(labels))
    if graph._pixels is not None and values.shape == graph._pixels.shape:
        return values
    if values.shape[1:] not in ((), (1,)) or values.ndim == 0:
        raise ValueError(f"the labels have shape {values.shape}; {_SEVERAL}")
    return values.reshape(len(values))


def _read(graph: Graph, labels: Any, reading: Reading) -> tuple[Form, NDArray[Any]]:
    """The form of the labels, and the label of each row."""
    if is_arrow(labels) or (is_pandas(labels) and labels.ndim == 2):
        rows, found = Rows.of_table(graph, labels, reading)
        (place, name), table = found["columns"][0], found["table"]
        if is_pandas(labels):
            column = labels.iloc[:, place - 1]
            series = column if rows.row_ids is None else column.set_axis(rows.row_ids)
            return Form(rows, frame=series), _as_array(column, graph)
        values = np.array(table.values(table.names.index(name)), object)
        return Form(rows, output=None if rows.row_ids is None else "dictionary"), values
    if reading.id or reading.columns:
        raise ValueError("these labels have no named columns; leave id and label out")
    values = _as_array(labels, graph)
    if isinstance(labels, Mapping):
        return Form(Rows.of_keys(graph, list(labels), "the labels"), output="dictionary"), values
    if is_pandas(labels):
        return Form(Rows.of_table(graph, labels, Reading("the labels"))[0], frame=labels), values
    return Form(Rows.of_array(graph, values, "labels")), values


@dataclass
class Labels:
    form: Form
    classes: NDArray[Any]
    # The position among the classes of each node's label, or −1.
    codes: NDArray[np.int64]
    # What a node without a class gets among numbers.
    mark: float

    @classmethod
    def of(cls, graph: Graph, labels: Any, unlabelled: Any, reading: Reading = _PLAIN) -> Labels:
        form, values = _read(graph, computed(labels), reading)
        form.frame = None if is_dask_frame(labels) and labels.ndim == 1 else form.frame
        rows = form.rows
        values = rows.in_node_order(values, -1) if rows.image else values
        has_node = np.full(len(values), True) if rows.nodes is None else rows.nodes >= 0
        codes = np.full(len(values), -1, dtype=np.int64)
        classes, codes[has_node] = _classes(
            values[has_node], unlabelled, graph.n_nodes, reading.keep_case
        )
        # A Series of the known labels alone asks for those of all nodes.
        form.every_node = form.frame is not None and bool((codes >= 0).all())
        numbers = (mark for mark in _marks(unlabelled) if isinstance(mark, int | float))
        marks = (mark for mark in numbers if mark not in classes.tolist())
        if rows.nodes is not None:
            is_labelled, by_row = codes >= 0, codes
            codes = np.full(graph.n_nodes + rows.added, -1, dtype=np.int64)
            codes[rows.nodes[is_labelled]] = by_row[is_labelled]
            for node in rows.nodes[is_labelled & (codes[rows.nodes] != by_row)]:
                raise ValueError(f"node {rows.id_of(node)!r} has several labels; {_SEVERAL}")
        return cls(form, classes, codes, next(marks, np.nan))

    def results(self, outcome: dict[str, Any], confidence: bool, report: Any) -> Any:
        """The classes, and then any confidence, the matrices that were kept, and any report."""
        codes = outcome["classes"]
        classes = self.classes[codes]
        if (codes < 0).any():
            kind = classes.dtype.kind
            if kind not in "iuf":
                classes = classes.astype(object)
            elif kind == "u" or (kind == "i" and self.mark != -1):
                classes = classes.astype(np.int64 if float(self.mark).is_integer() else np.float64)
            classes[codes < 0] = self.mark if kind in "iuf" else None
        keys = ["confidence"] * bool(confidence) + ["scores", "probabilities", "stderr"]
        extras = [self._give(outcome[key], key, 0) for key in keys if outcome[key] is not None]
        extras += [report | {"classes": self.classes.tolist()}] if report else []
        return returned(self._give(classes, "label"), *((True, extra) for extra in extras))

    def _give(self, values: NDArray[Any], name: str, outside: float | None = None) -> Any:
        form = replace(self.form, shape=values.shape[1:])
        form.names = self.classes.tolist() if form.shape else [name]
        form.every_node |= form.output is not None
        return form.give(values, outside)
