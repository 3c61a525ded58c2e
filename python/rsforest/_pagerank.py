"""`rsforest.pagerank`"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._columns import Columns
from ._edges import built_for
from ._graph import Graph, for_walks
from ._options import keywords
from ._reading import Reading
from ._sources import has_own_arcs, of_library


def pagerank(
    graph: Any,
    alpha: float = 0.85,
    personalization: Mapping[Any, float] | None = None,
    max_iter: int | None = None,
    tol: float = 1e-6,
    nstart: Mapping[Any, float] | None = None,
    weight: str | None = "weight",
    dangling: Mapping[Any, float] | None = None,
    *,
    threads: int | None = None,
) -> dict[Any, float]:
    """The PageRank of every node, with the arguments and the result of `networkx.pagerank`.

    Args:
        graph: A `Graph`, or anything that makes one. A directed graph of NetworkX or igraph keeps
            its directions.
        alpha: The chance that a walk goes on.
        personalization: How likely a walk is to restart at each node. By default all are alike.
        max_iter: Raise `ConvergenceError` if the solver needs more iterations than this.
        tol: A bound on the error, as a share of the result's norm. NetworkX stops when a step
            changes little, which can leave a much larger error.
        nstart: A first guess.
        weight: The edge attribute that holds the weights, or None to ignore any weights.
        dangling: Where a walk goes from a node with no way out. By default it restarts.
        threads: By default, all cores.

    >>> ranks = pagerank(Graph([(0, 1)], directed=True), alpha=0.5)
    >>> {node: round(rank, 4) for node, rank in ranks.items()}
    {0: 0.4, 1: 0.6}
    """
    graph = _weighted(graph, weight)
    if graph.n_nodes == 0:
        return {}
    seeds = [_distribution(graph, personalization, "personalization")]
    if dangling is not None:
        seeds.append(_distribution(graph, dangling, "dangling"))
    options = {"tol": tol / len(seeds), "max_iter": max_iter, "threads": threads}
    job = keywords(options, is_walk=True, alpha=alpha, dangling="restart")
    if nstart is not None:
        job["x0"] = np.column_stack([_distribution(graph, nstart, "nstart")] * len(seeds))
    walks = _native.smooth(graph._core, np.column_stack(seeds), job)["values"]
    ranks = walks[:, 0]
    if dangling is not None:
        # A walk follows the first distribution until it meets a dangling node, and then the second.
        sources, targets, _ = graph._core.listed_edges()
        stuck = np.delete(ranks, sources if graph.directed else np.append(sources, targets)).sum()
        share = (1 - alpha) / (1 - alpha + alpha * stuck)
        ranks = share * ranks + (1 - share) * walks[:, 1]
    return dict(zip(graph._ids, (ranks / ranks.sum()).tolist(), strict=True))


def _weighted(graph: Any, weight: str | None) -> Graph:
    """The graph with its directions, and with the weights that are asked for."""
    if has_own_arcs(graph):
        with built_for("walk"):
            return Graph._of(*of_library(graph, weight, graph.is_directed()))
    made = for_walks(graph)
    if weight != "weight" and (weight is not None or made.weighted):
        raise ValueError("this graph has fixed its weights; choose them when you make the Graph")
    return made


def _distribution(graph: Graph, values: Mapping[Any, float] | None, what: str) -> NDArray[Any]:
    if values is None:
        return np.full(graph.n_nodes, 1 / graph.n_nodes)
    column = Columns.of_sets(graph, values, Reading(what)).dense()[:, 0]
    if not (column.min() >= 0 and 0 < column.sum() < np.inf):
        raise ValueError(f"{what} must have no negative value, and a positive, finite sum")
    return np.asarray(column / column.sum())
