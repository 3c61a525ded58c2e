import os
from collections.abc import Mapping
from typing import Any, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

VERSION: str

_Keywords: TypeAlias = Mapping[str, Any]
_Outcome: TypeAlias = dict[str, Any]
_Part: TypeAlias = tuple[int, int] | list[NDArray[np.float64]] | None
_Signals: TypeAlias = (
    NDArray[Any] | tuple[int, NDArray[np.uint64], NDArray[np.uint32], NDArray[Any]]
)
_Path: TypeAlias = str | os.PathLike[str]

@final
class Graph:
    @staticmethod
    def from_edges(
        nodes: int,
        sources: NDArray[np.uint32],
        targets: NDArray[np.uint32],
        weights: NDArray[np.float64] | None,
        directed: bool,
    ) -> tuple[Graph, list[int]]: ...
    @staticmethod
    def from_sorted_rows(
        offsets: NDArray[np.uint64], neighbours: NDArray[np.uint32], weights: NDArray[Any]
    ) -> Graph | None: ...
    @staticmethod
    def read(
        source: _Path | list[Any], reading: _Keywords
    ) -> tuple[Graph, str, list[str], list[int]]: ...
    @staticmethod
    def from_points(
        points: NDArray[np.float64], k: int, gaussian: bool, bandwidth: float | None
    ) -> Graph: ...
    @property
    def nodes(self) -> int: ...
    @property
    def edges(self) -> int: ...
    @property
    def weighted(self) -> bool: ...
    @property
    def directed(self) -> bool: ...
    def self_loops(self) -> tuple[NDArray[np.uint32], NDArray[np.float64]]: ...
    def first_id(self) -> int | None: ...
    def integer_ids(self) -> NDArray[np.int64] | None: ...
    def text_ids(self) -> list[str]: ...
    def padded(self, count: int) -> Graph: ...
    def csr(self) -> tuple[NDArray[np.uintp], NDArray[np.uintp], NDArray[np.float64]]: ...
    def renamed(self, ids: list[str]) -> Graph: ...
    def save(self, path: _Path) -> None: ...

@final
class Prepared:
    def __new__(
        cls, graph: Graph, strength: _Keywords, options: _Keywords, columns: int | None
    ) -> Prepared: ...
    @property
    def plan(self) -> str | None: ...
    def smooth(self, y: NDArray[Any], options: _Keywords, part: _Part) -> _Outcome: ...

def smooth(graph: Graph, y: _Signals, strength: _Keywords, options: _Keywords) -> _Outcome: ...
def largest(
    graph: Graph, y: _Signals, strength: _Keywords, options: _Keywords, count: int
) -> _Outcome: ...
def classify_with_features(
    graph: Graph,
    classes: NDArray[np.int64],
    features: _Signals,
    hold: _Keywords,
    options: _Keywords,
) -> _Outcome: ...
def choice_columns(columns: int) -> list[list[int]]: ...
def choose_q(
    graph: Graph, y: NDArray[np.float64], strength: _Keywords, options: _Keywords
) -> str: ...
def classify(
    graph: Graph,
    classes: NDArray[np.int64],
    hold: _Keywords,
    options: _Keywords,
    part: _Part,
    solved: NDArray[np.float64] | None,
) -> _Outcome: ...
def solve_classes(
    graph: Graph,
    classes: NDArray[np.int64],
    hold: _Keywords,
    options: _Keywords,
    first: int,
    end: int,
) -> _Outcome: ...
def trace(graph: Graph, strength: _Keywords, options: _Keywords, diagonal: bool) -> _Outcome: ...
def logdet(graph: Graph, strength: _Keywords, options: _Keywords) -> _Outcome: ...
def variance(graph: Graph, strength: _Keywords, options: _Keywords) -> _Outcome: ...
