"""`rsforest.propagate` and `rsforest.heat`"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, SupportsIndex

from . import _native
from ._columns import Columns, is_dictionary
from ._graph import Graph, as_graph, for_walks
from ._options import Options, Report, completed, number, returned, whole
from ._reading import Reading
from ._results import Output, check_output, like_input
from ._smooth import NO_MODEL, first_guess, largest, tell_of_limits
from ._warnings import reporting, told, warn

if TYPE_CHECKING:
    from typing_extensions import Unpack


@reporting
def propagate(
    graph: Any,
    y: Any,
    alpha: SupportsFloat | None = None,
    sigma: SupportsFloat = 0,
    self_loops: SupportsFloat = 0,
    dangling: Literal["stay", "restart"] = "stay",
    top: SupportsIndex | None = None,
    *,
    hops: SupportsIndex | None = None,
    exclude_seeds: bool = False,
    x0: Any = None,
    return_stderr: bool = False,
    return_report: bool = False,
    id: str | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """Turns Y into (1 − α)(I − αS)⁻¹Y, where S = D^(−σ) W D^(σ−1). The graph's self-loops count.

    Args:
        graph: A `Graph`, or anything that makes one. The walk follows any arcs that a file or a
            directed graph of NetworkX or igraph declares.
        y: An array or a sparse matrix in node order; a table of values by id, or of sets and their
            nodes; a dictionary from node to value; or one from the name of a set to its nodes. A
            node without a row is 0.
        alpha: The chance that a walk goes on. 1 − alpha is that of a restart. It is 0.85 by
            default, and 1 with `hops`.
        sigma: At 0 a node shares its mass among its neighbours, as in PageRank; 0.5 is label
            spreading and APPNP; at 1 it takes their mean. A directed graph allows 0 and 1.
        self_loops: The weight of a self-loop to add at every node.
        dangling: Whether a walk stays at a node with no way out, or restarts as in NetworkX.
        top: Keep only so many of each column's largest values.
        hops: Take exactly so many steps F ← αSF + (1 − α)Y. Without an alpha that is SᴷY, as in
            SGC and MAGIC, and with one it is APPNP.
        exclude_seeds: Set the result to 0 at each column's seeds, so that `top` leaves them out.
        x0: A first guess in the form of the result.
        return_stderr: Also return the Monte Carlo standard error of every value.
        return_report: Also return what was done and how right it is, as a dictionary.
        id: As for `smooth`.
        output: As for `smooth`. With `top`, the table has the columns column, node, value and
            rank.
        **options: `forests=N` for a budget, or `tol=E` for an error of at most E times each
            column's norm, 1e-2 by default; also the rest of `Options`.

    Returns:
        A pandas object for one, with a row for every node. Otherwise an array with the rows of y,
        or in node order for a dictionary or a table of some nodes. With `top` it is a SciPy
        `csc_array`, in node order for any table. With any `return_` argument, a tuple of that and
        those extras, in the order above.

    >>> ring = Graph([(0, 1), (1, 2), (2, 0)], directed=True)
    >>> propagate(ring, {0: 7}, alpha=0.5, tol=1e-9).round(6)
    array([4., 2., 1.])
    """
    model = walk(alpha, sigma, self_loops, dangling, hops, exclude_seeds)
    given = columns_of(for_walks(graph), y, Reading.of(options, "seeds", id=id), output)
    settings = completed(options, return_stderr) | {"x0": first_guess(given, x0, id)}
    return _filtered(given, model, top, settings, return_report, output)


@reporting
def heat(
    graph: Any,
    y: Any,
    t: SupportsFloat,
    *,
    top: SupportsIndex | None = None,
    return_report: bool = False,
    id: str | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """Lets each column diffuse for the time t, on an undirected graph: exp(−tL)y.

    The arguments and the result are those of `propagate`. But every node of a table needs a value,
    and `tol` is a share of each column's variation, as in `smooth`.

    >>> heat([(0, 1)], [1.0, -1.0], t=0.5, tol=1e-9).round(6)
    array([ 0.367879, -0.367879])
    """
    model = NO_MODEL | {"heat": _given("t", t)}
    given = columns_of(as_graph(graph), y, Reading.of(options, "heat", id=id), output)
    return _filtered(given, model, top, completed(options), return_report, output)


def _given(name: str, value: Any) -> float:
    if (checked := number(name, value)) is None:
        raise TypeError(f"{name} is None; give a number")
    return checked


def walk(
    alpha: Any,
    sigma: Any,
    self_loops: Any,
    dangling: str,
    hops: Any = None,
    exclude_seeds: bool = False,
) -> dict[str, Any]:
    """A propagation, in the form that the native module takes."""
    if dangling not in ("stay", "restart"):
        raise ValueError(f"dangling is {dangling!r}; use 'stay' or 'restart'")
    hops = None if hops is None else whole("hops", hops)
    if alpha is None:
        alpha = 0.85 if hops is None else 1
    named = {"alpha": alpha, "sigma": sigma, "self_loops": self_loops}
    values = (_given(name, value) for name, value in named.items())
    return NO_MODEL | {"walk": (*values, dangling == "restart", hops, bool(exclude_seeds))}


def columns_of(graph: Graph, y: Any, reading: Reading, output: Output) -> Columns:
    check_output(output)
    y = dict.fromkeys(y, 1.0) if isinstance(y, set | frozenset) else y
    return (Columns.of_sets if is_dictionary(y) else Columns.of)(graph, y, reading)


def _filtered(
    given: Columns,
    model: dict[str, Any],
    top: SupportsIndex | None,
    options: dict[str, Any],
    return_report: bool,
    output: Output,
) -> Any:
    if top is None:
        outcome = _native.smooth(given.rows.core(), given.matrix, model, options)
        return results(given, outcome, model, output, options["stderr"], return_report)
    values, outcome = largest(given, model, options, top, output)
    report = finished_report(outcome, model)
    tell_of_zeros(report, False)
    return returned(values, (return_report, report))


def results(
    given: Columns, outcome: dict[str, Any], model: dict[str, Any], output: Output, *wanted: bool
) -> Any:
    """The values with a row for every node, and the standard errors and the report if wanted."""
    values, stderr = (
        None if part is None else like_input(given, part, output, outside, every_node=True)
        for part, outside in ((outcome["values"], None), (outcome["stderr"], 0))
    )
    report = finished_report(outcome, model)
    tell_of_zeros(report, outcome["falls_short"])
    return returned(values, *zip(wanted, (stderr, report), strict=True))


def finished_report(outcome: dict[str, Any], model: dict[str, Any]) -> Report:
    report: Report = json.loads(outcome["report"]) | {"warnings": told()}
    own = model["walk"]
    parameters = {"t": model["heat"]} if own is None else {"damping": own[0], "sigma": own[1]}
    return report | parameters | {"precision": f"f{8 * outcome['values'].itemsize}"}


def tell_of_zeros(report: Report, falls_short: bool) -> None:
    tell_of_limits(report, falls_short)
    if report["missing"]:
        warn(f"{report['missing']:,} NaN value(s) taken for 0")
