"""Classifiers for scikit-learn. They need the extra `rsforest[sklearn]`."""

from __future__ import annotations

import numbers
import os
import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, check_non_negative, validate_data

from ._classify import spread
from ._edges import from_matrix
from ._errors import ConvergenceError
from ._graph import Graph
from ._labels import is_given
from ._options import Options, keywords

if TYPE_CHECKING:
    from typing_extensions import Self

__all__ = ["LabelPropagation", "LabelSpreading"]

_CLOSEST = 1e-10


# scikit-learn finds the parameters in the signature that this makes, and has its own `repr`.
@dataclass(eq=False, repr=False)
class _GraphClassifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """All but how the labels are held."""

    kernel: str | Callable[[Any, Any], Any] = "knn"
    _: KW_ONLY
    gamma: float = 20
    n_neighbors: int = 7
    max_iter: int | None = None
    tol: float | None = None
    n_jobs: int | None = None
    forests: int | None = None
    random_state: Any = 0

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = tags.input_tags.positive_only = self.kernel == "precomputed"
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Spreads the labels in y, where −1 is no label, over the samples of X."""
        X = X.to_scipy() if isinstance(X, Graph) else X
        self.X_, y = validate_data(self, X, y, accept_sparse="csr")
        given = is_given(y)
        check_classification_targets(y[given])
        codes = np.full(len(y), -1)
        self.classes_, codes[given] = np.unique(y[given], return_inverse=True)

        graph = self._graph()
        # In scikit-learn, a tolerance of 0 asks for as many steps as are allowed.
        tol = _CLOSEST if self.tol == 0 else self.tol
        try:
            found, scores, self.report_ = self._spread(graph, codes, tol)
        except ConvergenceError as error:
            # scikit-learn warns at worst, so a search over parameters must not end here.
            warnings.warn(str(error), ConvergenceWarning, stacklevel=2)
            looser = 4 * error.reached if error.reached < 1e-3 else None
            found, scores, self.report_ = self._spread(graph, codes, looser)
        # Far from the labels, a sample has a class though its scores are zero.
        followed = np.flatnonzero((found >= 0) & ~(scores > 0).any(axis=1))
        scores[followed, found[followed]] = 1
        self.label_distributions_ = _as_probabilities(scores)
        self.transduction_ = np.where(found >= 0, self.classes_[found], y)
        self.n_iter_ = max(self.report_["laplacian_passes"], 1)
        return self

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """For each new sample, the weighted mean of the training samples' distributions."""
        check_is_fitted(self)
        X = X.to_scipy() if isinstance(X, Graph) else X
        X = validate_data(self, X, accept_sparse="csr", reset=False)
        return _as_probabilities(np.asarray(self._weights(X) @ self.label_distributions_))

    def predict(self, X: Any) -> Any:
        """The most probable class of each new sample."""
        most_probable = self.predict_proba(X).argmax(axis=1)
        return self.classes_[most_probable]

    def _spread(self, graph: Graph, codes: NDArray[Any], tol: float | None) -> Any:
        options = Options(forests=self.forests, tol=tol, seed=self._seed(), threads=self._threads())
        return spread(graph, codes, -1, keywords(options, **self._hold(), scores=True))

    def _graph(self) -> Graph:
        if self.kernel != "knn":
            core, changes = from_matrix(self._weights(self.X_), directed=False, are_lengths=False)
            # Every kernel joins a sample to itself, and scikit-learn drops that too.
            changes._replace(self_loops=0).tell()
            return Graph._of(core)
        samples = self.X_.shape[0]
        count = min(self.n_neighbors, samples)
        self._nearest = NearestNeighbors(n_neighbors=count, n_jobs=self.n_jobs).fit(self.X_)
        if count == 1:
            return Graph.from_edges([], n_nodes=samples)
        return Graph.from_points(self.X_, count - 1, na="none", threads=self._threads())

    def _weights(self, X: Any) -> Any:
        """From each of these samples to each training sample."""
        if callable(self.kernel):
            # As in scikit-learn, the training samples come first.
            return self.kernel(self.X_, X).T
        if self.kernel == "knn":
            return self._nearest.kneighbors_graph(X)
        if self.kernel == "rbf":
            return rbf_kernel(X, self.X_, gamma=self.gamma)
        if self.kernel != "precomputed":
            raise ValueError(
                f"kernel is {self.kernel!r}; use 'knn', 'rbf', 'precomputed' or a function"
            )
        check_non_negative(X, type(self).__name__)
        return X

    def _seed(self) -> int:
        if isinstance(self.random_state, numbers.Integral):
            return int(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31))

    def _threads(self) -> int | None:
        if self.n_jobs is None or self.n_jobs == -1:
            return None
        return self.n_jobs if self.n_jobs >= 0 else max((os.cpu_count() or 1) + 1 + self.n_jobs, 1)


@dataclass(eq=False, repr=False, kw_only=True)
class LabelSpreading(_GraphClassifier):
    """Label spreading, with the interface of `sklearn.semi_supervised.LabelSpreading`.

    It differs from that in four ways. The default kernel is "knn", and that graph is symmetric. It
    always converges. A given label never changes in `transduction_`. And a sample with no path to a
    label keeps its −1 there, with equal probabilities for all classes.

    Args:
        kernel: "knn"; "rbf", which takes memory for all pairs; "precomputed", where X is a sparse
            or dense matrix of weights to the training samples; or a function of the training
            samples and some others, which returns one row of weights for each of the first. The
            graph has the larger weight of each pair.
        gamma: The parameter of "rbf".
        n_neighbors: The parameter of "knn". As in scikit-learn, a sample counts as one of its own.
        alpha: The share that a sample takes from its neighbours, between 0 and 1; or "auto" to
            choose it by cross-validation.
        max_iter: Has no effect. It is there so that existing code runs.
        tol: The relative error of the scores. By default it works until the classes have settled.
        n_jobs: The threads. By default, and for −1, all cores.
        forests: In place of `tol`, a number of forests to average.
        random_state: The seed of the forests.

    Attributes:
        X_: The training samples.
        classes_: The labels, sorted.
        label_distributions_: Each training sample's scores, scaled to add up to 1.
        transduction_: Each training sample's class.
        n_iter_: The passes over the graph.
        report_: The report of `rsforest.classify`.

    >>> X, y = [[0.0], [0.1], [0.2], [5.0], [5.1], [5.2]], [0, -1, -1, -1, -1, 1]
    >>> LabelSpreading(n_neighbors=3).fit(X, y).transduction_
    array([0, 0, 0, 1, 1, 1])
    """

    alpha: float | str = 0.2

    def _hold(self) -> dict[str, Any]:
        return {"mu": "auto", "sigma": 0.5} if self.alpha == "auto" else {"alpha": self.alpha}


class LabelPropagation(_GraphClassifier):
    """Label propagation, with the interface of `sklearn.semi_supervised.LabelPropagation`.

    The labels are held fixed, and every other sample's scores are the weighted mean of its
    neighbours'. The arguments, the attributes and the differences from scikit-learn are those of
    `LabelSpreading`, without `alpha`.

    >>> X, y = [[0.0], [0.1], [0.2], [5.0], [5.1], [5.2]], [0, -1, -1, -1, -1, 1]
    >>> LabelPropagation(n_neighbors=3).fit(X, y).transduction_
    array([0, 0, 0, 1, 1, 1])
    """

    def _hold(self) -> dict[str, Any]:
        return {"clamp": True}


def _as_probabilities(scores: NDArray[np.float64]) -> NDArray[np.float64]:
    scores = np.maximum(scores, 0)
    scores[~scores.any(axis=1)] = 1
    probabilities: NDArray[np.float64] = scores / scores.sum(axis=1, keepdims=True)
    return probabilities
