"""`rsforest.propagate` and `rsforest.heat`"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, SupportsIndex

from ._columns import Columns, is_dictionary
from ._graph import Graph, as_graph, for_walks
from ._options import Options, keywords
from ._reading import Reading
from ._results import Output, check_output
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
    given = columns_of(for_walks(graph), y, Reading.of(options, "seeds", id=id), output)
    job = keywords(
        options,
        is_walk=True,
        alpha=alpha,
        sigma=sigma,
        self_loops=self_loops,
        dangling=dangling,
        hops=hops,
        exclude_seeds=exclude_seeds,
        standard_errors=return_stderr,
        x0=first_guess(given, x0, id),
    )
    return solved(given, job, top, output, return_report)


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
    given = columns_of(as_graph(graph), y, Reading.of(options, "heat", id=id), output)
    return solved(given, keywords(options, t=float(t)), top, output, return_report)


def columns_of(graph: Graph, y: Any, reading: Reading, output: Output) -> Columns:
    check_output(output)
    y = dict.fromkeys(y, 1.0) if isinstance(y, set | frozenset) else y
    return (Columns.of_sets if is_dictionary(y) else Columns.of)(graph, y, reading)
