import os
import subprocess
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "debug" / "rsforest"


@pytest.fixture(scope="session")
def network():
    """A connected, weighted graph with uneven degrees."""
    graph, random = nx.barabasi_albert_graph(150, 2, seed=1), np.random.default_rng(1)
    nx.set_edge_attributes(graph, {edge: random.uniform(0.2, 3) for edge in graph.edges}, "weight")
    return graph


@pytest.fixture(scope="session")
def adjacency(network):
    return nx.to_scipy_sparse_array(network)


@pytest.fixture(scope="session")
def kernel(network):
    """K for a q, by a dense solve."""
    laplacian = nx.laplacian_matrix(network).toarray()
    return lambda q: np.linalg.solve(np.eye(150) * q + laplacian, np.eye(150) * q)


@pytest.fixture
def y():
    return np.random.default_rng(2).standard_normal((150, 5))


@pytest.fixture
def command(tmp_path):
    """Runs the command that `cargo build` or `cargo test` made, in the test's folder."""
    assert PROGRAM.exists(), "run `cargo build` first"
    return lambda arguments: subprocess.run(
        [PROGRAM, *arguments.split()], cwd=tmp_path, capture_output=True, text=True, check=False
    )
