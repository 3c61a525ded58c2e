"""`rsforest.classify`"""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._graph import Graph, as_graph, is_pandas
from ._options import Options, completed, number, returned
from ._rows import Rows

if TYPE_CHECKING:
    from typing_extensions import Unpack


def classify(
    graph: Any,
    labels: Any,
    *,
    mu: SupportsFloat | Literal["auto"] | None = None,
    sigma: SupportsFloat | None = None,
    alpha: SupportsFloat | None = None,
    clamp: bool = False,
    precision: Literal["f32", "f64"] = "f64",
    return_confidence: bool = False,
    return_scores: bool = False,
    return_stderr: bool = False,
    return_report: bool = False,
    **options: Unpack[Options],
) -> Any:
    """Gives every node a class, from the labels of a few. A given label never changes.

    Args:
        graph: A `Graph`, or anything that makes one.
        labels: An array in node order, a Series by id, or a dictionary from id to label. −1, NaN,
            None and "" are no label.
        mu: How strongly labels are held: less spreads them further. 1 by default, or "auto".
        sigma: 0, the default, is personalised PageRank, and 0.5 is label spreading.
        alpha: In place of mu, the alpha of scikit-learn and NetworkX. Sigma is then 0.5.
        clamp: In place of all three, hold the labels fixed: harmonic label propagation.
        precision: That of a run by budget.
        return_confidence: Also return each chosen class's share of its node's scores.
        return_scores: Also return the scores, with one column for each class in sorted order.
        return_stderr: Also return the Monte Carlo standard error of every score.
        return_report: Also return what was done, as a dictionary.
        **options: `forests=N` for a budget, or `tol=E` for an accuracy; by default it works until
            the classes have settled. Also `seed`, `threads` and the rest of `Options`.

    Returns:
        The classes, as an array for an array, a Series for a Series, and a dictionary of all nodes
        for a dictionary. A node with no path to a label gets −1 in an array of numbers, and
        otherwise None. With any `return_` argument, a tuple of that and those extras, in the order
        above.

    >>> classify([(0, 1), (1, 2), (2, 3), (4, 5)], {0: "left", 3: "right"})
    {0: 'left', 1: 'left', 2: 'right', 3: 'right', 4: None, 5: None}
    """
    given = Labels.of(as_graph(graph), labels)
    model = hold(mu, sigma, alpha, clamp, precision, return_scores)
    outcome = _native.classify(
        given.rows.core(), given.codes, model, completed(options, return_stderr), None, None
    )
    return given.results(outcome, return_confidence, return_scores, return_stderr, return_report)


def hold(
    mu: SupportsFloat | str | None,
    sigma: SupportsFloat | None,
    alpha: SupportsFloat | None,
    clamp: bool,
    precision: str,
    scores: bool,
) -> dict[str, Any]:
    """How the labels are held, in the form that the native module takes."""
    if (mu is not None) + (alpha is not None) + bool(clamp) > 1 or (clamp and sigma is not None):
        raise ValueError("give only one of mu, alpha and clamp; sigma goes with the first two")
    if isinstance(mu, str) and mu != "auto":
        raise ValueError(f"mu is {mu!r}; give a number, or 'auto'")
    numbers = {"mu": None if mu == "auto" else mu, "sigma": sigma, "alpha": alpha}
    return {
        **{name: number(name, value) for name, value in numbers.items()},
        "auto": mu == "auto",
        "clamp": bool(clamp),
        "precision": precision,
        "scores": bool(scores),
    }


def is_given(labels: NDArray[Any]) -> NDArray[np.bool_]:
    """Which of the labels are not a mark for no label."""
    if labels.dtype.kind in "biuf":
        given: NDArray[np.bool_] = (labels == labels) & (labels != -1)
        return given
    # NumPy turns a list such as ["a", -1] into text.
    marks = {None, -1, "", b""} | (set() if labels.dtype.kind == "O" else {"-1", "-1.0", "nan"})
    # NaN is not equal to itself, and pandas' NA does not know.
    known = (
        isinstance(same := label == label, bool | np.bool_) and same and label not in marks
        for label in labels.tolist()
    )
    return np.fromiter(known, bool, len(labels))


@dataclass
class Labels:
    """Labels as the engine takes them, and the way back."""

    original: Any
    rows: Rows
    classes: NDArray[Any]
    # The position among the classes of each node's label, or −1.
    codes: NDArray[np.int64]
    # The ids in a dictionary that are no nodes of the graph.
    strangers: list[Any]

    @classmethod
    def of(cls, graph: Graph, labels: Any) -> Labels:
        strangers = []
        if isinstance(labels, Mapping):
            values = np.fromiter(labels.values(), object, len(labels))
            rows = Rows.by_id(graph, list(labels), "the labels")
            if rows.nodes is not None:
                strangers = [
                    name
                    for name, node in zip(labels, rows.nodes, strict=True)
                    if node >= graph.n_nodes
                ]
        else:
            is_plain = not is_pandas(labels) or isinstance(
                getattr(labels, "dtype", np.dtype("O")), np.dtype
            )
            values = (
                np.asarray(labels) if is_plain else labels.astype(object).to_numpy(na_value=None)
            )
            if isinstance(labels, np.ma.MaskedArray):
                values = np.where(np.ma.getmaskarray(labels), np.array(None), values)
            if values.ndim != 1:
                raise ValueError(f"the labels have shape {values.shape}; give one a node")
            rows = Rows.of(graph, labels if is_pandas(labels) else values, "labels")
        given, codes = is_given(values), np.full(len(values), -1, dtype=np.int64)
        try:
            classes, codes[given] = np.unique(values[given], return_inverse=True)
        except TypeError:
            raise TypeError(
                "the labels cannot be sorted; give all as text or all as numbers"
            ) from None
        return cls(labels, rows, classes, rows.in_node_order(codes, -1), strangers)

    def results(
        self, outcome: dict[str, Any], confidence: bool, scores: bool, stderr: bool, report: bool
    ) -> Any:
        codes = outcome["classes"]
        classes = self.classes[codes]
        if (codes < 0).any():
            is_numeric = classes.dtype.kind in "iuf"
            classes = classes.astype(
                object
                if not is_numeric
                else np.int64
                if classes.dtype.kind == "u"
                else classes.dtype
            )
            classes[codes < 0] = -1 if is_numeric else None
        extras = (
            (wanted, self._like_labels(outcome[key]) if wanted else None)
            for wanted, key in ((confidence, "confidence"), (scores, "scores"), (stderr, "stderr"))
        )
        facts = json.loads(outcome["report"]) | {"classes": self.classes.tolist()}
        return returned(self._like_labels(classes), *extras, (report, facts))

    def _like_labels(self, values: NDArray[Any]) -> Any:
        if isinstance(self.original, Mapping):
            ids = self.rows.graph.ids
            names = [*(ids.tolist() if isinstance(ids, np.ndarray) else ids), *self.strangers]
            return dict(zip(names, values.tolist(), strict=True))
        values = self.rows.in_row_order(values)
        if not is_pandas(self.original):
            return values
        pandas, index = sys.modules["pandas"], self.original.index
        if values.ndim == 2:
            return pandas.DataFrame(values, index=index, columns=self.classes)
        return pandas.Series(values, index=index, name=self.original.name)
