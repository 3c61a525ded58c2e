"""`rsforest.smooth`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, SupportsIndex, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import real
from ._columns import Columns
from ._forms import Output, warn_of_node_order
from ._graph import as_graph
from ._options import Keywords, Options, keywords, report_of, returned, whole
from ._reading import Reading
from ._rows import Rows
from ._series import TimeWeight, reading_of, timing
from ._tables import computed, is_table
from ._warnings import reporting

if TYPE_CHECKING:
    from typing_extensions import Unpack

Q: TypeAlias = float | Literal["auto"] | ArrayLike | None


@reporting
def smooth(
    graph: Any,
    y: Any,
    q: Q = None,
    *,
    clamp: bool = False,
    noise_sd: float | None = None,
    time_weight: TimeWeight = None,
    times: Any = None,
    time: str | list[str] | None = None,
    time_format: str | None = None,
    return_stderr: bool = False,
    return_report: bool = False,
    top: SupportsIndex | None = None,
    rows: Any = None,
    x0: Any = None,
    id: str | None = None,
    values: str | list[str] | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """Turns each column y into the z that minimises Σ q_i (z_i − y_i)² + Σ w_ij (z_i − z_j)².

    Args:
        graph: A `Graph`, or anything that makes one.
        y: One row a node. An array or a sparse matrix follows node order. A table of pandas,
            Polars, Arrow or Dask is joined by its column of ids, or by its index. For the graph of
            an image, it may be an image. A NaN, or a node without a row, is filled from the graph.
        q: A number, of which less smooths more; one number for each node or each value, of which 0
            makes a gap; or "auto" to choose it.
        clamp: In place of q: keep the known values, and only fill the gaps.
        noise_sd: The standard deviation of the noise, if it is known, for q="auto".
        time_weight: Take the columns as consecutive times, joined by edges of this weight, or of
            one that is chosen for "auto". y may then also be a long table of time, node and value,
            or a DataFrame with one row for each time.
        times: The time of each column, for uneven steps. By default they come from their names.
        time: The column of a table that holds the times, or those of their parts, such as
            ["year", "week"]. By default they are detected.
        time_format: How the times are written, such as "%d/%m/%Y"; or "number"; or "none" for
            even steps.
        return_stderr: Also return the Monte Carlo standard error of every value.
        return_report: Also return what was done and how right it is, as a dictionary.
        top: Keep only so many of each column's largest values, in a SciPy `csc_array`.
        rows: Give only the rows of these nodes: their ids in the wanted order, or a boolean mask.
        x0: A first guess in the form of y, such as an earlier result. A close one saves iterations.
        id: The column of a table that holds the ids, or "none". By default it is detected.
        values: The columns of a table to smooth. By default, all that hold numbers.
        output: "pandas", "polars" or "arrow" for a table that carries the ids, whatever y is.
        **options: `forests=N` for a budget, or `tol=E` for an error of at most E times each
            column's variation, 1e-2 by default; also the rest of `Options`.

    Returns:
        The result, in the shape and type of y: in float32 for float32, unless an offset swamps its
        variation, and otherwise in float64.
        A sparse matrix, or a table of Polars, Arrow or Dask, gives an array with its rows. With any
        `return_` argument, a tuple of it and those extras, in the order above.

    Raises:
        ValueError: For bad input.
        ConvergenceError: If the tolerance is out of reach, or not reached within `max_iter`.
        RuntimeError: If sampling would not finish.

    >>> x, report = smooth([(0, 1)], [3.0, 0.0], q=1, forests=10_000, return_report=True)
    >>> x.round(1), report["unbiased"]
    (array([2., 1.]), True)
    """
    said = {"id": id, "columns": values, "time": time, "time_format": time_format}
    reading = reading_of(options, time_weight, times, **said)
    given = Columns.of(as_graph(graph), y, reading)
    given.ask_for(output, rows)
    job = keywords(
        options,
        **strength(given.rows, q, clamp, reading=reading)[0],
        **timing(given, time_weight, times, time_format),
        noise_sd=noise_sd,
        standard_errors=return_stderr,
        x0=first_guess(given, x0, id),
    )
    return solved(given, job, top, return_report)


def solved(given: Columns, job: Keywords, top: Any, return_report: bool) -> Any:
    """Runs a smoothing or a propagation, and returns what the caller has asked for."""
    rows = given.rows
    if top is None:
        return results(given, _native.smooth(rows.core(), given.matrix, job), return_report)
    if job.get("standard_errors") or given.picked is not None:
        raise ValueError("top gives no standard errors and no chosen rows; leave one out")
    count = whole("top", top, 1)
    outcome = _native.largest(rows.core(), given.matrix, job, count, rows.ranked_nodes)
    if given.output is None and (rows.is_reordered or given.is_sets):
        warn_of_node_order(rows, rows.is_reordered and rows.has_every_node)
    kept = given.ranking(outcome) if given.output else sparse_result(outcome, rows)
    return returned(kept, (return_report, report_of(outcome)))


def first_guess(given: Columns, x0: Any, id: str | None) -> NDArray[np.float64] | None:
    """x0 with the rows and columns that the engine gets for y. NaN is no guess."""
    if x0 is None:
        return None
    graph, reading = given.rows.graph, Reading("x0", "guess", id if is_table(x0) else "none")
    guess = Columns.of(graph._with_stated_order(), x0, reading)
    values = guess.dense()[: graph.n_nodes].astype(np.float64)
    if given.names and guess.names and set(given.names) <= set(guess.names):
        values = values[:, [guess.names.index(name) for name in given.names]]
    return np.pad(values, ((0, given.rows.added), (0, 0)), constant_values=np.nan)


def results(given: Columns, outcome: dict[str, Any], return_report: bool) -> Any:
    """The values in the form of y, and the standard errors and the report if they are wanted."""
    values = given.give(outcome["values"])
    stderr = None if outcome["stderr"] is None else given.give(outcome["stderr"], 0)
    return returned(values, (stderr is not None, stderr), (return_report, report_of(outcome)))


def sparse_result(outcome: dict[str, Any], rows: Rows) -> Any:
    """The largest values as a matrix: in node order for rows with ids, and else in row order."""
    import scipy.sparse

    ends = np.append(0, np.cumsum(outcome["counts"]))
    shape = (rows.graph.n_nodes + rows.added, len(ends) - 1)
    matrix = scipy.sparse.csc_array((outcome["values"], outcome["rows"], ends), shape=shape)
    matrix.sort_indices()
    is_in_order = rows.nodes is None or rows.row_ids is not None
    return matrix if is_in_order else matrix.tocsr()[rows.nodes].tocsc()


def strength(
    rows: Rows, q: Q, clamp: bool = False, has_y: bool = True, reading: Reading | None = None
) -> tuple[Keywords, Rows]:
    """The keywords that give q, and how the rows of q were joined."""
    if clamp != (q is None):
        raise ValueError("give either q (a number, one a node, or 'auto') or clamp=True")
    if q is None or isinstance(q, str):
        return {"q": q, "clamp": clamp}, Rows(rows.graph)
    reading = (reading or Reading()).for_other("q", "complete")._replace(precision="f64")
    if not is_table(q := computed(q)):
        q, reading = real(q, "q", np.float64), reading._replace(id="none")
        if q.ndim == 0:
            return {"q": float(q)}, Rows(rows.graph)
    given = Columns.of(rows.graph, q, reading)
    if len(given.shape) > 1:
        raise ValueError(f"q has shape {np.shape(q)}; give one number a node, or a value")
    if has_y:
        rows.check_together(given.rows, ("y", "q"))
    # The q of an isolated node changes nothing.
    values = given.matrix[: rows.graph.n_nodes]
    return {"each": np.pad(values, ((0, rows.added), (0, 0)), mode="edge")}, given.rows
