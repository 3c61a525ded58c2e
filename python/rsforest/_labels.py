"""Labels as the engine takes them, and the way back."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import is_pandas, plain
from ._graph import Graph
from ._options import returned
from ._rows import Rows
from ._tables import is_arrow, labels_in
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
    elif labels.dtype.kind == "O" and "-1" in set(labels[given].tolist()):
        warn(
            'the text "-1" is read as a class; pass unlabelled="-1" if it is no label, and '
            "unlabelled=None if it is a class"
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


@dataclass
class Labels:
    original: Any
    rows: Rows
    classes: NDArray[Any]
    # The position among the classes of each node's label, or −1.
    codes: NDArray[np.int64]
    # The id of every node, where only the labelled ones were given and all are to be returned.
    all_ids: list[Any] | None
    # What a node without a class gets among numbers.
    mark: float

    @classmethod
    def of(cls, graph: Graph, labels: Any, unlabelled: Any) -> Labels:
        labels = labels_in(labels) if is_arrow(labels) else labels
        values = _as_array(labels, graph)
        if isinstance(labels, Mapping):
            rows = Rows.by_id(graph, list(labels), "the labels")
        else:
            rows = Rows.of(graph, labels if is_pandas(labels) else values, "labels")
        values = rows.in_node_order(values, -1) if rows.image else values
        given, codes = is_given(values, unlabelled), np.full(len(values), -1, dtype=np.int64)
        if unlabelled is USUAL_MARKS:
            _warn_of_marks(labels, values, given)
        try:
            classes, codes[given] = np.unique(values[given], return_inverse=True)
        except TypeError:
            raise TypeError(
                "the labels cannot be sorted; give all as text or all as numbers, and name any "
                "other mark for no label with unlabelled="
            ) from None
        is_partial = len(values) - rows.added < graph.n_nodes
        all_ids = None
        if isinstance(labels, Mapping) or (is_pandas(labels) and is_partial and given.all()):
            all_ids = rows.ids(list(labels.keys()))
        marks = (mark for mark in _marks(values, unlabelled) if isinstance(mark, int | float))
        codes = codes if rows.image else rows.in_node_order(codes, -1)
        return cls(labels, rows, classes, codes, all_ids, next(marks, np.nan))

    def results(
        self, outcome: dict[str, Any], confidence: bool, scores: bool, stderr: bool, report: bool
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
        extras = (
            (wanted, self._like_labels(outcome[key], 0) if wanted else None)
            for wanted, key in ((confidence, "confidence"), (scores, "scores"), (stderr, "stderr"))
        )
        facts = json.loads(outcome["report"]) | {"classes": self.classes.tolist()}
        return returned(self._like_labels(classes), *extras, (report, facts))

    def _like_labels(self, values: NDArray[Any], outside: float | None = None) -> Any:
        if self.all_ids is None:
            values = self.rows.in_row_order(values, outside)
        elif isinstance(self.original, Mapping):
            return dict(zip(self.all_ids, values.tolist(), strict=True))
        if not is_pandas(self.original):
            return values
        pandas, index = sys.modules["pandas"], self.original.index
        if self.all_ids is not None:
            index = pandas.Index(self.all_ids, name=index.name, tupleize_cols=False)
        if values.ndim == 2:
            return pandas.DataFrame(values, index=index, columns=self.classes)
        return pandas.Series(values, index=index, name=self.original.name)
