"""The random walker of scikit-image, which it does not need."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arrays import plain
from ._classify import spread
from ._graph import Graph
from ._image import LEAST_WEIGHT, Pixels, squared_steps
from ._options import keywords, number
from ._warnings import warn

__all__ = ["random_walker"]


def random_walker(
    data: ArrayLike,
    labels: ArrayLike,
    beta: float = 130,
    mode: str | None = "cg_j",
    tol: float = 1e-3,
    copy: bool = True,
    return_full_prob: bool = False,
    spacing: Sequence[float] | None = None,
    *,
    prob_tol: float = 1e-3,
    channel_axis: int | None = None,
) -> NDArray[Any]:
    """Segments an image from seeds, as `skimage.segmentation.random_walker` does.

    Args:
        data: A 2-D or 3-D image, with one more axis if it has channels.
        labels: Seeds from 1 up, 0 at the pixels to segment, and negative at those to leave out.
        beta: The larger it is, the harder an edge is to cross.
        mode: Has no effect, nor have `copy` and `prob_tol`. The engine chooses its solver.
        tol: A bound on the relative error of the probabilities; labels alone need only ten times
            that. In scikit-image it bounds the residual, which promises much less.
        return_full_prob: Return the probabilities, with one image a label along the first axis.
        spacing: The distance between pixels along each axis.
        channel_axis: The axis of the channels, if there is one.

    Returns:
        The labels, numbered 1, 2, … in the order of those given. A pixel that is left out gets −1,
        and one with no path to a seed keeps its 0. The probabilities of both are all 0.

    >>> random_walker([[0.0, 0.1, 0.9, 1.0]], [[1, 0, 0, 2]])
    array([[1, 1, 2, 2]])
    """
    if mode not in ("cg_mg", "cg", "bf", "cg_j", None):
        raise ValueError(f"mode is {mode!r}; use 'cg_mg', 'cg', 'cg_j', 'bf' or None")
    if not 0 <= (number("beta", beta) or 0) < math.inf:
        raise ValueError(f"beta is {beta}; give a number from 0 up")
    data, labels = np.asarray(plain(data)), np.asarray(plain(labels))
    pixels, channels = Pixels.of(_as_float(data), None, channel_axis)
    if labels.shape != pixels.shape:
        raise ValueError(
            f"the labels have shape {labels.shape} and the data {data.shape}; give one label a "
            "pixel, and name any axis of channels with channel_axis="
        )
    if labels.dtype.kind not in "biuf" or np.isnan(labels).any():
        raise ValueError("the labels must be numbers; give 0 at the pixels to segment")
    seeds = np.unique(labels[labels > 0])
    if len(seeds) == 0:
        raise ValueError("there is no seed; give some pixels a label from 1 up")
    if not (labels == 0).any():
        warn("no pixel has the label 0, so there is nothing to segment")
        return np.equal.outer(seeds, labels).astype(float) if return_full_prob else labels.copy()

    inside = labels >= 0
    pixels = Pixels(pixels.shape, None if inside.all() else inside, channel_axis=0)
    graph = Graph._of(pixels.graph(_weights(pixels, channels, beta, spacing)))
    codes = np.searchsorted(seeds, pixels.rows_of(labels), side="right")
    tol = min(max(tol, 1e-9) * (1 if return_full_prob else 10), 0.1)
    job = keywords({"tol": tol}, clamp=True, scores=return_full_prob)
    found, *kept, _ = spread(graph, codes, 0, job)
    if unreached := np.count_nonzero(found == 0):
        warn(f"{unreached:,} pixel(s) have no path to a seed, and keep the label 0")
    if not kept:
        return pixels.image_of(found.astype(labels.dtype), -1)
    scores = np.maximum(kept[0], 0)
    totals = scores.sum(axis=1, keepdims=True)
    return np.ascontiguousarray(pixels.image_of(scores / np.where(totals > 0, totals, 1), 0))


def _as_float(data: NDArray[Any]) -> NDArray[Any]:
    """scikit-image scales integers by the range of their type, and beta depends on that."""
    if data.dtype.kind in "iu":
        data = data / float(np.iinfo(data.dtype).max)
        np.maximum(data, -1, out=data)
    return data


def _weights(
    pixels: Pixels, channels: NDArray[Any], beta: float, spacing: Any
) -> list[NDArray[Any]]:
    is_gap = np.isnan(channels).any(axis=0)
    if (is_gap if pixels.mask is None else is_gap & pixels.mask).any():
        raise ValueError("the data has NaN; give those pixels the label -1 to leave them out")
    deviation = float(np.nanstd(channels) if is_gap.any() else channels.std()) or 1.0
    rate = beta / (10 * deviation * math.sqrt(len(channels)))
    return [
        np.exp(-rate / step**2 * squares) + LEAST_WEIGHT
        for squares, step in zip(squared_steps(channels), pixels.spacings(spacing), strict=True)
    ]
