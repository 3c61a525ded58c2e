"""Runs jobs on a Dask cluster. It needs the extra `rsforest[dask]`.

Every worker maps the same `.rsg` file, which must have one absolute path on all machines. A job is
split by columns, which gives the bits of a single run, or by forests, which gives them to
rounding. A lost worker's tasks are simply run again.
"""

from __future__ import annotations

import contextlib
import math
import os
import stat
import tempfile
from collections.abc import Iterator
from contextvars import copy_context
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import dask
import dask.array
import numpy as np

from . import _classify, _native, _workers
from ._arrays import numbers, real
from ._options import Keywords, Options, Report, keywords, returned, whole
from ._rows import Rows
from ._smooth import Q, strength
from ._tables import is_dask_frame, is_table

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["classify", "propagate", "smooth"]

# The engine works on 16 columns at a time. Wider blocks share their forests, and take more memory.
_TILE, _WIDEST_BLOCK = 16, 64
# The sums that one task adds up.
_FAN_IN = 4


def smooth(
    client: Any,
    graph_path: str | os.PathLike[str],
    y: Any,
    q: Q = None,
    *,
    clamp: bool = False,
    noise_sd: float | None = None,
    split: Literal["columns", "forests"] = "columns",
    block_columns: int | None = None,
    shards: int | None = None,
    out: str | os.PathLike[str] | None = None,
    return_report: bool = False,
    **options: Unpack[Options],
) -> Any:
    """`rsforest.smooth`, on the workers of a `distributed.Client`.

    Args:
        client: The cluster.
        graph_path: A `.rsg` file on storage that all workers share.
        y: A vector or a matrix, with one row a node: a NumPy array, a Dask array, or the path of
            a `.npy` file on that storage.
        q: As for `rsforest.smooth`, and so are `clamp` and `noise_sd`.
        split: "columns" gives each task a block of columns. "forests", for a run by budget, also
            gives each a range of the forests, and adds up their sums in a tree.
        block_columns: The columns in a block. By default there are up to 64.
        shards: The ranges of forests. By default there is one for each thread of the cluster.
        out: A `.npy` file on the shared storage, for the workers to write the result to.
        return_report: Also return the report. Its times are the sums over the blocks.
        **options: See `rsforest.Options`. `threads` is that of each task, and 1 by default.

    Returns:
        With `out`, that file as a mapped array. Otherwise a NumPy array for a NumPy array, and else
        a Dask array whose blocks are on the workers.
    """
    file, settings = _workers.GraphFile.at(graph_path), _for_workers(keywords(options, clamp=clamp))
    signals, count = _Signals(y), _shard_count(client, split, shards, settings)
    # A table is joined here, so that any warning reaches the caller.
    if q is None or is_table(q) or np.ndim(q) == 0:
        q = strength(Rows(_workers.mapped(file)), q, clamp)[0].get("each", q)
    with_noise = settings | keywords({}, noise_sd=noise_sd)
    job = _workers.Smoothing(file, q, with_noise, signals.width)
    choice = None
    if isinstance(q, str):
        sample = signals.columns(_sample_columns(client, file, signals))
        choice = client.compute(_task(_workers.choose_q)(_constant(job), sample), sync=True)
        job = replace(job, q=choice["value"], keywords=settings)
    result, report = _by_blocks(client, job, signals, block_columns, count, out)
    return returned(result, (return_report, report | {"choice": choice}))


def propagate(
    client: Any,
    graph_path: str | os.PathLike[str],
    y: Any,
    alpha: SupportsFloat = 0.85,
    sigma: SupportsFloat = 0,
    self_loops: SupportsFloat = 0,
    dangling: Literal["stay", "restart"] = "stay",
    top: int | None = None,
    *,
    block_columns: int | None = None,
    out: str | os.PathLike[str] | None = None,
    return_report: bool = False,
    **options: Unpack[Options],
) -> Any:
    """`rsforest.propagate`, on the workers of a `distributed.Client`, by blocks of columns.

    y may also be a sparse matrix. With `top` the result is a SciPy `csc_array` here; otherwise see
    `smooth`.
    """
    file, signals = _workers.GraphFile.at(graph_path), _Signals(y)
    walk = {"alpha": alpha, "sigma": sigma, "self_loops": self_loops, "dangling": dangling}
    settings = _for_workers(keywords(options, **walk, is_walk=True))
    job = _workers.Smoothing(file, None, settings, signals.width)
    if top is None:
        result, report = _by_blocks(client, job, signals, block_columns, None, out)
    elif out is not None:
        raise ValueError(
            "with top the result is sparse; leave out `out`, and save what is returned"
        )
    else:
        import scipy.sparse

        shared, count = _constant(job), whole("top", top, 1)
        blocks = map(signals.columns, _blocks(client, signals.width, block_columns, False))
        tasks = [_task(_workers.largest_of_block)(shared, block, count) for block in blocks]
        matrices, reports = zip(*client.compute(tasks, sync=True), strict=True)
        result = scipy.sparse.hstack(matrices, "csc")
        report = _workers.joined_reports(list(reports))
    return returned(result, (return_report, report))


def _by_blocks(
    client: Any,
    job: _workers.Smoothing,
    signals: _Signals,
    block_columns: int | None,
    count: int | None,
    out: str | os.PathLike[str] | None,
) -> tuple[Any, Report]:
    shared, blocks, reports = _constant(job), [], []
    for columns in _blocks(client, signals.width, block_columns, count is not None):
        block = _task(_workers.finite)(signals.columns(columns), columns.start)
        total = count and _total(_workers.smooth, count, shared, block)
        values, report = _task(_workers.smooth, nout=2)(shared, block, total)
        shape = (signals.shape[0], columns.stop - columns.start)
        blocks.append(dask.array.from_delayed(values, shape, signals.dtype))
        reports.append(report)

    if out is not None:
        result, reports = _write(client, os.path.abspath(out), signals, blocks, reports)
    else:
        result = dask.array.concatenate(blocks, axis=1)
        result = result if len(signals.shape) == 2 else result[:, 0]
        result, *reports = client.persist([result, *reports])
        reports = client.compute(reports, sync=True)
        result = client.compute(result, sync=True) if signals.is_local else result
    return result, _workers.joined_reports(reports)


def classify(
    client: Any,
    graph_path: str | os.PathLike[str],
    labels: Any,
    *,
    split: Literal["columns", "forests"] | None = None,
    shards: int | None = None,
    **arguments: Any,
) -> Any:
    """`rsforest.classify`, on the workers of a `distributed.Client`.

    `labels` may also be a Dask array, or the path of a `.npy` file. A run by budget is split by its
    forests, as in `smooth`. Any other run is a single task, since whether classes have settled
    depends on all of them. The last task holds the scores of all classes.
    """
    file = _workers.GraphFile.at(graph_path)
    if isinstance(labels, str | os.PathLike):
        labels = np.load(labels)
    elif isinstance(labels, dask.array.Array):
        labels = client.compute(labels, sync=True)

    def on_cluster(_: Any, codes: Any, features: Any, job: Keywords, __: Any) -> Any:
        can_split = "forests" in job and features is None and not job["probabilities"]
        is_split = can_split or split
        count = _shard_count(client, split or "forests", shards, job) if is_split else None
        if count and not can_split:
            raise ValueError("features and probabilities need all forests at once; leave split out")
        inputs = _constant(file), _constant((codes, features, _for_workers(job)))
        total = count and _total(_workers.classify, count, *inputs)
        return client.compute(_task(_workers.classify)(*inputs, total), sync=True)

    context = copy_context()
    context.run(_classify.ENGINE.set, on_cluster)
    return context.run(_classify.classify, _workers.mapped(file), labels, **arguments)


class _Signals:
    """Hands out columns of y without reading them here."""

    def __init__(self, y: Any) -> None:
        if is_table(y) or is_dask_frame(y):
            raise TypeError("on a cluster y goes by position; pass y.reindex(graph.ids).to_numpy()")
        self.path = os.path.abspath(y) if isinstance(y, str | os.PathLike) else None
        self.is_local = self.path is None and not isinstance(y, dask.array.Array)
        self.array: Any = np.load(self.path, mmap_mode="r") if self.path else y
        if self.is_local:
            self.array = y.tocsc() if hasattr(y, "tocsc") and y.ndim == 2 else numbers(y)
        self.shape: tuple[int, ...] = self.array.shape
        if len(self.shape) not in (1, 2) or not math.prod(self.shape) > 0:
            raise ValueError(
                f"y has shape {self.shape}; give a vector or a matrix, of a known size"
            )
        self.width = math.prod(self.shape[1:])
        self.dtype = real(np.empty(0, self.array.dtype), "y").dtype

    def columns(self, columns: slice | list[int]) -> Any:
        if self.path:
            return _task(_workers.read_columns)(self.path, columns)
        block = (self.array if len(self.shape) == 2 else self.array[:, None])[:, columns]
        return _constant(block) if self.is_local else block.rechunk(-1).to_delayed()[0, 0]


def _sample_columns(client: Any, file: _workers.GraphFile, signals: _Signals) -> list[int]:
    """The columns that a single run would choose q on."""
    blocks = map(signals.columns, _blocks(client, signals.width, None, False))
    tasks = [_task(_workers.ranks)(_constant(file), block) for block in blocks]
    ranks = [rank for block in client.compute(tasks, sync=True) for rank in block]
    return _native.choice_columns(ranks)


def _task(function: Any, **keywords: Any) -> Any:
    return dask.delayed(function, pure=False, **keywords)


def _constant(value: Any) -> Any:
    """The scheduler keeps it, so that it outlives any worker."""
    return dask.delayed(value, pure=False, traverse=False)


def _for_workers(job: Keywords) -> Keywords:
    if "progress" in job:
        raise ValueError("the tasks run on Dask's workers; for progress, use its dashboard")
    return {"threads": 1} | job


def _threads(client: Any) -> int:
    return max(int(sum(client.nthreads().values())), 1)


def _shard_count(client: Any, split: str, shards: int | None, settings: Keywords) -> int | None:
    """None for a split by columns alone."""
    if split not in ("columns", "forests"):
        raise ValueError(f"split is {split!r}; use 'columns' or 'forests'")
    if split == "columns":
        if shards is not None:
            raise ValueError("shards are ranges of forests; give them with split='forests'")
        return None
    if not settings.get("forests"):
        raise ValueError("a split by forests needs a number of forests")
    wanted = _threads(client) if shards is None else whole("shards", shards, 1)
    return min(wanted, int(settings["forests"]))


def _blocks(client: Any, columns: int, width: int | None, is_sharded: bool) -> list[slice]:
    if width is None:
        share = columns if is_sharded else math.ceil(columns / _threads(client))
        whole_tiles = min(math.ceil(share / _TILE) * _TILE, _WIDEST_BLOCK)
        width = max(share, 1) if share < _TILE else whole_tiles
    width = whole("block_columns", width, 1)
    return [slice(first, min(first + width, columns)) for first in range(0, max(columns, 1), width)]


def _total(work: Any, count: int, *arguments: Any) -> Any:
    """Adds up the shares in a fixed tree, so that the schedule changes no bit."""
    sums = [_task(work)(*arguments, share=(index, count)) for index in range(count)]
    while len(sums) > 1:
        groups = (sums[first : first + _FAN_IN] for first in range(0, len(sums), _FAN_IN))
        sums = [_task(_workers.add_sums)(*group) for group in groups]
    return sums[0]


def _write(
    client: Any, path: str, signals: _Signals, blocks: list[Any], reports: list[Any]
) -> tuple[Any, list[Report]]:
    """The file takes its name only when every block is in it."""
    if not path.lower().endswith(".npy"):
        raise ValueError(f"{path}: the result is written as .npy; give a name that ends so")
    if signals.path and os.path.exists(path) and os.path.samefile(signals.path, path):
        raise ValueError(f"{path}: writing here would overwrite an input; choose another path")
    with _draft_of(path) as draft:
        start = np.lib.format.open_memmap(
            draft, "w+", signals.dtype, signals.shape, fortran_order=True
        ).offset
        writes = []
        for block in blocks:
            values = block.to_delayed(optimize_graph=False)[0, 0]
            writes.append(_task(_workers.write_columns)(draft, start, values))
            start += block.nbytes
        done = client.compute(reports + writes, sync=True)
    return np.load(path, mmap_mode="r"), done[: len(reports)]


@contextlib.contextmanager
def _draft_of(path: str) -> Iterator[str]:
    """A path to write to. If all goes well, the file then takes the place, the mode and, where
    that is allowed, the owner of the one at `path`. A link stays, and its target is replaced."""
    target = os.path.realpath(path)
    old = os.stat(target) if os.path.lexists(target) else None
    if old is not None and not stat.S_ISREG(old.st_mode):
        raise ValueError(f"{path}: workers can write only to a regular file; choose another path")
    with tempfile.TemporaryDirectory(prefix=".rsforest-", dir=os.path.dirname(target)) as folder:
        draft = os.path.join(folder, "draft")
        yield draft
        if old is not None:
            for owner, group in ((-1, old.st_gid), (old.st_uid, -1)) if os.name == "posix" else ():
                with contextlib.suppress(OSError):
                    os.chown(draft, owner, group)
            os.chmod(draft, stat.S_IMODE(old.st_mode))
        os.replace(draft, target)
