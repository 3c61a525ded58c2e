"""`rsforest.smooth`"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, Literal, SupportsIndex, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import is_pandas, plain, real, shaped_like
from ._columns import Columns
from ._graph import as_graph
from ._options import Options, Report, completed, number, returned, whole
from ._rows import Rows
from ._tables import is_arrow
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

Q: TypeAlias = float | Literal["auto"] | ArrayLike | None

NO_MODEL: dict[str, Any] = {"clamp": False} | dict.fromkeys(
    ["uniform", "per_node", "noise_sd", "walk", "heat"]
)
"""What is done to each column, in the form that the native module takes, with nothing set."""


@overload
def smooth(
    graph: Any,
    y: NDArray[Any] | list[Any],
    q: Q = ...,
    *,
    clamp: bool = ...,
    noise_sd: float | None = ...,
    **options: Unpack[Options],
) -> NDArray[np.floating[Any]]: ...
@overload
def smooth(
    graph: Any,
    y: Any,
    q: Q = ...,
    *,
    clamp: bool = ...,
    noise_sd: float | None = ...,
    return_stderr: bool = ...,
    return_report: bool = ...,
    top: SupportsIndex | None = ...,
    **options: Unpack[Options],
) -> Any: ...
def smooth(
    graph: Any,
    y: Any,
    q: Q = None,
    *,
    clamp: bool = False,
    noise_sd: float | None = None,
    return_stderr: bool = False,
    return_report: bool = False,
    top: SupportsIndex | None = None,
    **options: Unpack[Options],
) -> Any:
    """Turns each column y into the z that minimises Σ q_i (z_i − y_i)² + Σ w_ij (z_i − z_j)².

    Args:
        graph: A `Graph`, or anything that makes one.
        y: One row a node. An array or a sparse matrix follows node order; a DataFrame or Series
            is joined by its index, and a Polars or Arrow table by its ids. For the graph of an
            image, it may be an image. A NaN, or a node without a row, is filled from the graph.
        q: A number, of which less smooths more; one number a node; or "auto" to choose it.
        clamp: In place of q: keep the known values, and only fill the gaps.
        noise_sd: The standard deviation of the noise, if it is known, for q="auto".
        return_stderr: Also return the Monte Carlo standard error of every value.
        return_report: Also return what was done and how right it is, as a dictionary.
        top: Keep only so many of each column's largest values, in a SciPy `csc_array`.
        **options: `forests=N` for a budget, or `tol=E` for an error of at most E times each
            column's variation, 1e-2 by default; also the rest of `Options`.

    Returns:
        The result, in the shape and type of y: in float32 for float32, and otherwise in float64.
        A sparse matrix or an Arrow table gives an array. With any `return_` argument, a tuple of
        it and those extras, in the order above.

    Raises:
        ValueError: For bad input.
        RuntimeError: If the tolerance is out of reach, or sampling would not finish.

    >>> x, report = smooth([(0, 1)], [3.0, 0.0], q=1, forests=10_000, return_report=True)
    >>> x.round(1), report["unbiased"]
    (array([2., 1.]), True)
    """
    rows, matrix, shape = Columns.of(as_graph(graph), y)
    model, settings = strength(rows, q, clamp, noise_sd), completed(options, return_stderr)
    if top is not None:
        values, outcome = largest(y, rows, matrix, model, settings, top)
        report = finished_report(outcome, q)
        tell_of_limits(report, False)
        return returned(values, (return_report, report))
    outcome = _native.smooth(rows.core(), matrix, model, settings)
    return results(y, rows, outcome, q, shape, return_stderr, return_report)


def results(
    y: Any,
    rows: Rows,
    outcome: dict[str, Any],
    q: Q,
    shape: tuple[int, ...],
    *wanted: bool,
    outside: float | None = None,
) -> Any:
    """The values in the form of y, and the standard errors and the report if they are wanted."""
    report = finished_report(outcome, q)
    tell_of_limits(report, outcome["falls_short"])
    values, stderr = (
        None if own is None else shaped_like(y, rows.in_row_order(own.reshape(-1, *shape), rest))
        for own, rest in ((outcome["values"], outside), (outcome["stderr"], 0))
    )
    return returned(values, *zip(wanted, (stderr, report), strict=True))


def largest(
    y: Any, rows: Rows, matrix: Any, model: dict[str, Any], options: dict[str, Any], top: Any
) -> tuple[Any, dict[str, Any]]:
    """The sparse result of `top=`, and the rest of the outcome."""
    if options["stderr"]:
        raise ValueError("the standard errors are as large as the whole result; leave out top")
    outcome = _native.largest(rows.core(), matrix, model, options, whole("top", top, 1))
    return sparse_result(outcome, rows, keeps_node_order=is_pandas(y) or is_arrow(y)), outcome


def sparse_result(outcome: dict[str, Any], rows: Rows, keeps_node_order: bool = False) -> Any:
    import scipy.sparse

    arrays = (outcome["values"], outcome["rows"].view(np.intp), outcome["ends"].view(np.intp))
    shape = (rows.graph.n_nodes + rows.added, len(outcome["ends"]) - 1)
    matrix = scipy.sparse.csc_array(arrays, shape=shape)
    return matrix if rows.nodes is None or keeps_node_order else matrix.tocsr()[rows.nodes].tocsc()


def tell_of_limits(report: Report, falls_short: bool) -> None:
    if falls_short:
        warn(
            "rounding keeps the error above the tolerance, as a share of the variation; "
            "give y as float64, or take off its offset"
        )
    if report["unfilled"]:
        warn(f"{report['unfilled']:,} value(s) stay NaN, in components that have no value")


def strength(
    rows: Rows, q: Q, clamp: bool = False, noise_sd: float | None = None
) -> dict[str, Any]:
    """q, in the form that the native module takes."""
    if clamp != (q is None):
        raise ValueError("give either q (a number, one a node, or 'auto') or clamp=True")
    if isinstance(q, str) and q != "auto":
        raise ValueError(f"q is {q!r}; give a number, one a node, or 'auto'")
    keywords = {**NO_MODEL, "clamp": bool(clamp), "noise_sd": number("noise_sd", noise_sd)}
    if q is None or isinstance(q, str):
        return keywords
    values = real(q, "q", np.float64)
    if values.ndim == 0:
        return {**keywords, "uniform": float(values)}
    pixels = rows.graph._pixels
    if values.ndim > 1 and (pixels is None or values.shape != pixels.shape):
        raise ValueError(f"q has shape {values.shape}; give one number a node")
    own = Rows.of(rows.graph, q if is_pandas(q) else values, "q")
    values = own.in_node_order(values, np.nan)[: rows.graph.n_nodes]
    # The q of an isolated node changes nothing.
    return {**keywords, "per_node": np.pad(values, (0, rows.added), mode="edge")}


def finished_report(outcome: dict[str, Any], q: Q) -> Report:
    report: Report = json.loads(outcome["report"])
    own = np.asarray(None if isinstance(q, str) else plain(q), dtype=float)
    given = float(own) if own.ndim == 0 and not np.isnan(own) else None
    report["q"] = report["choice"]["value"] if report["choice"] else given
    report["precision"] = f"f{8 * outcome['values'].itemsize}"
    return report
