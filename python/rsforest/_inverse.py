"""What the diagonal and the determinant of Q + L tell: `trace`, `variance`, `leave_one_out` and
`logdet`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._columns import Columns
from ._forms import Form, Output, warn_of_node_order
from ._graph import as_graph
from ._options import Keywords, Options, keywords, report_of, returned
from ._reading import Reading
from ._rows import Rows
from ._smooth import Q, strength
from ._warnings import reporting, warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

# The smoothing behind a prediction must be far closer than its diagonal.
_SMOOTHING_TOLERANCE = {4: 1e-4, 8: 1e-7}


@dataclass(frozen=True, kw_only=True)
class Trace:
    """An estimate of tr K, the effective number of parameters of the smoothing.

    Attributes:
        trace: The estimate, which `float()` also gives.
        stderr: Its standard error. A single forest gives none.
        forests: The forests that were drawn. With none, the result is exact up to rounding.
        diagonal: The estimate of each K_ii in node order, if it was asked for.
        diagonal_stderr: The standard error of each of those.
        method: "steps", "draws" or "roots" from forests, or "factor".
    """

    trace: float
    stderr: float | None
    forests: int
    diagonal: NDArray[np.float64] | Any
    diagonal_stderr: NDArray[np.float64] | Any = None
    method: str = "roots"

    def __float__(self) -> float:
        return self.trace


@dataclass(frozen=True, kw_only=True)
class LogDet:
    """An estimate of log det(Q + L).

    Attributes:
        logdet: The estimate, which `float()` also gives.
        stderr: Its standard error. A single forest gives none.
        forests: The forests that were drawn. With none, the result is exact up to rounding.
        method: "loops" from forests, or "factor".
    """

    logdet: float
    stderr: float | None
    forests: int
    method: str

    def __float__(self) -> float:
        return self.logdet


def trace(
    graph: Any,
    q: float | ArrayLike,
    *,
    diagonal: bool = False,
    output: Output = None,
    **options: Unpack[Options],
) -> Trace:
    """Estimates the trace of K = (Q + L)⁻¹Q.

    Args:
        graph: A `Graph`, or anything that makes one.
        q: A number, or one a node, of which 0 is a gap.
        diagonal: Also estimate every K_ii.
        output: "pandas", "polars" or "arrow" for diagonals that carry the ids.
        **options: `forests=N` draws so many. `tol=E` draws until two standard errors are this share
            of the trace, 1e-2 by default; the result is then exact if a factor is cheaper.
            `method="direct"` always takes the factor. See `Options` for the rest.

    >>> round(trace([(0, 1)], q=2, forests=10_000).trace, 1)
    1.5
    """
    form, job = _job(graph, q, options, output)
    outcome = _native.trace(form.rows.graph._core, job, bool(diagonal))
    if diagonal:
        outcome |= _per_node(form, outcome, "diagonal", "diagonal_stderr")
    return Trace(**outcome)


def logdet(graph: Any, q: float | ArrayLike, **options: Unpack[Options]) -> LogDet:
    """Estimates log det(Q + L), by default from 64 forests, or exactly where a factor is quick.

    The arguments are those of `trace`. Some q may be 0, but not all those of a component.

    >>> round(logdet([(0, 1)], q=2).logdet, 6)     # log 8
    2.079442
    """
    form, job = _job(graph, q, options)
    return LogDet(**_native.logdet(form.rows.graph._core, job))


def variance(
    graph: Any,
    q: float | ArrayLike,
    *,
    noise_sd: float | None = None,
    return_stderr: bool = False,
    return_report: bool = False,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """The posterior variance of each node's smoothed value: the diagonal of (Q + L)⁻¹.

    Args:
        graph: A `Graph`, or anything that makes one.
        q: A number, or one a node. Give 0 or NaN where a value is missing.
        noise_sd: The standard deviation of the noise. Without it, node i's is 1/√q_i.
        return_stderr: Also return the standard error of every variance.
        return_report: Also return the `method`, whether it is `exact`, the `forests` and the
            `error`, as a dictionary.
        output: "pandas", "polars" or "arrow" for a table with the ids, in the order of q's rows.
        **options: As for `trace`, but `tol` is the relative standard error, as a root mean square
            over the nodes; 0.03 by default.

    Returns:
        An array in node order, or in the shape of the graph's image. It is NaN in a component
        that has no value.

    >>> variance([(0, 1), (1, 2)], q=[4, 0, 0]).round(6)
    array([0.25, 1.25, 2.25])
    """
    form, job = _job(graph, q, options, output, noise_sd)
    if "each" in job:
        job["each"] = np.where(np.isnan(job["each"]), 0.0, job["each"])
    outcome = _native.variance(form.rows.graph._core, job)
    if undefined := np.count_nonzero(np.isnan(outcome["variance"])):
        warn(f"{undefined:,} variance(s) are NaN, in components that have no value")
    values, stderr = _per_node(form, outcome, "variance", "stderr").values()
    if output is None and (pixels := form.rows.graph._pixels) is not None:
        values, stderr = pixels.image_of(values, np.nan), pixels.image_of(stderr, np.nan)
    return returned(values, (return_stderr, stderr), (return_report, outcome["report"]))


@reporting
def leave_one_out(
    graph: Any,
    y: Any,
    q: Q,
    *,
    noise_sd: float | None = None,
    return_report: bool = False,
    id: str | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """What `smooth` would give each node if its own value were missing.

    `graph`, `y`, `q`, `noise_sd`, `id` and `output` are as for `smooth`. The options are as for
    `variance`, and concern the diagonal; the smoothing itself is solved closely.

    Returns:
        The predictions, in the shape and type of y. A component's only value gets NaN. The report
        lists the values that disagree most with theirs, under `outliers`.

    >>> leave_one_out([(0, 1), (1, 2)], [1.0, 9.0, 3.0], q=1).round(4)
    array([7.    , 2.    , 6.3333])
    """
    given = Columns.of(as_graph(graph), y, Reading.of(options, id=id))
    given.ask_for(output)
    rows, values = given.rows, given.matrix[-1] if isinstance(given.matrix, tuple) else given.matrix
    tol, forests = options.pop("tol", None), options.pop("forests", None)
    diagonal = {"diagonal_tol": tol, "diagonal_forests": forests, "leave_one_out": True}
    job = keywords(options, **strength(rows, q)[0], **diagonal, noise_sd=noise_sd)
    job["tol"] = _SMOOTHING_TOLERANCE[values.itemsize]
    outcome = _native.smooth(rows.core(), given.matrix, job)
    report = report_of(outcome)
    for outlier in report["outliers"]:
        outlier["id"] = rows.id_of(outlier["node"])
    return returned(given.give(outcome["values"], np.nan), (return_report, report))


def _job(
    graph: Any, q: Any, options: Options, output: Output = None, noise_sd: float | None = None
) -> tuple[Form, Keywords]:
    """The form that the rows of q give to results, and the keywords of a job without signals."""
    system, rows = strength(Rows(as_graph(graph)), q, q is None, False, Reading.of(options))
    form = Form(rows, every_node=True)
    form.ask_for(output)
    return form, keywords(options, **system, noise_sd=noise_sd)


def _per_node(form: Form, outcome: dict[str, Any], *keys: str) -> dict[str, Any]:
    """Some vectors of an outcome, bare or with their ids."""
    if form.output is None:
        if form.rows.is_reordered:
            warn_of_node_order(form.rows, form.rows.has_every_node)
        return {key: outcome[key] for key in keys}
    # An id of q that is in no edge has no result.
    blank = [np.nan] * form.rows.added
    return {key: replace(form, names=[key]).give(np.append(outcome[key], blank)) for key in keys}
