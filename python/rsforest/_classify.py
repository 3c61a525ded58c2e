"""`rsforest.classify`"""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import numpy as np

from . import _native
from ._arrays import is_pandas
from ._columns import Columns
from ._graph import Graph, as_graph
from ._labels import USUAL_MARKS, Labels, is_given
from ._options import Keywords, Options, keywords, report_of
from ._reading import Reading
from ._results import Output, check_output
from ._rows import Rows, find
from ._tables import computed, counts_rows, is_table
from ._warnings import reporting, warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

ENGINE = ContextVar[Callable[..., Any]]("engine", default=_native.classify)
"""What runs a classification whose inputs have been read. A cluster puts its own here."""


@reporting
def classify(
    graph: Any,
    labels: Any,
    *,
    features: Any = None,
    mu: SupportsFloat | Literal["auto"] | None = None,
    sigma: SupportsFloat | None = None,
    alpha: SupportsFloat | Literal["auto"] | None = None,
    clamp: bool = False,
    balance: bool | None = None,
    validation: Any = None,
    unlabelled: Any = USUAL_MARKS,
    return_confidence: bool = False,
    return_scores: bool = False,
    return_probabilities: bool = False,
    return_stderr: bool = False,
    return_report: bool = False,
    id: str | None = None,
    label: str | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """Gives every node a class, from the labels of a few. A given label never changes.

    Args:
        graph: A `Graph`, or anything that makes one.
        labels: An array in node order or an image; a Series by id; a dictionary from id to label;
            or a table of the two. NaN, None, masked values and text such as "NA" are no label.
        features: One row a node, as for `smooth`, dense or sparse. They are propagated, with an
            alpha of 0.9 and a sigma of 0.5 by default, and a linear model on them gives every node
            a class.
        mu: How strongly labels are held: less spreads them further. 1 by default, or "auto".
        sigma: 0, the default, is personalised PageRank, and 0.5 is label spreading.
        alpha: In place of mu, the alpha of scikit-learn and NetworkX, or "auto". Sigma is then
            0.5.
        clamp: In place of all three, hold the labels fixed: harmonic label propagation.
        balance: Scale each class's scores to its share of the labels, so that no class takes
            nearly all nodes. That is the default with `clamp`.
        validation: Labelled nodes that serve only to choose mu or alpha and to calibrate the
            probabilities: their ids, a boolean mask, or labels of their own in any form above.
            Without it, folds of the labels serve.
        unlabelled: The other mark for no label, or a list of them: by default the usual ones,
            such as −1 and "?". With None there is no other, and −1 is a class.
        return_confidence: Also return each chosen class's share of its node's scores, or its
            probability if those are wanted too.
        return_scores: Also return the scores, with one column for each class in sorted order.
            With features they can be negative.
        return_probabilities: Also return calibrated probabilities, in the shape of the scores.
        return_stderr: Also return the Monte Carlo standard error of every score.
        return_report: Also return what was done, as a dictionary.
        id: The column of a table that holds the ids. By default it is detected.
        label: The column that holds the labels, likewise.
        output: "pandas", "polars" or "arrow" for tables that carry the ids of all nodes.
        **options: `forests=N` for a budget, or `tol=E` for an accuracy; by default it works until
            the classes have settled. Also `seed`, `threads` and the rest of `Options`.

    Returns:
        The classes, as an array for an array, a Series for a Series, and a dictionary for a
        dictionary. A dictionary, or a Series with no unlabelled row, gives every node. A node with
        no path to a label gets the mark for no label among numbers, and otherwise None. With any
        `return_` argument, a tuple of that and those extras, in the order above.

    >>> classify([(0, 1), (1, 2), (2, 3), (4, 5)], {0: "left", 3: "right"})
    {0: 'left', 1: 'left', 2: 'right', 3: 'right', 4: None, 5: None}
    """
    graph = as_graph(graph, uses_loops=features is not None)
    check_output(output)
    reading = Reading.of(options, "labels", what="the labels", id=id, columns=label)
    given = Labels.of(graph, labels, unlabelled, reading)
    job = keywords(
        options,
        mu=mu,
        sigma=sigma,
        alpha=alpha,
        clamp=clamp,
        balance=balance,
        scores=return_scores,
        probabilities=return_probabilities,
        standard_errors=return_stderr,
        validation=None if validation is None else _validation(given, validation, unlabelled),
        names=[str(name) for name in given.classes.tolist()],
    )
    matrix = None if features is None else _features(given, features, reading)
    outcome = ENGINE.get()(given.rows.core(), given.codes, matrix, job, None)
    report = report_of(outcome)
    return given.results(outcome, return_confidence, report if return_report else None, output)


def spread(graph: Graph, codes: Any, mark: int, job: Keywords) -> Any:
    """`classify` with its report, for other libraries' stand-ins. It does not balance or warn."""
    given = Labels.of(graph, codes, mark)
    outcome = _native.classify(given.rows.core(), given.codes, None, job | {"balance": False}, None)
    return given.results(outcome, False, json.loads(outcome["report"]))


def _validation(given: Labels, validation: Any, unlabelled: Any) -> list[tuple[int, int]]:
    """The node and the class of each label of the validation set."""
    graph, nodes = given.rows.graph, given.rows.graph.n_nodes
    is_named = isinstance(validation, Mapping) or is_table(validation)
    if is_pandas(validation) and validation.ndim == 1 and counts_rows(validation.index):
        # Labels would repeat.
        is_named = not (validation.is_unique and len(validation) > len(given.classes))
    values = np.array([] if is_named else list(validation))
    if values.dtype == bool:
        found = np.flatnonzero(Rows.of_array(graph, values, "validation").in_node_order(values, 0))
    elif is_named or (len(values) == nodes and not is_given(values, unlabelled).all()):
        own, place = Labels.of(graph, validation, unlabelled), given.classes.tolist()
        classes = [place.index(name) if name in place else -1 for name in own.classes.tolist()]
        labelled = np.flatnonzero(own.codes[:nodes] >= 0).tolist()
        return [(node, code) for node in labelled if (code := classes[own.codes[node]]) >= 0]
    else:
        found = find(graph, list(validation))
        added = {name: nodes + place for place, name in enumerate(given.rows.added_ids)}
        found[found < 0] = [added.get(name, -1) for name in values[found < 0].tolist()]
    if len(found) == 0:
        raise ValueError("validation names no node; give some, or leave it out")
    if (lacks := (found < 0) | (given.codes[found] < 0)).any():
        first = lacks.argmax()
        name = given.rows.id_of(found[first]) if found[first] >= 0 else values.tolist()[first]
        raise ValueError(
            f"validation names the node {name!r}, which has no label; give its label among the "
            "others, or pass a dictionary from id to label"
        )
    return list(zip(found.tolist(), given.codes[found].tolist(), strict=True))


def _features(given: Labels, features: Any, reading: Reading) -> Any:
    """The features of the graph's nodes, and of those that only the labels name."""
    own, what = given.rows, "the matrix of features"
    is_joined = is_table(features := computed(features))
    known = Graph._of(own.core(), own.ids()) if is_joined and own.added else own.graph
    columns = Columns.of(known, features, reading.for_other(what, "features"))
    rows = columns.rows
    own.check_together(rows, ("the table of labels", what))
    if not is_joined:
        if rows.added != own.added or (own.added and own.row_ids is not None):
            raise ValueError(
                "the labels and the features differ in their nodes outside the graph; give both as "
                "arrays with the same rows, or the features as a DataFrame by id"
            )
        return columns.matrix
    if rows.nodes is not None and (absent := len(columns.matrix) - (rows.nodes >= 0).sum()) > 0:
        warn(f"{absent:,} node(s) have no features, and only those around them")
    return columns.matrix[: known.n_nodes]
