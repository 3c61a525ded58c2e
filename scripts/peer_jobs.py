"""The jobs of the race: a graph, a q and `f32` signals, most of them from public data.

The networks are read from RSFOREST_DATA, and the rest from Debian's packages and scikit-image.
"""

import functools
import gzip
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
import scipy.spatial
from common import rsforest as command
from numpy.typing import NDArray

import rsforest

Array = NDArray[Any]
# SciPy has no types for its sparse matrices and operators.
Matrix: TypeAlias = Any
MESHES = Path("/usr/share/doc/libmetis-dev/examples/graphs")
FASHION = Path("/usr/share/datasets/fashion-mnist")


@dataclass
class Job:
    """(Q + L)x = Qy"""

    weights: Matrix
    # A number, or one a node.
    q: Any
    y: Array

    def __post_init__(self) -> None:
        self.weights = scipy.sparse.csr_matrix(self.weights, dtype=np.float64)
        self.weights.sort_indices()
        self.y = np.ascontiguousarray(self.y, np.float32)

    def diagonal(self) -> Array:
        return np.asarray(degrees(self.weights) + self.q)

    def matrix(self) -> Matrix:
        return (scipy.sparse.diags(self.diagonal()) - self.weights).tocsr()

    def right_hand_side(self, y: Array) -> Array:
        return np.asarray(np.reshape(self.q, (-1, 1)) * y.astype(np.float64))


def degrees(weights: Matrix) -> Array:
    return np.ravel(weights.sum(axis=1))


def symmetric(source: Any, **keywords: Any) -> Matrix:
    """Each listed pair becomes one edge."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rsforest.DataWarning)
        make = rsforest.Graph.from_edges if keywords else rsforest.Graph
        return scipy.sparse.csr_matrix(make(source, **keywords).to_scipy())


def _noisy(weights: Matrix, q: float, columns: int) -> Job:
    return Job(weights, q, np.random.default_rng(0).standard_normal((weights.shape[0], columns)))


def public(name: str) -> Matrix:
    return scipy.sparse.load_npz(Path(os.environ["RSFOREST_DATA"]) / name).astype(np.float64)


def _restart_walks(folder: str, restart: float) -> Job:
    weights = public(f"{folder}/graph.npz")
    scale = degrees(weights).clip(min=1)
    seeds = public(f"{folder}/signals.npz").toarray()
    return Job(weights, scale * restart / (1 - restart), seeds / scale[:, None])


def pixel_graph(inside: Array, weigh: Callable[[Array, Array], Array] | None = None) -> Matrix:
    """Joins the pixels of a mask along each axis. `weigh` sees the positions of the two ends."""
    position = np.where(inside, np.cumsum(inside).reshape(inside.shape) - 1, -1)
    pairs = [
        np.stack([np.delete(position, end, axis).ravel() for end in (0, -1)])
        for axis in range(inside.ndim)
    ]
    ends = np.concatenate(pairs, axis=1)
    ends = ends[:, ends.min(axis=0) >= 0]
    return symmetric(ends, weights=weigh and weigh(*ends), n_nodes=int(inside.sum()))


def _photograph(name: str) -> Job:
    """The weighted least squares filter of Farbman, Fattal, Lischinski and Szeliski."""
    import skimage.data

    image = getattr(skimage.data, name)() / 255
    light = np.log(image.mean(axis=2) + 1e-3).ravel()
    weights = pixel_graph(
        np.full(image.shape[:2], True), lambda a, b: 1 / (abs(light[a] - light[b]) ** 1.2 + 1e-4)
    )
    return Job(weights, 1.0, image.reshape(-1, 3))


def brain_scan() -> Array:
    import nibabel

    return np.asarray(nibabel.load("/usr/share/mricron/templates/ch2bet.nii.gz").dataobj)


def _brain() -> Job:
    scan = brain_scan()
    return Job(pixel_graph(scan > 0), 0.05, scan[scan > 0].reshape(-1, 1))


@functools.cache
def fashion_pixels() -> tuple[Array, Array]:
    """The pictures, and their first 50 principal axes."""
    parts = (FASHION / f"{part}-images-idx3-ubyte.gz" for part in ("train", "t10k"))
    data = b"".join(gzip.decompress(part.read_bytes())[16:] for part in parts)
    pixels = np.frombuffer(data, np.uint8).reshape(-1, 28 * 28) / np.float32(255)
    centred = pixels - pixels.mean(axis=0)
    return pixels, np.linalg.eigh(centred.T @ centred).eigenvectors[:, -50:]


@functools.cache
def fashion() -> Job:
    """Each picture is joined to its 15 nearest, in 50 principal components."""
    pixels, axes = fashion_pixels()
    points = (pixels - pixels.mean(axis=0)) @ axes
    lengths, nearest = np.einsum("ij,ij->i", points, points), []
    for block in np.array_split(points, 100):
        # The nearest of all is the point itself, whose loop is dropped.
        nearest.append(np.argpartition(lengths - 2 * block @ points.T, 16)[:, :16].ravel())
    ends = np.stack([np.arange(len(points)).repeat(16), np.concatenate(nearest)])
    weights = symmetric(ends, n_nodes=len(points))
    return Job(weights, degrees(weights) * (1 - 0.95) / 0.95, pixels)


def _surface() -> Job:
    triangles = scipy.spatial.Delaunay(np.random.default_rng(0).random((60_000, 2))).simplices
    sides = triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    return _noisy(symmetric(sides, n_nodes=60_000), 0.01, 512)


def _web(q: float, columns: int) -> Job:
    return _noisy(symmetric(public("cnr2000/arcs.npz") != 0), q, columns)


def _roads_over_time() -> Job:
    """400 copies of Minnesota's roads, in which each node is joined to itself at the next time."""
    roads = symmetric(Path(os.environ["RSFOREST_DATA"]) / "minnesota/road-minnesota.mtx")
    steps = scipy.sparse.diags([3.0, 3.0], [-1, 1], shape=(400, 400))
    return _noisy(scipy.sparse.kronsum(roads, steps, format="csr"), 0.1, 1)


def generated(kind: str, q: float, folder: Path) -> Job:
    """16 smooth fields under noise, on a graph of the command's `generate`."""
    command(f"generate {kind} --seed 1 -o g.rsg --signals y.npy -k 16 -q {q}", folder)
    return Job(symmetric(folder / "g.rsg"), q, np.load(folder / "y.npy"))


REAL: dict[str, Callable[[], Job]] = {
    "diseases": lambda: _restart_walks("ppi_diseases", 0.5),
    "tumours": lambda: _restart_walks("tcga_humannet", 0.3),
    "fashion": fashion,
    "retina": lambda: _photograph("retina"),
    "brain": _brain,
    "web": lambda: _web(0.1, 16),
    "surface": _surface,
}
FURTHER: dict[str, Callable[[], Job]] = {
    "copter2": lambda: _noisy(symmetric(MESHES / "copter2.graph"), 0.05, 7),
    "mdual": lambda: _noisy(symmetric(MESHES / "mdual.graph"), 0.01, 7),
    "4elt": lambda: _noisy(symmetric(MESHES / "4elt.graph"), 0.01, 200),
    "astronaut": lambda: _photograph("astronaut"),
    "brain, four": lambda: _noisy(_brain().weights, 0.05, 4),
    "roads over time": _roads_over_time,
    "web, many": lambda: _web(1.0, 200),
}
SYNTHETIC = {
    "social": ("ba --nodes 1000000 --links 10", 1.0),
    "dense": ("ba --nodes 200000 --links 50", 5.0),
    "mesh": ("grid --rows 1000", 0.01),
}
