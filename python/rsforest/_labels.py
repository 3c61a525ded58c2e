"""Labels as the engine takes them, and the way back."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import is_pandas, plain
from ._graph import Graph
from ._options import returned
from ._results import Output, node_index, with_ids
from ._rows import Rows
from ._tables import computed, is_arrow, is_dask_frame
from ._warnings import warn


class _Usual:
    def __repr__(self) -> str:
        return '[-1, ""]'


USUAL_MARKS: Any = _Usual()
"""The default of `unlabelled=`. Only the default is warned about."""


def _marks(labels: NDArray[Any], unlabelled: Any) -> list[Any]:
    """The values that stand for no label, beside the missing ones."""
    is_usual = unlabelled is USUAL_MARKS
    given = list(unlabelled) if isinstance(unlabelled, list | set) else [unlabelled]
    marks = [-1, "", b""] if is_usual else [mark for mark in given if _is_present(mark)]
    if labels.dtype.kind in "US":
        # NumPy turns a list such as ["a", -1, nan] into text.
        marks += ["nan", "-1.0"] if is_usual else ["nan"]
        return [*marks, *(str(mark) for mark in marks if not isinstance(mark, bytes))]
    return marks


def _is_present(label: Any) -> bool:
    """NaN is not equal to itself, and pandas' NA does not know."""
    return label is not None and isinstance(same := label == label, bool | np.bool_) and bool(same)


def is_given(labels: NDArray[Any], unlabelled: Any = USUAL_MARKS) -> NDArray[np.bool_]:
    """Which of the labels are not a mark for no label."""
    marks = _marks(labels, unlabelled)
    if labels.dtype.kind in "biuf":
        numbers = [mark for mark in marks if not isinstance(mark, str | bytes)]
        given: NDArray[np.bool_] = (labels == labels) & ~np.isin(labels, numbers)
        return given
    known = set(marks)
    flags = (_is_present(label) and label not in known for label in labels.tolist())
    return np.fromiter(flags, bool, len(labels))


def is_minus_one_a_class(labels: NDArray[Any], given: NDArray[np.bool_]) -> bool:
    """Whether −1 is more likely the second of two classes than the mark for no label."""
    classes, others = labels[given], labels[~given]
    minus_ones = np.count_nonzero(is_given(others, ["", b""]))
    if minus_ones == 0 or len(classes) == 0:
        return False
    ones, zeros = (
        len(classes) - np.count_nonzero(is_given(classes, [value, f"+{value}", f"{value}.0"]))
        for value in (1, 0)
    )
    # With classes 0 and 1, most nodes are −1. With classes ±1, most are 0, missing or absent.
    has_other_mark = zeros == 0 or zeros > minus_ones + ones or minus_ones < len(others)
    return bool(ones > 0 and ones + zeros == len(classes) and has_other_mark)


def _warn_of_marks(original: Any, labels: NDArray[Any], given: NDArray[np.bool_]) -> None:
    if is_minus_one_a_class(labels, given):
        warn(
            "-1 is read as no label, but the labels look like the classes +1 and -1; if they "
            "are, name the mark for no label, as in unlabelled=0 or unlabelled=None"
        )
    elif labels.dtype.kind == "U" and "-1" in (original if isinstance(original, list) else labels):
        warn(
            'the text "-1" is read as no label; pass unlabelled="-1" if it is none, and '
            "unlabelled=None if it is a class"
        )


def _as_array(labels: Any, graph: Graph) -> NDArray[Any]:
    if isinstance(labels, Mapping):
        return np.fromiter(labels.values(), object, len(labels))
    if isinstance(labels, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(labels), np.array(None), np.asarray(labels))
    elif is_pandas(labels) and not isinstance(getattr(labels, "dtype", np.dtype("O")), np.dtype):
        values = labels.astype(object).to_numpy(na_value=None)
    else:
        values = np.asarray(plain(labels))
    if values.ndim != 1 and (graph._pixels is None or values.shape != graph._pixels.shape):
        raise ValueError(f"the labels have shape {values.shape}; give one a node")
    return values


def _read(
    graph: Graph, labels: Any, named: dict[str, str | None]
) -> tuple[Rows, Any, NDArray[Any]]:
    """How the rows are joined, the object whose form the result takes, and each row's label."""
    if is_arrow(labels) or (is_pandas(labels) and labels.ndim == 2):
        rows, found = Rows.of_table(graph, labels, "the labels", "labels", **named)
        (place, name), table = found["columns"][0], found["table"]
        if is_pandas(labels):
            column = labels.iloc[:, place - 1]
            form = column if rows.row_ids is None else column.set_axis(rows.row_ids)
            return rows, form, _as_array(column, graph)
        values = np.array(table.values(table.names.index(name)), object)
        return rows, values if rows.row_ids is None else {}, values
    if any(named.values()):
        raise ValueError("these labels have no named columns; leave id and label out")
    values = _as_array(labels, graph)
    if isinstance(labels, Mapping):
        return Rows.of_keys(graph, list(labels), "the labels"), labels, values
    if is_pandas(labels):
        return Rows.of_table(graph, labels, "the labels")[0], labels, values
    return Rows.of_array(graph, values, "labels"), labels, values


def _merged(classes: NDArray[Any], has_marks: bool) -> tuple[NDArray[Any], NDArray[np.int64]]:
    """Text by the rules of a file: the classes, and the place of each text among them, or −1."""
    names, places = classes.tolist(), np.arange(len(classes))
    if not all(isinstance(name, str) for name in names):
        return classes, places
    meanings, first = _native.label_classes(names, has_marks), dict[str, int]()
    for place in sorted(places, key=lambda place: len(names[place])):
        meaning, is_doubtful = meanings[place]
        places[place] = -1 if meaning is None else first.setdefault(meaning, int(place))
        if is_doubtful:
            warn(
                f'the text "{names[place]}" is read as a class; pass unlabelled="{names[place]}" '
                "if it is no label, and unlabelled=None if it is a class"
            )
    kept = np.unique(places[places >= 0])
    return classes[kept], np.where(places < 0, -1, np.searchsorted(kept, places))


@dataclass
class Labels:
    # The object whose form the result takes.
    original: Any
    rows: Rows
    classes: NDArray[Any]
    # The position among the classes of each node's label, or −1.
    codes: NDArray[np.int64]
    # Whether only the labelled nodes were given, and all are to be returned.
    is_extended: bool
    # What a node without a class gets among numbers.
    mark: float

    @classmethod
    def of(cls, graph: Graph, labels: Any, unlabelled: Any, **named: str | None) -> Labels:
        rows, form, values = _read(graph, computed(labels), named)
        form = values if is_dask_frame(labels) and labels.ndim == 1 else form
        values = rows.in_node_order(values, -1) if rows.image else values
        given, codes = is_given(values, unlabelled), np.full(len(values), -1, dtype=np.int64)
        if rows.nodes is not None:
            given &= rows.nodes >= 0
        if unlabelled is USUAL_MARKS:
            _warn_of_marks(labels, values, given)
        try:
            classes, places = np.unique(values[given], return_inverse=True)
        except TypeError:
            raise TypeError(
                "the labels cannot be sorted; give all as text or all as numbers, and name any "
                "other mark for no label with unlabelled="
            ) from None
        classes, merged = _merged(classes, unlabelled is USUAL_MARKS)
        codes[given] = merged[places]
        is_partial = is_pandas(form) and not rows.has_every_node and bool(given.all())
        marks = (mark for mark in _marks(values, unlabelled) if isinstance(mark, int | float))
        if rows.nodes is not None:
            is_labelled, by_row = codes >= 0, codes
            codes = np.full(graph.n_nodes + rows.added, -1, dtype=np.int64)
            codes[rows.nodes[is_labelled]] = by_row[is_labelled]
        is_extended = isinstance(form, Mapping) or is_partial
        return cls(form, rows, classes, codes, is_extended, next(marks, np.nan))

    def results(
        self,
        outcome: dict[str, Any],
        confidence: bool,
        scores: bool,
        stderr: bool,
        report: bool,
        output: Output = None,
    ) -> Any:
        codes = outcome["classes"]
        classes = self.classes[codes]
        if (codes < 0).any():
            kind = classes.dtype.kind
            if kind not in "iuf":
                classes = classes.astype(object)
            elif kind == "u" or (kind == "i" and self.mark != -1):
                classes = classes.astype(np.int64 if float(self.mark).is_integer() else np.float64)
            classes[codes < 0] = self.mark if kind in "iuf" else None
        keys = {"confidence": confidence, "scores": scores}
        keys |= {"probabilities": outcome["probabilities"] is not None, "stderr": stderr}
        extras = (
            (wanted, self._like_labels(outcome[key], key, output, 0) if wanted else None)
            for key, wanted in keys.items()
        )
        facts = json.loads(outcome["report"]) | {"classes": self.classes.tolist()}
        return returned(self._like_labels(classes, "label", output), *extras, (report, facts))

    def _like_labels(
        self, values: NDArray[Any], name: str, output: Output, outside: float | None = None
    ) -> Any:
        if output is not None:
            names = self.classes.tolist() if values.ndim == 2 else [name]
            return with_ids(self.rows, values, names, output, True)
        if not self.is_extended:
            values = self.rows.in_row_order(values, outside)
        elif isinstance(self.original, Mapping):
            return dict(zip(self.rows.ids(), values.tolist(), strict=True))
        if not is_pandas(self.original):
            return values
        pandas, index = sys.modules["pandas"], self.original.index
        if self.is_extended:
            index = node_index(self.rows.ids(), index.name)
        if values.ndim == 2:
            return pandas.DataFrame(values, index=index, columns=self.classes)
        return pandas.Series(values, index=index, name=self.original.name)
