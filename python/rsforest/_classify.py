"""`rsforest.classify`"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import numpy as np

from . import _native
from ._arrays import is_pandas
from ._columns import Columns
from ._forms import Output
from ._graph import Graph, as_graph
from ._ids import spelled
from ._labels import USUAL_MARKS, Labels, is_given
from ._options import Keywords, Options, keywords, report_of
from ._reading import Reading
from ._rows import Rows
from ._tables import computed, is_table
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
    predictions: Any = None,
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
    rows: Any = None,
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
        features: One row a node, as for `smooth`, dense or sparse. A linear model gives every node
            a class, from a blend of its features with those around it, from separate hops, or
            without the graph, as held-out labels choose. A mu, alpha or sigma asks for the blend.
        predictions: In place of features, any model's probabilities or logits, with one column for
            each class, by name or in sorted order. They are improved by Correct and Smooth.
        mu: How strongly labels are held: less spreads them further. 1 by default, or "auto".
        sigma: 0, the default, is personalised PageRank, and 0.5 is label spreading.
        alpha: In place of mu, the alpha of scikit-learn and NetworkX, or "auto". Sigma is then
            0.5.
        clamp: In place of all three, hold the labels fixed: harmonic label propagation.
        balance: Scale each class's scores to its share of the labels, so that no class takes
            nearly all nodes. That is the default with `clamp`.
        validation: Labelled nodes that serve only to choose mu or a model and to calibrate the
            probabilities: their ids, a boolean mask, or labels of their own in any form above.
            Without it, folds of the labels serve.
        unlabelled: The other mark for no label, or a list of them: by default the usual ones,
            such as −1 and "?". With None there is no other, and −1 is a class.
        return_confidence: Also return each chosen class's share of its node's scores, or its
            probability if those are wanted too.
        return_scores: Also return the scores, with one column for each class in sorted order.
            With features they can be negative.
        return_probabilities: Also return calibrated probabilities, in the shape of the scores.
        return_stderr: As for `smooth`, of the scores. So are `return_report`, `rows` and `id`.
        label: The column of a table that holds the labels. By default it is detected.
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
    if features is not None and predictions is not None:
        raise ValueError("give features or predictions, not both")
    inputs = predictions if features is None else features
    graph = as_graph(graph, uses_loops=inputs is not None)
    reading = Reading.of(options, "labels", what="the labels", id=id, columns=label)
    given = Labels.of(graph, labels, unlabelled, reading)
    given.form.ask_for(output, rows)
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
    matrix = None
    if inputs is not None:
        noun = "features" if predictions is None else "predictions"
        matrix, names = _inputs(given.form.rows, inputs, reading, noun)
        job |= {"are_predictions": features is None, "column_names": names}
    outcome = ENGINE.get()(given.form.rows.core(), given.codes, matrix, job, None)
    report = report_of(outcome)
    return given.results(outcome, return_confidence, report if return_report else None)


def spread(graph: Graph, codes: Any, mark: int, job: Keywords) -> Any:
    """`classify` with its report, for other libraries' stand-ins. It does not balance or warn."""
    given = Labels.of(graph, codes, mark)
    core = given.form.rows.core()
    outcome = _native.classify(core, given.codes, None, job | {"balance": False}, None)
    return given.results(outcome, False, outcome["report"])


def _validation(given: Labels, validation: Any, unlabelled: Any) -> list[tuple[int, int]]:
    """The node and the class of each label of the validation set."""
    rows, nodes = given.form.rows, given.form.rows.graph.n_nodes
    is_named = isinstance(validation, Mapping) or is_table(validation)
    if is_pandas(validation) and validation.ndim == 1:
        is_boolean = validation.dtype.kind == "b" and given.classes.dtype != bool
        is_mask = is_boolean or (len(validation) >= nodes and validation.isin([0, 1]).all())
        # Labels would repeat.
        is_named = not (is_mask or (validation.is_unique and len(validation) > len(given.classes)))
    values = np.array([] if is_named else list(validation))
    is_full = len(values) == nodes and values.dtype != bool
    if is_named or (is_full and not is_given(values, unlabelled).all()):
        held, place = Labels.of(rows.graph, validation, unlabelled), given.classes.tolist()
        classes = [place.index(name) if name in place else -1 for name in held.classes.tolist()]
        labelled = np.flatnonzero(held.codes[:nodes] >= 0).tolist()
        return [(node, code) for node in labelled if (code := classes[held.codes[node]]) >= 0]
    found = rows.nodes_in(validation, "validation")
    if (lacks := given.codes[found] < 0).any():
        name = rows.id_of(found[lacks.argmax()])
        raise ValueError(
            f"validation names the node {name!r}, which has no label; give its label among the "
            "others, or pass a dictionary from id to label"
        )
    return list(zip(found.tolist(), given.codes[found].tolist(), strict=True))


def _inputs(labelled: Rows, features: Any, reading: Reading, noun: str) -> tuple[Any, Any]:
    """The features or predictions of the nodes that the labels know, and any column names."""
    what = f"the matrix of {noun}"
    is_joined = is_table(features := computed(features))
    is_grown = is_joined and labelled.added
    known = Graph._of(labelled.core(), labelled.ids()) if is_grown else labelled.graph
    reading = reading.for_other(what, "features")._replace(takes_half=True)
    columns = Columns.of(known, features, reading)
    rows, names = columns.rows, columns.names and [spelled(name) for name in columns.names]
    labelled.check_together(rows, ("the table of labels", what))
    if not is_joined:
        if rows.added != labelled.added or (labelled.added and labelled.row_ids is not None):
            raise ValueError(
                f"the labels and the {noun} differ in their nodes outside the graph; give both as "
                f"arrays with the same rows, or the {noun} as a DataFrame by id"
            )
        return columns.matrix, names
    if rows.nodes is not None and (absent := len(columns.matrix) - (rows.nodes >= 0).sum()) > 0:
        warn(f"{absent:,} node(s) have no {noun}, and only those around them")
    return columns.matrix[: known.n_nodes], names
