"""`rsforest.Solver`"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _native
from ._columns import Columns
from ._forms import Output
from ._graph import as_graph, for_walks
from ._options import Options, keywords
from ._reading import Reading
from ._rows import Rows
from ._smooth import Q, first_guess, results, strength
from ._warnings import reporting

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Solver:
    """`smooth` or `propagate` on one graph, set up once. Each call then costs only its passes.

    By accuracy it keeps the order of the nodes, the plan, and its factor or hierarchy. With
    `forests=N` it keeps the forests. Columns with gaps need a set-up of their own, which is kept
    until the gaps change. Threads may share a `Solver`.

    Args:
        graph: A `Graph`, or anything that makes one.
        q: A number, or one a node.
        clamp: In place of q: keep the known values, and only fill the gaps.
        alpha: In place of q: set up a propagation. `sigma`, `self_loops` and `dangling` are then
            those of `rsforest.propagate`.
        **options: As for `smooth`.

    Attributes:
        graph: The `Graph`.

    >>> solver = Solver([(0, 1), (1, 2)], q=1, tol=1e-9)
    >>> solver.smooth([8.0, 0.0, 0.0]).round(6), solver.smooth([0.0, 8.0, 0.0]).round(6)
    (array([5., 2., 1.]), array([2., 4., 2.]))
    >>> Solver([(0, 1)], alpha=0.5, tol=1e-9).propagate([3.0, 0.0]).round(6)
    array([2., 1.])
    """

    def __init__(
        self,
        graph: Any,
        q: Q = None,
        *,
        clamp: bool = False,
        alpha: SupportsFloat | None = None,
        sigma: SupportsFloat = 0,
        self_loops: SupportsFloat = 0,
        dangling: Literal["stay", "restart"] = "stay",
        **options: Unpack[Options],
    ) -> None:
        self.graph = as_graph(graph) if alpha is None else for_walks(graph)
        walk = {"alpha": alpha, "sigma": sigma, "self_loops": self_loops, "dangling": dangling}
        if alpha is None and (sigma, self_loops, dangling) != (0, 0, "stay"):
            raise ValueError("sigma, self_loops and dangling belong to a propagation; give alpha")
        if alpha is None:
            system, self._q_rows = strength(Rows(self.graph), q, clamp, False, Reading.of(options))
        elif q is not None or clamp:
            raise ValueError("a Solver either smooths or propagates; give only q, clamp or alpha")
        else:
            system = walk | {"is_walk": True}
        self._system, self._options = system, options
        self._prepared = _native.Prepared(self.graph._core, keywords(options, **system), None)
        self._q: Any = system.get("each", system.get("q"))
        self._stated = {"clamp": True} if clamp else {"q": self._q} if alpha is None else walk

    @property
    def plan(self) -> str | None:
        """What runs on columns without gaps, as a report names it. With clamping there are none."""
        return self._prepared.plan

    @reporting
    def smooth(
        self,
        y: Any,
        *,
        x0: Any = None,
        return_stderr: bool = False,
        return_report: bool = False,
        id: str | None = None,
        output: Output = None,
    ) -> Any:
        """Smooths y, as `rsforest.smooth` does."""
        if "is_walk" in self._system:
            raise ValueError("this Solver was set up with alpha; call propagate, or give it a q")
        return self._apply(y, "values", x0, id, output, return_stderr, return_report)

    @reporting
    def propagate(
        self,
        y: Any,
        *,
        x0: Any = None,
        return_stderr: bool = False,
        return_report: bool = False,
        id: str | None = None,
        output: Output = None,
    ) -> Any:
        """Propagates y, as `rsforest.propagate` does."""
        if "is_walk" not in self._system:
            raise ValueError("this Solver was set up to smooth; give it alpha in place of q")
        return self._apply(y, "seeds", x0, id, output, return_stderr, return_report)

    def _apply(
        self, y: Any, purpose: str, x0: Any, id: Any, output: Output, stderr: bool, report: bool
    ) -> Any:
        given = Columns.of(self.graph, y, Reading.of(self._options, purpose, id=id))
        given.ask_for(output)
        if "each" in self._system:
            given.rows.check_together(self._q_rows, ("y", "q"))
        matrix, nodes, guess = given.dense(), self.graph.n_nodes, first_guess(given, x0, id)
        guess = None if guess is None else guess[:nodes]
        job = keywords(self._options, standard_errors=stderr, x0=guess)
        outcome = self._prepared.smooth(matrix[:nodes], job, None)
        if given.rows.added:
            # An id that is in no edge keeps its values.
            outcome["values"] = np.vstack([outcome["values"], matrix[nodes:]])
            if stderr:
                outcome["stderr"] = np.vstack([outcome["stderr"], 0 * np.abs(matrix[nodes:])])
        return results(given, outcome, report)

    def as_linear_operator(self, dtype: DTypeLike = np.float64) -> Any:
        """K = (Q + L)⁻¹Q, as a `scipy.sparse.linalg.LinearOperator` in node order.

        It is linear to within `tol`, so ask for more digits than the outer method needs.

        >>> operator = Solver([(0, 1)], q=1, tol=1e-9).as_linear_operator()
        >>> (operator @ [3.0, 0.0]).round(6)
        array([2., 1.])
        """
        from scipy.sparse.linalg import LinearOperator

        if self._q is None:
            raise ValueError("only a smoothing with a q is offered as an operator; give a q")
        options, q = keywords({**self._options, "progress": False}), np.reshape(self._q, (-1, 1))

        def apply(x: NDArray[Any]) -> Any:
            if np.iscomplexobj(x):
                return apply(x.real) + 1j * apply(x.imag)
            matrix = np.require(x, dtype, ["ALIGNED", "ENSUREARRAY"]).reshape(len(x), -1)
            return self._prepared.smooth(matrix, options, None)["values"]

        def transposed(x: NDArray[Any]) -> Any:
            if self.graph.directed:
                raise ValueError("the transpose needs symmetry; on a directed graph, use propagate")
            return apply(x) if len(q) == 1 else q * apply(np.reshape(x, (len(x), -1)) / q)

        shape = (self.graph.n_nodes, self.graph.n_nodes)
        return LinearOperator(
            shape, apply, rmatvec=transposed, matmat=apply, rmatmat=transposed, dtype=dtype
        )

    def __repr__(self) -> str:
        shown = self._stated | ({"q": "per node"} if "each" in self._system else {}) | self._options
        arguments = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"Solver({self.graph!r}, {arguments}, plan={self.plan!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(Solver, **self._stated, **self._options), (self.graph,)
