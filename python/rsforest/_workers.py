"""The tasks of `rsforest.dask`. Each is a pure function, so Dask may run it again after a loss."""

from __future__ import annotations

import functools
import os
import uuid
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import numbers
from ._columns import Columns
from ._graph import Graph
from ._options import Keywords, Report
from ._reading import Reading
from ._rows import Rows
from ._smooth import Q, sparse_result, strength
from ._warnings import warn

Sums: TypeAlias = list[NDArray[np.float64]]
# The index of a share of the forests, and the number of shares.
Share: TypeAlias = tuple[int, int] | None


@dataclass(frozen=True)
class GraphFile:
    """A `.rsg` file as it was when the job began."""

    path: str
    size: int
    changed: int

    @classmethod
    def at(cls, path: str | os.PathLike[str]) -> GraphFile:
        path = os.fspath(path)
        if not path.lower().endswith(".rsg"):
            raise ValueError(f"{path}: workers need a .rsg file; make one with Graph.save")
        status = os.stat(path)
        return cls(os.path.abspath(path), status.st_size, status.st_mtime_ns)


@functools.lru_cache(maxsize=2)
def mapped(file: GraphFile) -> Graph:
    """Each process maps and checks the graph once."""
    graph = Graph.from_file(file.path, order="ids")
    if GraphFile.at(file.path) != file:
        raise RuntimeError(f"{file.path}: the file has changed since the job began; run it again")
    return graph


@dataclass(frozen=True)
class Smoothing:
    file: GraphFile
    # None for a propagation, and for clamping.
    q: Q = field(compare=False)
    keywords: Keywords = field(compare=False)
    # Those of all blocks, which decide the plan.
    columns: int
    # What tells this job from others.
    token: uuid.UUID = field(default_factory=uuid.uuid4)


@functools.lru_cache(maxsize=1)
def _prepared(job: Smoothing, added: int) -> _native.Prepared:
    """The blocks that one process gets share their set-up."""
    rows = Rows(mapped(job.file), added_ids=[None] * added)
    system = {} if job.q is None else strength(rows, job.q)[0]
    return _native.Prepared(rows.core(), job.keywords | system, job.columns)


def _columns(file: GraphFile, block: Any, options: dict[str, Any]) -> Columns:
    """A block keeps its type, since that of the whole result is fixed before any block is seen."""
    precision = "f32" if block.dtype == np.float32 else "f64"
    reading = Reading.of(options | {"precision": precision}, id="none")
    return Columns.of(mapped(file), block, reading)


def read_columns(path: str, columns: slice | list[int]) -> NDArray[Any]:
    array = np.load(path, mmap_mode="r")
    return np.array(array.reshape(len(array), -1, order="A")[:, columns], order="C")


def write_columns(path: str, start: int, block: NDArray[Any]) -> None:
    """In a column-major file a block is one run of bytes, which no other worker touches."""
    with open(path, "r+b") as file:
        file.seek(start)
        file.write(np.ascontiguousarray(block.T).data)
        file.flush()
        os.fsync(file.fileno())


def choose_q(job: Smoothing, sample: NDArray[Any]) -> Report:
    given = _columns(job.file, numbers(sample).astype(np.float64), job.keywords)
    return _native.choose_q(given.rows.core(), given.matrix, job.keywords)


def ranks(file: GraphFile, block: NDArray[Any]) -> list[list[float] | None]:
    given = _columns(file, numbers(block), {})
    return _native.column_ranks(given.rows.core(), given.matrix)


def finite(block: NDArray[Any], first: int) -> NDArray[Any]:
    """The engine would count the column of an infinite value from the start of the block."""
    for row, column in np.argwhere(np.isinf(numbers(block)))[:1]:
        place = f"row {row}, column {first + column} (counted from 0)"
        raise ValueError(
            f"y is infinite in {place}; give a finite number, or NaN for a missing value"
        )
    return block


def smooth(job: Smoothing, block: Any, total: Sums | None = None, share: Share = None) -> Any:
    """The sums of a share; or the values and the report, from any total of the shares."""
    given = _columns(job.file, numbers(block), job.keywords)
    prepared = _prepared(job, given.rows.added)
    outcome = prepared.smooth(given.matrix, job.keywords, share or _aligned(total))
    if share:
        return outcome["sums"]
    return given.rows.in_row_order(outcome["values"]), outcome["report"]


def largest_of_block(job: Smoothing, block: Any, count: int) -> tuple[Any, Report]:
    given = _columns(job.file, block, job.keywords)
    rows, core = given.rows, given.rows.core()
    outcome = _native.largest(core, given.matrix, job.keywords, count, core.nodes)
    return sparse_result(outcome, rows), outcome["report"]


def _aligned(total: Sums | None) -> Sums | None:
    """An array that came over the network may start at any byte."""
    return total and [np.require(sums, requirements="A") for sums in total]


def add_sums(*shares: Sums) -> Sums:
    return [functools.reduce(np.add, column) for column in zip(*shares, strict=True)]


def classify(file: GraphFile, inputs: Any, total: Sums | None = None, share: Share = None) -> Any:
    """The sums of a share; or the outcome, from any total of the shares."""
    graph = mapped(file)
    codes, features, job = inputs
    core = Rows(graph, added_ids=[None] * (len(codes) - graph.n_nodes)).core()
    outcome = _native.classify(core, codes, features, job, share or _aligned(total))
    return outcome["sums"] if share else outcome


def joined_reports(reports: list[Report]) -> Report:
    """One report for blocks of columns. It adds up their times, and raises their warnings."""
    joined = dict(max(reports, key=lambda report: _native.plans().index(report["plan"])))
    joined["levels"] = max((report["levels"] for report in reports), key=len)
    for key in ("columns", "missing", "unfilled"):
        joined[key] = sum(report[key] for report in reports)
    for key in ("alpha", "column_errors"):
        joined[key] = joined[key] and [value for report in reports for value in report[key]]
    for key in ("laplacian_passes", "error_estimate", "error_of_variation", "error_bound"):
        if known := [report[key] for report in reports if report.get(key) is not None]:
            joined[key] = max(known)
    warnings = (text for report in reports for text in report["warnings"])
    joined["warnings"] = list(dict.fromkeys(warnings))
    for warning in joined["warnings"]:
        warn(warning)
    joined["unbiased"] = all(report["unbiased"] for report in reports)
    for key in ("seconds", "solve_seconds"):
        times = [report[key] for report in reports]
        joined[key] = {phase: sum(block[phase] for block in times) for phase in joined[key]}
    return joined
