"""Images, against graphs that are built pixel by pixel, and against scikit-image."""

import pickle
import warnings

import numpy as np
import pytest
import skimage.data
import skimage.segmentation

import rsforest
from rsforest import DataWarning, Graph
from rsforest.skimage import random_walker

RULES = {
    "plain": lambda ratio: 1,
    "gaussian": lambda ratio: np.exp(-ratio / 2),
    "edge-preserving": lambda ratio: 1 / (1 + ratio),
}


def by_hand(image, mask, spacing, rule):
    places = np.argwhere(mask)
    steps = np.abs(places[:, None] - places)
    is_edge = steps.sum(axis=2) == 1
    squares = ((image[mask][:, None] - image[mask]) ** 2).sum(axis=2)
    weights = rule(squares / squares[is_edge].mean()) / np.maximum(steps @ spacing, 1e-9) ** 2
    return np.where(is_edge, weights, 0)


@pytest.mark.parametrize("weights", RULES)
@pytest.mark.parametrize("shape", [(7, 5), (4, 1, 6), (3, 4, 5)])
@pytest.mark.parametrize("share", [1, 0.7])
def test_an_image_is_smoothed_in_its_own_shape(weights, shape, share):
    random = np.random.default_rng(0)
    image, mask = 300 + random.random((*shape, 2)), random.random(shape) < share
    spacing, q = random.uniform(0.5, 2, len(shape)), random.uniform(0.5, 2, shape)
    matrix = by_hand(image, mask, spacing, RULES[weights])
    expected = image.copy()
    system = np.diag(q[mask] + matrix.sum(axis=1)) - matrix
    expected[mask] = np.linalg.solve(system, q[mask][:, None] * image[mask])
    for axis in (0, -1):
        given = np.moveaxis(image, -1, axis)
        graph = Graph.from_image(
            given, weights, mask=mask if share < 1 else None, spacing=spacing, channel_axis=axis
        )
        graph = pickle.loads(pickle.dumps(graph))
        np.testing.assert_allclose(graph.to_scipy().toarray(), matrix, atol=1e-9)
        found = rsforest.smooth(graph, given, q, tol=1e-8)
        np.testing.assert_allclose(np.moveaxis(found, axis, -1), expected, atol=1e-7)
    one = rsforest.Solver(graph, q, tol=1e-8).smooth(image[..., 0])
    np.testing.assert_allclose(one, expected[..., 0], atol=1e-7)


def test_every_job_takes_and_gives_images():
    random = np.random.default_rng(1)
    image, mask = random.random((6, 8)), np.arange(48).reshape(6, 8) % 7 > 0
    graph, seeds = Graph.from_image(image, "gaussian", mask=mask), np.full((6, 8), -1)
    seeds[0, 1], seeds[5, 6] = 3, 8
    jobs = [
        (image, image, lambda y: rsforest.propagate(graph, y)),
        (image, image, lambda y: rsforest.heat(graph, y, 1)),
        (image, 0, lambda y: rsforest.smooth(graph, y, 1, forests=16, return_stderr=True)[1]),
        (image, np.nan, lambda y: rsforest.leave_one_out(graph, y, 1)),
        (seeds, -1, lambda y: rsforest.classify(graph, y)),
        (seeds, 0, lambda y: rsforest.classify(graph, y, return_confidence=True)[1]),
    ]
    for given, outside, job in jobs:
        expected = np.array(np.broadcast_to(outside, mask.shape), float)
        expected[mask] = job(given[mask])
        np.testing.assert_array_equal(job(given), expected)
    assert np.array_equal(np.isnan(rsforest.variance(graph, 1)), ~mask)


@pytest.mark.parametrize("weights", ["gaussian", "edge-preserving"])
def test_the_defaults_denoise_a_photograph_in_any_unit_and_fill_its_gaps(weights):
    clean = skimage.data.camera()[100:228, 150:278].astype(float)
    noisy = clean + np.random.default_rng(0).normal(0, 10, clean.shape)
    noisy[60:63, 10:13] = np.nan

    def error(image, kind, unit=1):
        smoothed = rsforest.smooth(Graph.from_image(image, kind), image, 1.5, tol=1e-6)
        return np.std(smoothed / unit - clean)

    assert error(noisy, weights) < 0.85 * min(error(noisy, "plain"), 10)
    assert error(1e-6 * noisy + 1, weights, 1e-6) == pytest.approx(error(noisy, weights), rel=1e-4)


def test_bad_images():
    flat = np.zeros((4, 5))
    assert not Graph.from_image(flat, "gaussian").weighted
    with pytest.raises(ValueError, match="channel_axis=None for a volume"):
        Graph.from_image(np.zeros((4, 5, 3)))
    assert Graph.from_image(np.zeros((4, 5, 3)), channel_axis=None).n_nodes == 60
    for keywords, message in [
        ({"weights": "sharp"}, "edge-preserving"),
        ({"mask": flat.T}, r"shape \(4, 5\)"),
        ({"mask": flat}, "empty"),
        ({"spacing": (1, 0)}, "positive"),
        ({"channel_axis": 0}, "2 or 3 axes"),
        ({"bandwidth": 1}, "gaussian"),
    ]:
        with pytest.raises(ValueError, match=message):
            Graph.from_image(flat, **keywords)
    with pytest.raises(ValueError, match=r"image of shape \(4, 5\)"):
        rsforest.smooth(Graph.from_image(flat), flat.T, 1)


def theirs(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return skimage.segmentation.random_walker(*arguments, mode="bf", **keywords)


@pytest.mark.parametrize(
    ("data", "keywords"),
    [
        (skimage.data.camera()[::4, ::4], {}),
        (skimage.data.coins()[::3, ::3].astype(np.int16) * 200 - 20_000, {"spacing": (1, 2)}),
        (np.moveaxis(skimage.data.astronaut()[::6, ::6], -1, 0), {"channel_axis": 0, "beta": 50}),
        (skimage.data.binary_blobs(20, 0.3, 3, rng=0) * 0.2, {"spacing": (2, 1, 1)}),
    ],
)
def test_the_random_walker_gives_the_labels_of_scikit_image(data, keywords):
    random = np.random.default_rng(0)
    labels = np.zeros(data.shape["channel_axis" in keywords :], np.int8)
    labels[5:9, 3:12] = -1
    labels.flat[random.choice(labels.size, 12)] = [2, 5, 9] * 4
    found = random_walker(data, labels, **keywords)
    assert found.dtype == np.int8 and np.mean(found == theirs(data, labels, **keywords)) >= 0.995
    shares = random_walker(data, labels, return_full_prob=True, **keywords)
    assert shares.min() >= 0 and shares.max() <= 1
    assert abs(shares - theirs(data, labels, return_full_prob=True, **keywords)).max() < 5e-3


def test_the_random_walker_where_the_mask_cuts():
    data, labels = np.random.default_rng(0).random((6, 9)), np.zeros((6, 9), int)
    labels[:, [3, 6]], labels[1, :3] = -1, -1
    labels[0, :3], labels[3, 0], labels[5, 2] = 3, 1, 2
    labels[2, 4] = 2
    with pytest.warns(DataWarning, match="12 pixel.s. have no path"):
        found = random_walker(data, labels, beta=5)
        shares = random_walker(data, labels, beta=5, return_full_prob=True)
    assert np.array_equal(found, theirs(data, labels, beta=5))
    assert (found[0, 0], found[0, 4], found[0, 8]) == (3, 2, 0)
    np.testing.assert_allclose(shares.sum(axis=0), found > 0)


def test_the_random_walker_with_nothing_to_do():
    data, labels = np.ones((2, 3)), np.array([[4, 4, 7], [4, 7, -1]])
    with pytest.warns(DataWarning, match="nothing to segment"):
        assert np.array_equal(random_walker(data, labels), labels)
        assert np.array_equal(random_walker(data, labels, return_full_prob=True)[1], labels == 7)
    assert (random_walker(data, [[1, 0, 0], [0, 0, 0]]) == 1).all()
    with pytest.raises(ValueError, match="no seed"):
        random_walker(data, 0 * labels)
