"""Runs jobs on a Dask cluster. It needs the extra `rsforest[dask]`.

Every worker maps the same `.rsg` file, which must have one absolute path on all machines. A job is
split by columns, which gives the bits of a single run, or by forests, which gives them to
rounding. A lost worker's tasks are simply run again.
"""

from __future__ import annotations

import math
import os
import uuid
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, SupportsFloat

import dask
import dask.array
import numpy as np

from . import _native, _workers
from ._arrays import numbers, real
from ._classify import hold
from ._drafts import draft_of
from ._labels import USUAL_MARKS, Labels
from ._options import Options, Report, completed, returned, whole
from ._propagate import tell_of_zeros, walk
from ._rows import Rows
from ._smooth import Q, strength, tell_of_limits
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
    file, settings = _workers.GraphFile.at(graph_path), _settings(options)
    signals, count = _Signals(y), _shard_count(client, split, shards, settings)
    if is_table(q):
        # Joined here, so that any warning reaches the caller.
        q = strength(Rows(_workers.mapped(file)), q, clamp)["per_node"]
    job = _workers.Smoothing(file, q, clamp, noise_sd, settings, signals.width, uuid.uuid4().hex)
    choice = None
    if isinstance(q, str):
        sample = signals.columns(_sample_columns(client, file, signals))
        choice = client.compute(_task(_workers.choose_q)(_constant(job), sample), sync=True)
        job = replace(job, q=choice["value"], noise_sd=None)

    result, report, falls_short = _by_blocks(client, job, signals, block_columns, count, out)
    tell_of_limits(report, falls_short)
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
    model, token = walk(alpha, sigma, self_loops, dangling), uuid.uuid4().hex
    job = _workers.Smoothing(
        file, None, False, None, _settings(options), signals.width, token, model
    )
    if top is None:
        result, report, _ = _by_blocks(client, job, signals, block_columns, None, out)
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
        result, report = (
            scipy.sparse.hstack(matrices, "csc"),
            _workers.joined_reports(list(reports)),
        )
    tell_of_zeros(report, False)
    return returned(result, (return_report, report))


def _by_blocks(
    client: Any,
    job: _workers.Smoothing,
    signals: _Signals,
    block_columns: int | None,
    count: int | None,
    out: str | os.PathLike[str] | None,
) -> tuple[Any, Report, bool]:
    """The result, its report, and whether rounding has kept it from the tolerance."""
    shared, blocks, reports = _constant(job), [], []
    for columns in _blocks(client, signals.width, block_columns, count is not None):
        block = _task(_workers.finite)(signals.columns(columns), columns.start)
        total = count and _total(_workers.smooth_share, count, shared, block)
        values, report = _task(_workers.smooth_block, nout=2)(shared, block, total)
        shape = (signals.shape[0], columns.stop - columns.start)
        blocks.append(dask.array.from_delayed(values, shape, signals.dtype))
        reports.append(report)

    if out is not None:
        result, reports = _write(client, os.path.abspath(out), signals, blocks, reports)
    else:
        result = dask.array.concatenate(blocks, axis=1)
        result, *reports = client.persist(
            [result if len(signals.shape) == 2 else result[:, 0], *reports]
        )
        reports = client.compute(reports, sync=True)
        result = client.compute(result, sync=True) if signals.is_local else result
    falls_short = any([report.pop("falls_short") for report in reports])
    return result, _workers.joined_reports(reports), falls_short


def classify(
    client: Any,
    graph_path: str | os.PathLike[str],
    labels: Any,
    *,
    mu: SupportsFloat | Literal["auto"] | None = None,
    sigma: SupportsFloat | None = None,
    alpha: SupportsFloat | None = None,
    clamp: bool = False,
    balance: bool | None = None,
    unlabelled: Any = USUAL_MARKS,
    split: Literal["columns", "forests"] | None = None,
    shards: int | None = None,
    return_confidence: bool = False,
    return_scores: bool = False,
    return_report: bool = False,
    **options: Unpack[Options],
) -> Any:
    """`rsforest.classify`, on the workers of a `distributed.Client`.

    `labels` may also be a Dask array, or the path of a `.npy` file. A run by budget is split by its
    forests, as in `smooth`. Any other run is a single task, since whether classes have settled
    depends on all of them. The last task holds the scores of all classes.
    """
    file, settings = _workers.GraphFile.at(graph_path), _settings(options)
    if isinstance(labels, str | os.PathLike):
        labels = np.load(labels)
    elif isinstance(labels, dask.array.Array):
        labels = client.compute(labels, sync=True)
    given = Labels.of(_workers.mapped(file), labels, unlabelled)
    nodes, model = (
        np.flatnonzero(given.codes >= 0),
        hold(mu, sigma, alpha, clamp, "f64", return_scores, balance),
    )
    job = _constant(
        _workers.Classification(file, given.rows.added, nodes, given.codes[nodes], model, settings)
    )

    is_budget = settings["forests"] is not None
    count = _shard_count(client, split or ("forests" if is_budget else "columns"), shards, settings)
    last = _task(_workers.classify_total)(
        job, count and _total(_workers.classify_share, count, job)
    )
    return given.results(
        client.compute(last, sync=True), return_confidence, return_scores, False, return_report
    )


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
    ranks = client.compute(
        [_task(_workers.ranks)(_constant(file), block) for block in blocks], sync=True
    )
    return _native.choice_columns([rank for block in ranks for rank in block])


def _task(function: Any, **keywords: Any) -> Any:
    return dask.delayed(function, pure=False, **keywords)


def _constant(value: Any) -> Any:
    """The scheduler keeps it, so that it outlives any worker."""
    return dask.delayed(value, pure=False, traverse=False)


def _settings(options: Options) -> dict[str, Any]:
    settings = completed(options)
    if settings["progress"]:
        raise ValueError("the tasks run on Dask's workers; for progress, use its dashboard")
    return settings | {"threads": 1} if settings["threads"] is None else settings


def _threads(client: Any) -> int:
    return max(int(sum(client.nthreads().values())), 1)


def _shard_count(
    client: Any, split: str, shards: int | None, settings: dict[str, Any]
) -> int | None:
    """None for a split by columns alone."""
    if split not in ("columns", "forests"):
        raise ValueError(f"split is {split!r}; use 'columns' or 'forests'")
    if split == "columns":
        if shards is not None:
            raise ValueError("shards are ranges of forests; give them with split='forests'")
        return None
    if not settings["forests"]:
        raise ValueError("a split by forests needs a number of forests")
    return min(
        _threads(client) if shards is None else whole("shards", shards, 1), int(settings["forests"])
    )


def _blocks(client: Any, columns: int, width: int | None, is_sharded: bool) -> list[slice]:
    if width is None:
        share = columns if is_sharded else math.ceil(columns / _threads(client))
        width = (
            max(share, 1) if share < _TILE else min(math.ceil(share / _TILE) * _TILE, _WIDEST_BLOCK)
        )
    width = whole("block_columns", width, 1)
    return [slice(first, min(first + width, columns)) for first in range(0, max(columns, 1), width)]


def _total(share: Any, count: int, *arguments: Any) -> Any:
    """Adds up the shares in a fixed tree, so that the schedule changes no bit."""
    sums = [_task(share)(*arguments, index, count) for index in range(count)]
    while len(sums) > 1:
        sums = [
            _task(_workers.add_sums)(*sums[first : first + _FAN_IN])
            for first in range(0, len(sums), _FAN_IN)
        ]
    return sums[0]


def _write(
    client: Any, path: str, signals: _Signals, blocks: list[Any], reports: list[Any]
) -> tuple[Any, list[Report]]:
    """The file takes its name only when every block is in it."""
    if not path.lower().endswith(".npy"):
        raise ValueError(f"{path}: the result is written as .npy; give a name that ends so")
    if signals.path and os.path.exists(path) and os.path.samefile(signals.path, path):
        raise ValueError(f"{path}: writing here would overwrite an input; choose another path")
    with draft_of(path) as draft:
        start = np.lib.format.open_memmap(
            draft, "w+", signals.dtype, signals.shape, fortran_order=True
        ).offset
        writes = []
        for block in blocks:
            writes.append(
                _task(_workers.write_columns)(
                    draft, start, block.to_delayed(optimize_graph=False)[0, 0]
                )
            )
            start += block.nbytes
        done = client.compute(reports + writes, sync=True)
    return np.load(path, mmap_mode="r"), done[: len(reports)]
