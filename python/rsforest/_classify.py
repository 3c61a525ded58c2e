"""`rsforest.classify`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

from . import _native
from ._columns import Columns
from ._graph import Graph, as_graph
from ._labels import USUAL_MARKS, Labels
from ._options import Options, completed, number
from ._results import Output, check_output
from ._tables import computed, is_table
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack


def classify(
    graph: Any,
    labels: Any,
    *,
    features: Any = None,
    mu: SupportsFloat | Literal["auto"] | None = None,
    sigma: SupportsFloat | None = None,
    alpha: SupportsFloat | None = None,
    clamp: bool = False,
    unlabelled: Any = USUAL_MARKS,
    precision: Literal["f32", "f64"] = "f64",
    return_confidence: bool = False,
    return_scores: bool = False,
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
        alpha: In place of mu, the alpha of scikit-learn and NetworkX. Sigma is then 0.5.
        clamp: In place of all three, hold the labels fixed: harmonic label propagation.
        unlabelled: The other mark for no label, or a list of them: by default −1 and "". With
            None there is no other, and −1 is a class.
        precision: That of a run by budget.
        return_confidence: Also return each chosen class's share of its node's scores.
        return_scores: Also return the scores, with one column for each class in sorted order.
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
    given = Labels.of(graph, labels, unlabelled, id=id, label=label)
    settings = completed(options, return_stderr)
    model, core = hold(mu, sigma, alpha, clamp, precision, return_scores), given.rows.core()
    if features is None:
        outcome = _native.classify(core, given.codes, model, settings, None, None)
    else:
        matrix = _features(given, features)
        outcome = _native.classify_with_features(core, given.codes, matrix, model, settings)
    wanted = (return_confidence, return_scores, return_stderr, return_report)
    return given.results(outcome, *wanted, output)


def _features(given: Labels, features: Any) -> Any:
    """The features of the graph's nodes, and of those that only the labels name."""
    own, what = given.rows, "the matrix of features"
    is_joined = is_table(features := computed(features))
    known = Graph._of(own.core(), own.ids()) if is_joined and own.added else own.graph
    columns = Columns.of(known, features, what, "features")
    rows = columns.rows
    own.warn_if_apart(rows, ("the table of labels", what))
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
