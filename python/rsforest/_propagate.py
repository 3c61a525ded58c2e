"""`rsforest.propagate` and `rsforest.heat`"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, SupportsIndex

import numpy as np

from . import _native
from ._columns import Columns
from ._forms import Output
from ._graph import as_graph, for_walks
from ._options import Keywords, Options, keywords, report_of, returned, whole
from ._reading import Reading
from ._smooth import first_guess, solved
from ._warnings import reporting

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
    hops: SupportsIndex | Sequence[SupportsIndex] | None = None,
    rows: Any = None,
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
            SGC and MAGIC, and with one it is APPNP. A list gives each of its hops, as an array of
            hops × rows × columns or a list of tables. An array of float16 gives float16.
        rows: As for `smooth`. The last hops then do only the work for those nodes.
        exclude_seeds: Set the result to 0 at each column's seeds, so that `top` leaves them out.
        x0: A first guess in the form of the result.
        return_stderr: As for `smooth`, and so are `return_report` and `id`.
        output: As for `smooth`. With `top`, the table has the columns column, node, value and
            rank.
        **options: `forests=N` for a budget, or `tol=E` for an error of at most E times each
            column's norm, 1e-2 by default; also the rest of `Options`.

    Returns:
        A pandas object for one, with a row for every node. Otherwise an array with the rows of y,
        or in node order for a dictionary or a table of some nodes. With `top` it is a SciPy
        `csc_array`, in node order for any table. With any `return_` argument, a tuple of that and
        those extras, in the order above.

    >>> from rsforest import Graph
    >>> ring = Graph([(0, 1), (1, 2), (2, 0)], directed=True)
    >>> propagate(ring, {0: 7}, alpha=0.5, tol=1e-9).round(6)
    array([4., 2., 1.])
    """
    is_list = np.ndim(hops) > 0  # type: ignore[arg-type]
    is_plain = hops is not None and top is None and not exclude_seeds
    if is_list and not is_plain:
        raise ValueError("top and exclude_seeds take a single hop; give one number as hops")
    reading = Reading.of(options, "seeds", id=id, takes_half=is_plain)
    given = Columns.of(for_walks(graph), y, reading)
    given.ask_for(output, rows)
    job = keywords(
        options,
        is_walk=True,
        alpha=alpha,
        sigma=sigma,
        self_loops=self_loops,
        dangling=dangling,
        hops=None if is_plain else hops,
        exclude_seeds=exclude_seeds,
        standard_errors=return_stderr,
        x0=first_guess(given, x0, id),
    )
    if not is_plain:
        return solved(given, job, top, return_report)
    result, outcome = _hops(given, job, hops if is_list else [hops])
    return returned(result if is_list else result[0], (return_report, report_of(outcome)))


def _hops(given: Columns, job: Keywords, hops: Any) -> tuple[Any, dict[str, Any]]:
    """Each of some hops in the form of the input, and the outcome."""
    if getattr(given.matrix, "dtype", None) == np.float16:
        job.setdefault("precision", "f16")
    counts = [whole("hops", count) for count in hops]
    picked = None if given.picked is None else given.picked.astype(np.uint32)
    outcome = _native.hops(given.rows.core(), given.matrix, job, counts, picked)
    values = outcome["values"]
    each = list(map(given.give if picked is None else given.give_picked, values))
    if not isinstance(each[0], np.ndarray):
        return each, outcome
    is_as_it_was = np.may_share_memory(each[0], values)
    return values.reshape(-1, *each[0].shape) if is_as_it_was else np.stack(each), outcome


@reporting
def heat(
    graph: Any,
    y: Any,
    t: SupportsFloat,
    *,
    top: SupportsIndex | None = None,
    rows: Any = None,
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
    given = Columns.of(as_graph(graph), y, Reading.of(options, "heat", id=id))
    given.ask_for(output, rows)
    return solved(given, keywords(options, t=float(t)), top, return_report)
