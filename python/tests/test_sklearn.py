import numpy as np
import scipy.sparse
from sklearn import semi_supervised
from sklearn.datasets import load_wine, make_moons
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import kneighbors_graph
from sklearn.preprocessing import scale
from sklearn.utils.estimator_checks import parametrize_with_checks

from rsforest.sklearn import LabelPropagation, LabelSpreading


def not_applicable(estimator):
    reason = "its kernel is an inner product, which does not fall with distance"
    return {"check_classifiers_train": reason} if estimator.kernel == "precomputed" else {}


@parametrize_with_checks(
    [LabelSpreading(kernel) for kernel in ("knn", "rbf", "precomputed")] + [LabelPropagation()],
    expected_failed_checks=not_applicable,
)
def test_the_estimator_checks(estimator, check):
    check(estimator)


def test_it_gives_what_scikit_learn_gives_at_convergence():
    X, truth = make_moons(150, noise=0.15, random_state=0)
    y, new = np.where(np.arange(150) < 12, truth, -1), X[:40] + 0.1
    theirs = semi_supervised.LabelSpreading(gamma=8, alpha=0.8, max_iter=5000, tol=1e-12).fit(X, y)
    weights = scipy.sparse.csr_array(rbf_kernel(X, gamma=8))
    for ours, query in [
        (LabelSpreading("rbf", gamma=8, alpha=0.8, tol=1e-10).fit(X, y), new),
        (
            LabelSpreading("precomputed", alpha=0.8, tol=1e-10).fit(weights, y),
            rbf_kernel(new, X, gamma=8),
        ),
    ]:
        np.testing.assert_allclose(
            ours.label_distributions_, theirs.label_distributions_, atol=1e-6
        )
        np.testing.assert_allclose(ours.predict_proba(query), theirs.predict_proba(new), atol=1e-6)
        assert np.array_equal(ours.transduction_[12:], theirs.transduction_[12:])


def test_label_propagation_does_too():
    X, truth = make_moons(150, noise=0.15, random_state=0)
    y, new = np.where(np.arange(150) < 12, truth, -1), X[:40] + 0.1
    theirs = semi_supervised.LabelPropagation(gamma=8, max_iter=50_000, tol=1e-12).fit(X, y)
    ours = LabelPropagation("rbf", gamma=8, tol=1e-10).fit(X, y)
    np.testing.assert_allclose(ours.label_distributions_, theirs.label_distributions_, atol=1e-6)
    np.testing.assert_allclose(ours.predict_proba(new), theirs.predict_proba(new), atol=1e-6)
    assert np.array_equal(
        LabelPropagation("rbf", gamma=8).fit(X, y).transduction_, theirs.transduction_
    )


def test_the_knn_graph_is_that_of_scikit_learn_made_symmetric():
    X, truth = make_moons(300, noise=0.2, random_state=1)
    y, chosen = np.where(np.arange(300) < 40, truth, -1), kneighbors_graph(X, 7, include_self=True)
    weights = chosen.maximum(chosen.T).toarray()
    theirs = semi_supervised.LabelSpreading(
        lambda *_: weights, alpha=0.9, max_iter=5000, tol=1e-12
    ).fit(X, y)
    for samples in (X, scipy.sparse.csr_array(X)):
        ours = LabelSpreading(alpha=0.9, tol=1e-10).fit(samples, y)
        np.testing.assert_allclose(
            ours.label_distributions_, theirs.label_distributions_, atol=1e-6
        )
    assert (
        LabelSpreading(alpha="auto").fit(X, y).report_["choice"]["criterion"] == "cross-validation"
    )
    assert (
        LabelSpreading(forests=20, random_state=None, n_jobs=1).fit(X, y).report_["forests"] == 20
    )


def test_the_tiny_weights_of_a_gaussian_kernel_are_no_trouble():
    X, truth = load_wine(return_X_y=True)
    X, y = scale(X), np.where(np.arange(len(X)) % 5 == 0, truth, -1)
    weights = rbf_kernel(X, gamma=20) * (1 - np.eye(len(X)))
    # The plain iteration adds only positive terms, so it is accurate at any scale.
    degrees = weights.sum(axis=1, keepdims=True)
    scores = start = np.eye(3)[truth] * (y >= 0)[:, None] / np.sqrt(degrees)
    for _ in range(400):
        scores = 0.2 * (weights / degrees) @ scores + start
    assert np.array_equal(
        LabelSpreading("rbf").fit(X, y).transduction_[y < 0], scores.argmax(axis=1)[y < 0]
    )
    found = LabelSpreading("rbf", tol=1e-3).fit(X, y).transduction_
    assert np.mean(found[y < 0] == scores.argmax(axis=1)[y < 0]) > 0.95


def test_a_sample_with_no_path_to_a_label_gets_none():
    model = LabelSpreading(n_neighbors=2).fit(
        [[0], [1], [5], [6], [20], [21]], [4, -1, 8, -1, -1, -1]
    )
    assert model.transduction_.tolist() == [4, 4, 8, 8, -1, -1]
    np.testing.assert_allclose(
        model.predict_proba([[0.2], [20.2]]), [[1, 0], [0.5, 0.5]], atol=1e-3
    )
