"""`rsforest.significance`"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat, SupportsIndex

from . import _native
from ._columns import Columns
from ._forms import Output
from ._graph import for_walks
from ._options import Options, Report, keywords, report_of, whole
from ._reading import Reading
from ._warnings import reporting

if TYPE_CHECKING:
    from typing_extensions import Unpack


@dataclass(frozen=True)
class Significance:
    """How scores compare with those of null sets. Each array has the form that `propagate` gives.

    Attributes:
        values: The scores of the real seeds.
        z: The score less the mean of the null scores, over their standard deviation.
        p: The share of the null scores, and the real one, that are at least as large.
        fdr: The false discovery rate of Benjamini and Hochberg, over the nodes of each column.
        report: What was done.
    """

    values: Any
    z: Any
    p: Any
    fdr: Any
    report: Report


@reporting
def significance(
    graph: Any,
    y: Any,
    alpha: SupportsFloat | None = None,
    nulls: SupportsIndex = 1000,
    *,
    sigma: SupportsFloat = 0,
    self_loops: SupportsFloat = 0,
    dangling: Literal["stay", "restart"] = "stay",
    hops: SupportsIndex | None = None,
    exclude_seeds: bool = False,
    top: SupportsIndex | None = None,
    id: str | None = None,
    output: Output = None,
    **options: Unpack[Options],
) -> Any:
    """Propagates each set of seeds, and tests every node's score against those of random seeds.

    A walk favours hubs, whatever its seeds. In each null set, every seed is replaced by a random
    node of about its degree. The memory does not grow with the number of nulls.

    Args:
        graph: As for `propagate`, and so are `alpha`, `sigma`, `self_loops`, `dangling`, `hops`
            and `id`.
        y: The seeds, in any form that `propagate` takes.
        nulls: The null sets for each column. The least p-value is 1/(1 + nulls).
        exclude_seeds: Leave each column's seeds out of the test. Their z, p and fdr are NaN.
        top: Keep only so many nodes of each column, with the largest z.
        output: As for `smooth`. With `top` it is "pandas" by default.
        **options: `seed`, `threads` and the rest of `Options`. `tol` is 1e-3 by default.

    Returns:
        A `Significance`. With `top`, a table of column, node, value, rank, z, p and fdr instead.

    >>> ring = [(node, (node + 1) % 200) for node in range(200)]
    >>> found = significance(ring, {9: 1, 11: 1}, alpha=0.5, nulls=999)
    >>> bool(found.p[10] < 0.02), bool(found.p[100] > 0.1)
    (True, True)
    """
    walk = {"alpha": alpha, "sigma": sigma, "self_loops": self_loops, "dangling": dangling}
    job = keywords(options, **walk, is_walk=True, hops=hops, exclude_seeds=exclude_seeds)
    given = Columns.of(for_walks(graph), y, Reading.of(options, "seeds", id=id))
    given.ask_for(output if top is None else output or "pandas")
    core, count = given.rows.core(), whole("nulls", nulls, 2)
    ranked = None if top is None else (whole("top", top, 1), given.rows.ranked_nodes)
    outcome = _native.significance(core, given.matrix, job, count, ranked)
    report = report_of(outcome)
    if top is not None:
        return given.ranking(outcome)
    matrices = {key: outcome[key].reshape(-1, core.nodes).T for key in ("values", "z", "p", "fdr")}
    return Significance(**{key: given.give(rows) for key, rows in matrices.items()}, report=report)
