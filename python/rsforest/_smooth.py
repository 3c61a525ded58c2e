"""`rsforest.smooth`"""

from __future__ import annotations

import json
import math
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import is_pandas, numbers, real, shaped_like
from ._graph import Graph, as_graph
from ._options import Options, Report, completed, number, returned
from ._rows import Rows, warn_of_id_column
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

Q: TypeAlias = float | Literal["auto"] | ArrayLike | None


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
    **options: Unpack[Options],
) -> Any:
    """Turns each column y into the z that minimises Σ q_i (z_i − y_i)² + Σ w_ij (z_i − z_j)².

    Args:
        graph: A `Graph`, or anything that makes one.
        y: One row a node. An array follows node order; a DataFrame or Series is joined by its
            index. A NaN, or a node without a row, is filled from the graph.
        q: A number, of which less smooths more; one number a node; or "auto" to choose it.
        clamp: In place of q: keep the known values, and only fill the gaps.
        noise_sd: The standard deviation of the noise, if it is known, for q="auto".
        return_stderr: Also return the Monte Carlo standard error of every value.
        return_report: Also return what was done and how right it is, as a dictionary.
        **options: `forests=N` for a budget, or `tol=E` for an error of at most E times each
            column's variation, 1e-2 by default; also the rest of `Options`.

    Returns:
        The result, in the shape and type of y: in float32 for float32, and otherwise in float64.
        With any `return_` argument, a tuple of it and those extras, in the order above.

    Raises:
        ValueError: For bad input.
        RuntimeError: If the tolerance is out of reach, or sampling would not finish.

    >>> x, report = smooth([(0, 1)], [3.0, 0.0], q=1, forests=10_000, return_report=True)
    >>> x.round(1), report["unbiased"]
    (array([2., 1.]), True)
    """
    rows, values = matched(as_graph(graph), y)
    outcome = _native.smooth(
        rows.core(),
        as_matrix(rows, values),
        strength(rows, q, clamp, noise_sd),
        completed(options, return_stderr),
    )
    return results(y, rows, outcome, q, values.shape, return_stderr, return_report)


def results(
    y: Any, rows: Rows, outcome: dict[str, Any], q: Q, shape: tuple[int, ...], *wanted: bool
) -> Any:
    """The values in the form of y, and the standard errors and the report if they are wanted."""
    report = finished_report(outcome, q)
    tell_of_limits(report, outcome["falls_short"])
    values, stderr = (
        None if result is None else shaped_like(y, rows.in_row_order(result).reshape(shape))
        for result in (outcome["values"], outcome["stderr"])
    )
    return returned(values, *zip(wanted, (stderr, report), strict=True))


def tell_of_limits(report: Report, falls_short: bool) -> None:
    if falls_short:
        warn(
            "rounding keeps the error above the tolerance, as a share of the variation; "
            "give y as float64, or take off its offset"
        )
    if report["unfilled"]:
        warn(f"{report['unfilled']:,} value(s) stay NaN, in components that have no value")


def matched(graph: Graph, y: Any) -> tuple[Rows, NDArray[Any]]:
    """The values of y, and the node of each row."""
    values = numbers(y)
    warn_of_id_column(graph, y, values)
    return Rows.of(graph, y if is_pandas(y) else values, "y"), values


def as_matrix(rows: Rows, values: NDArray[Any]) -> NDArray[Any]:
    return rows.in_node_order(values.reshape(len(values), math.prod(values.shape[1:])), np.nan)


def strength(
    rows: Rows, q: Q, clamp: bool = False, noise_sd: float | None = None
) -> dict[str, Any]:
    """q, in the form that the native module takes."""
    if clamp != (q is None):
        raise ValueError("give either q (a number, one a node, or 'auto') or clamp=True")
    if isinstance(q, str) and q != "auto":
        raise ValueError(f"q is {q!r}; give a number, one a node, or 'auto'")
    keywords = {
        "clamp": bool(clamp),
        "uniform": None,
        "per_node": None,
        "noise_sd": number("noise_sd", noise_sd),
    }
    if q is None or isinstance(q, str):
        return keywords
    values = real(q, "q", np.float64)
    if values.ndim == 0:
        return {**keywords, "uniform": float(values)}
    if values.ndim > 1:
        raise ValueError(f"q has shape {values.shape}; give one number a node")
    own = Rows.of(rows.graph, q if is_pandas(q) else values, "q")
    values = own.in_node_order(values, np.nan)[: rows.graph.n_nodes]
    # The q of an isolated node changes nothing.
    return {**keywords, "per_node": np.pad(values, (0, rows.added), mode="edge")}


def finished_report(outcome: dict[str, Any], q: Q) -> Report:
    report: Report = json.loads(outcome["report"])
    own = np.asarray(None if isinstance(q, str) else q, dtype=float)
    given = float(own) if own.ndim == 0 and not np.isnan(own) else None
    report["q"] = report["choice"]["value"] if report["choice"] else given
    report["precision"] = f"f{8 * outcome['values'].itemsize}"
    return report
