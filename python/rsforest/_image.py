"""The graph of an image or a volume, and the way between its pixels and its nodes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import plain, real
from ._options import number

Weights: TypeAlias = Literal["plain", "gaussian", "edge-preserving"]

# Keeps a pixel that differs from all its neighbours in the graph.
LEAST_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class Pixels:
    """The nodes are the pixels inside the mask, in C order."""

    shape: tuple[int, ...]
    mask: NDArray[np.bool_] | None
    # Where an array with one more axis has its columns.
    channel_axis: int = -1

    @classmethod
    def of(cls, image: Any, mask: Any, channel_axis: int | None) -> tuple[Pixels, NDArray[Any]]:
        """Also returns the image in float64, with its channels first."""
        values = real(image, "the image", np.float64)
        axes = values.ndim - (channel_axis is not None)
        if axes not in (2, 3) or values.size == 0:
            raise ValueError(
                f"the image has shape {values.shape}; give 2 or 3 axes, and name any axis of "
                "channels with channel_axis="
            )
        if channel_axis is not None and not -values.ndim <= channel_axis < values.ndim:
            raise ValueError(f"channel_axis is {channel_axis} for {values.ndim} axes; try -1")
        if np.isinf(values).any():
            raise ValueError("the image has an infinite value; make it NaN, or clip it")
        channels = values[None] if channel_axis is None else np.moveaxis(values, channel_axis, 0)
        shape = channels.shape[1:]
        if mask is not None:
            mask = np.asarray(plain(mask)) != 0
            if mask.shape != shape:
                raise ValueError(f"the mask has shape {mask.shape}; give one of shape {shape}")
            if not mask.any():
                raise ValueError("the mask is empty; make it true at the pixels to keep")
        return cls(shape, mask, -1 if channel_axis is None else channel_axis), channels

    def fitted_to(self, shape: tuple[int, ...]) -> Pixels | None:
        """These pixels, if an array of that shape is an image of them."""
        if shape == self.shape:
            return self
        for axis in (self.channel_axis, -1) if len(shape) == len(self.shape) + 1 else ():
            if tuple(np.delete(shape, axis)) == self.shape:
                return Pixels(self.shape, self.mask, axis)
        return None

    def rows_of(self, image: NDArray[Any]) -> NDArray[Any]:
        """One row a node."""
        if image.ndim > len(self.shape):
            image = np.moveaxis(image, self.channel_axis, -1)
        if self.mask is not None:
            return image[self.mask]
        return image.reshape(-1, *image.shape[len(self.shape) :])

    def image_of(self, rows: NDArray[Any], outside: Any) -> NDArray[Any]:
        """The way back. `outside` is a value, or an image, for the pixels outside the mask."""
        shape = (*self.shape, *rows.shape[1:])
        image = rows.reshape(shape) if self.mask is None else np.empty(shape, rows.dtype)
        shaped = np.moveaxis(image, -1, self.channel_axis) if rows.ndim > 1 else image
        if self.mask is not None:
            shaped[...] = outside
            image[self.mask] = rows
        return shaped

    def spacings(self, spacing: Any) -> NDArray[np.float64]:
        values = real(1 if spacing is None else spacing, "the spacing", np.float64)
        is_in_range = (values > 1e-100) & (values < 1e100)
        if values.shape not in [(), (len(self.shape),)] or not is_in_range.all():
            raise ValueError(
                f"spacing is {spacing!r}; give a positive number for each of {len(self.shape)} axes"
            )
        return np.broadcast_to(values, len(self.shape))

    def inner_pairs(self, axis: int) -> Any:
        """Which pairs of neighbours along an axis lie inside the mask."""
        if self.mask is None:
            return True
        return self.mask[_cut(axis, None, -1)] & self.mask[_cut(axis, 1, None)]

    def graph(self, weights: list[NDArray[Any]]) -> _native.Graph:
        """From the weights between neighbours along each axis, straight to sorted rows."""
        axes, size = len(self.shape), math.prod(self.shape)
        if size >= 2**31:
            raise ValueError(f"the image has {size:,} pixels; crop it to fewer than 2³¹")
        # Each pixel's neighbours in ascending order: back along the axes, then forward.
        around = np.zeros((*self.shape, 2 * axes))
        for axis, along in enumerate(weights):
            for side, pixels in (axis, _cut(axis, 1, None)), (-1 - axis, _cut(axis, None, -1)):
                np.copyto(around[..., side][pixels], along, where=self.inner_pairs(axis))
        strides = np.array([math.prod(self.shape[axis + 1 :]) for axis in range(axes)], np.int32)
        places = self.rows_of(np.arange(size, dtype=np.int32).reshape(self.shape))
        around = around.reshape(-1) if self.mask is None else around[self.mask].reshape(-1)
        is_edge = around > 0
        neighbours = np.column_stack([places + step for step in (*-strides, *strides[::-1])])
        neighbours = neighbours.reshape(-1)[is_edge]
        if self.mask is not None:
            neighbours = (np.cumsum(self.mask, dtype=np.int32) - 1)[neighbours]
        offsets = np.zeros(len(places) + 1, np.uint64)
        degrees = sum(is_edge[side :: 2 * axes].view(np.uint8) for side in range(2 * axes))
        np.cumsum(degrees, dtype=np.uint64, out=offsets[1:])
        values = around[is_edge][:, None]
        core = _native.Graph.from_sorted_rows(offsets, neighbours.view(np.uint32), values)
        if core is None:
            raise ValueError("the weights are out of range; rescale the image or the spacing")
        return core


def _cut(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def squared_steps(channels: NDArray[Any]) -> list[NDArray[Any]]:
    """For each axis, the squared distance between the values of neighbours."""
    steps = (np.diff(channels, axis=axis) for axis in range(1, channels.ndim))
    return [np.einsum("c...,c...->...", step, step) for step in steps]


def image_graph(
    image: Any, weights: Weights, mask: Any, spacing: Any, channel_axis: Any, bandwidth: Any
) -> tuple[Pixels, _native.Graph]:
    if weights not in ("plain", "gaussian", "edge-preserving"):
        raise ValueError(f"weights is {weights!r}; use 'plain', 'gaussian' or 'edge-preserving'")
    bandwidth = number("bandwidth", bandwidth)
    if bandwidth is not None and (weights == "plain" or not 0 < bandwidth < math.inf):
        raise ValueError("give a positive bandwidth, with weights='gaussian' or 'edge-preserving'")
    is_unsaid = isinstance(channel_axis, str)
    pixels, channels = Pixels.of(image, mask, None if is_unsaid else channel_axis)
    shape = pixels.shape
    may_be_volume = is_unsaid and len(shape) == 3
    if may_be_volume and (shape[2] in (3, 4) or (shape[0] == 3 and min(shape[1:]) >= 16)):
        raise ValueError(
            f"an image of shape {shape} may have colours or be a volume; name the axis of its "
            "colours with channel_axis=, or pass channel_axis=None for a volume"
        )
    scales = pixels.spacings(spacing) ** -2.0
    if weights == "plain":
        return pixels, pixels.graph(list(scales))
    squares = squared_steps(channels)
    unit = _mean_square(pixels, squares) if bandwidth is None else bandwidth**2
    for along, scale in zip(squares, scales, strict=True):
        along /= unit
        along[np.isnan(along)] = 1
        likeness = np.exp(-along / 2) if weights == "gaussian" else 1 / (1 + along)
        along[...] = scale * np.maximum(likeness, LEAST_WEIGHT)
    return pixels, pixels.graph(squares)


def _mean_square(pixels: Pixels, squares: list[NDArray[Any]]) -> float:
    known = [step[pixels.inner_pairs(axis) & ~np.isnan(step)] for axis, step in enumerate(squares)]
    total = sum(float(step.sum()) for step in known)
    return total / sum(map(len, known)) if total > 0 else 1.0
