"""The keyword arguments that all jobs share, and the shape of what they return."""

import operator
from collections.abc import Mapping
from typing import Any, Literal, SupportsFloat, SupportsIndex, TypeAlias, TypedDict

import numpy as np

from ._progress import ProgressBar
from ._warnings import told, warn

Report: TypeAlias = dict[str, Any]
"""What a run did, under the keys of the command's `--report`."""


class Options(TypedDict, total=False):
    """How a job is done. Each but the last has the meaning of the command's flag of that name.

    Attributes:
        forests: Run by budget: average this many forests, take the steps, and stop.
        tol: Run by accuracy: the error that every column must reach, as a share of its variation
            for signals, and of its norm for scores. In `smooth`, `forests` may be given too; they
            then estimate what the solver has left, and the result is unbiased.
        max_iter: Raise `ConvergenceError` if a column needs more iterations than this.
        step: "jacobi" (the default), "safe", "adaptive", "none" or a number.
        steps: The steps after the forests; 1 by default.
        groups: The groups of forests, whose spread gives the error; 2, or 16 for standard errors.
        estimator: What a tree gives its nodes: "mean" (the default) or "root".
        method: How an accuracy is reached: "auto" (the default), "direct", "multilevel",
            "incomplete-cholesky", "gauss-seidel" or "cg".
        seed: 0 by default. A seed gives the same bits as the command, on any number of threads.
        threads: By default, all cores.
        memory: A limit for the whole process, in bytes or as text such as "8G". The job then takes
            a few columns at a time, or a leaner plan. By default, that of the machine or cgroup.
        precision: "f32" or "f64". By default that of the input, unless its offset needs "f64".
            Only `hops` can have "f16".
        na: A mark for a missing value, or a list of them. A usual one, such as -999 far from all
            other values, is missing anyway, unless this is "none".
        keep_case: Labels, levels and seeds that differ only in letter case are meant to differ.
        progress: Show a progress bar on standard error, in a terminal or a notebook.
    """

    forests: SupportsIndex | None
    tol: SupportsFloat | None
    max_iter: SupportsIndex | None
    step: Literal["jacobi", "safe", "adaptive", "none"] | float | None
    steps: SupportsIndex | None
    groups: SupportsIndex | None
    estimator: Literal["mean", "root"]
    method: Literal["auto", "direct", "multilevel", "incomplete-cholesky", "gauss-seidel", "cg"]
    seed: SupportsIndex | None
    threads: SupportsIndex | None
    memory: SupportsIndex | str | None
    precision: Literal["f16", "f32", "f64"] | None
    na: Any
    keep_case: bool
    progress: bool


Keywords: TypeAlias = dict[str, Any]
"""The arguments of a job, as the native module takes them."""


def keywords(options: Mapping[str, Any], **arguments: Any) -> Keywords:
    """The options and the job's other arguments, without those that are None."""
    known = Options.__annotations__
    if unknown := [name for name in options if name not in known]:
        raise TypeError(f"there is no option {unknown[0]!r}; the options are {', '.join(known)}")
    bar = ProgressBar() if options.get("progress") else None
    given = {**options, **arguments, "progress": bar}
    return {name: _unwrapped(value) for name, value in given.items() if value is not None}


def _unwrapped(value: Any) -> Any:
    """A scalar of NumPy becomes one of Python."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and value.ndim == 0 else value


def report_of(outcome: Mapping[str, Any]) -> Report:
    """The report of a native job. Its warnings are raised, and join those of the inputs."""
    report: Report = outcome["report"]
    for warning in report["warnings"]:
        warn(warning)
    return report | {"warnings": told()}


def number(name: str, value: Any) -> float | None:
    """An argument that must be a number, or None."""
    if value is None:
        return None
    if not isinstance(value, SupportsFloat):
        raise TypeError(f"{name} is {value!r}; give a number")
    return float(value)


def whole(name: str, value: Any, least: int = 0) -> int:
    """An argument that must be a whole number."""
    try:
        count = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} is {value!r}; give a whole number") from None
    if not least <= count < 2**64:
        raise ValueError(f"{name} is {count}; give a whole number from {least} up")
    return count


def returned(first: Any, *extras: tuple[bool, Any]) -> Any:
    """The result alone, or in a tuple with the extras that were asked for."""
    wanted = [extra for is_wanted, extra in extras if is_wanted]
    return (first, *wanted) if wanted else first
