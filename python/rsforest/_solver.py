"""`rsforest.Solver`"""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from . import _native
from ._columns import Columns
from ._graph import as_graph
from ._options import Options, completed
from ._results import Output, check_output
from ._rows import Rows
from ._smooth import Q, results, strength

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Solver:
    """`smooth` on one graph and q, set up once. Each call then costs only its passes.

    By accuracy it keeps the order of the nodes, the plan, and its factor or hierarchy. With
    `forests=N` it keeps the forests. Columns with gaps need a set-up of their own, which is kept
    until the gaps change. Threads may share a `Solver`.

    Args:
        graph: A `Graph`, or anything that makes one.
        q: A number, or one a node.
        clamp: In place of q: keep the known values, and only fill the gaps.
        **options: As for `smooth`.

    Attributes:
        graph: The `Graph`.

    >>> solver = Solver([(0, 1), (1, 2)], q=1, tol=1e-9)
    >>> solver.smooth([8.0, 0.0, 0.0]).round(6), solver.smooth([0.0, 8.0, 0.0]).round(6)
    (array([5., 2., 1.]), array([2., 4., 2.]))
    """

    def __init__(
        self, graph: Any, q: Q = None, *, clamp: bool = False, **options: Unpack[Options]
    ) -> None:
        self.graph = as_graph(graph)
        model, self._options = strength(Rows(self.graph), q, clamp, has_y=False), options
        self._model = model
        self._prepared = _native.Prepared(self.graph._core, model, completed(options), None)
        self._q: Any = model["uniform"] if model["per_node"] is None else model["per_node"]

    @property
    def plan(self) -> str | None:
        """What runs on columns without gaps, as a report names it. With clamping there are none."""
        return self._prepared.plan

    def smooth(
        self,
        y: Any,
        *,
        return_stderr: bool = False,
        return_report: bool = False,
        id: str | None = None,
        output: Output = None,
    ) -> Any:
        """Smooths y, as `rsforest.smooth` does."""
        check_output(output)
        given = Columns.of(self.graph, y.toarray() if hasattr(type(y), "toarray") else y, id=id)
        rows, matrix, nodes = given.rows, given.matrix, self.graph.n_nodes
        if self._model["per_node"] is not None:
            rows.warn_if_apart(self._model["rows"], ("y", "q"))
        options = completed(self._options, return_stderr)
        outcome = self._prepared.smooth(matrix[:nodes], options, None)
        if rows.added:
            # An id that is in no edge keeps its values.
            outcome["values"] = np.vstack([outcome["values"], matrix[nodes:]])
            if return_stderr:
                outcome["stderr"] = np.vstack([outcome["stderr"], 0 * np.abs(matrix[nodes:])])
        return results(given, outcome, self._model, output, return_stderr, return_report)

    def as_linear_operator(self, dtype: DTypeLike = np.float64) -> Any:
        """K = (Q + L)⁻¹Q, as a `scipy.sparse.linalg.LinearOperator` in node order.

        It is linear to within `tol`, so ask for more digits than the outer method needs.

        >>> operator = Solver([(0, 1)], q=1, tol=1e-9).as_linear_operator()
        >>> (operator @ [3.0, 0.0]).round(6)
        array([2., 1.])
        """
        from scipy.sparse.linalg import LinearOperator

        if self._q is None:
            raise ValueError("clamping depends on the gaps in y, so it is no operator; give a q")
        options, q = completed(self._options) | {"progress": None}, np.reshape(self._q, (-1, 1))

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
        if self._q is None:
            q = "clamp=True"
        elif np.ndim(self._q) == 0:
            q = f"q={self._q:g}"
        else:
            q = "q per node"
        options = "".join(f", {name}={value!r}" for name, value in self._options.items())
        return f"Solver({self.graph!r}, {q}{options}, plan={self.plan!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        remake = functools.partial(Solver, clamp=self._q is None, **self._options)
        return remake, (self.graph, self._q)
