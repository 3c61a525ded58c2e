"""Several hops, chosen rows, 16 bits and OGB's files, against SciPy's products."""

import gzip
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import rsforest

SGC = {"sigma": 0.5, "self_loops": 1}


def hops_of(adjacency, x, count):
    w = adjacency + sp.eye_array(adjacency.shape[0])
    scale = sp.diags_array(w.sum(axis=1) ** -0.5)
    found = [np.asarray(x, float)]
    for _ in range(count):
        found.append(scale @ (w @ (scale @ found[-1])))
    return np.array(found)


def test_a_list_of_hops_and_rows_takes_the_form_of_the_input(adjacency, y):
    exact, rows = hops_of(adjacency, y, 3), [140, 3, 77]
    assert np.allclose(rsforest.propagate(adjacency, y, hops=[0, 1, 2, 3], **SGC), exact)
    found = rsforest.propagate(adjacency, y[:, 0], hops=range(2, 4), rows=rows, **SGC)
    assert found.shape == (2, 3) and np.allclose(found, exact[2:, rows, 0])
    mask = np.isin(np.arange(150), rows)
    assert np.allclose(rsforest.propagate(adjacency, y, hops=2, rows=mask, **SGC), exact[2, mask])
    first, _ = rsforest.propagate(adjacency, pd.DataFrame(y)[::-1], hops=[1, 2], rows=rows, **SGC)
    assert list(first.index) == rows and np.allclose(first, exact[1, rows])
    with pytest.raises(ValueError, match="node 150"):
        rsforest.propagate(adjacency, y, hops=1, rows=[150])
    with pytest.raises(ValueError, match="single hop"):
        rsforest.propagate(adjacency, y, hops=[1, 2], top=3)


def test_every_job_gives_only_the_listed_rows(adjacency, y, command, tmp_path):
    rows, labels = [140, 3, 77], {0: "a", 1: "b", 9: "b"}
    sp.save_npz(tmp_path / "g.npz", adjacency)
    np.save(tmp_path / "y.npy", y)
    (tmp_path / "rows.txt").write_text("140\n3\n77\n")
    (tmp_path / "l.csv").write_text("node,label\n0,a\n1,b\n9,b\n")
    for job, flags, arguments in [
        (rsforest.smooth, "smooth -q 1", {"q": 1}),
        (rsforest.heat, "heat -t 1", {"t": 1}),
        (rsforest.propagate, "propagate", {}),
    ]:
        whole = job(adjacency, y, **arguments)
        assert np.array_equal(job(adjacency, y, rows=rows, **arguments), whole[rows])
        assert command(f"{flags} g.npz y.npy --rows rows.txt -o x.npy").returncode == 0
        assert np.allclose(np.load(tmp_path / "x.npy"), whole[rows])
    whole, some = (rsforest.classify(adjacency, labels, rows=only) for only in (None, rows))
    assert list(some.items()) == [(row, whole[row]) for row in rows]
    lines = command("classify g.npz l.csv --rows rows.txt").stdout.splitlines()[1:]
    assert [line.split(",")[:2] for line in lines] == [[str(row), whole[row]] for row in rows]
    lines = command("propagate g.npz y.npy --hops 0,2 --rows rows.txt").stdout.splitlines()
    assert [line.split(",")[:2] for line in lines[::3]] == [
        ["hop", "node"],
        ["0", "77"],
        ["2", "77"],
    ]
    (tmp_path / "rows.txt").write_text("140\n999\n")
    refusal = command("smooth g.npz y.npy -q 1 --rows rows.txt")
    assert refusal.returncode == 1 and "999" in refusal.stderr


def test_a_mapped_array_of_16_bits_is_not_copied_and_keeps_its_type(adjacency, command, tmp_path):
    x = np.random.default_rng(0).standard_normal((150, 4000)).astype(np.float16)
    np.save(tmp_path / "x.npy", x)
    sp.save_npz(tmp_path / "g.npz", adjacency)
    graph, mapped = rsforest.Graph(adjacency), np.load(tmp_path / "x.npy", mmap_mode="r")
    tracemalloc.start()
    found = rsforest.propagate(graph, mapped, hops=[1, 2], **SGC)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    exact = hops_of(adjacency, x, 2)[1:]
    assert found.dtype == np.float16 and peak < x.nbytes / 2
    assert (np.linalg.norm(found - exact, axis=1) < 2e-3 * np.linalg.norm(exact, axis=1)).all()
    job = "propagate g.npz x.npy --hops 1,2 --sigma 0.5 --self-loops 1 -o h.npy"
    assert command(job).returncode == 0 and np.array_equal(np.load(tmp_path / "h.npy"), found)
    assert rsforest.propagate(graph, mapped, hops=1, precision="f32").dtype == np.float32
    assert command(f"{job} --precision f32").returncode == 0
    assert np.allclose(np.load(tmp_path / "h.npy"), exact, atol=1e-5)


@pytest.mark.parametrize("is_binary", [False, True])
def test_the_files_of_ogb_are_read_as_they_come(is_binary, adjacency, command, tmp_path):
    """The last node is in no edge."""
    random, edges = np.random.default_rng(0), np.array(sp.triu(adjacency).nonzero(), np.int64)
    classes = random.integers(3, size=151)
    x = (np.eye(6)[classes] * 4 + random.standard_normal((151, 6))).astype(np.float32)
    train, test = random.permutation(151)[:100].reshape(2, 50)
    tables = {"edge": edges.T, "node-feat": x, "node-label": classes, "train": train, "test": test}
    for name, values in (tables | {"num-node-list": [151]}).items():
        with gzip.open(tmp_path / f"{name}.csv.gz", "wt") as file:
            np.savetxt(file, values, "%s", ",")
    counts = {"num_nodes_list": [151], "num_edges_list": [edges.shape[1]]}
    np.savez_compressed(tmp_path / "data.npz", edge_index=edges, node_feat=x, **counts)
    np.savez_compressed(tmp_path / "node-label.npz", node_label=classes[:, None].astype("f4"))
    graph, features, labels = ("edge.csv.gz", "node-feat.csv.gz", "node-label.csv.gz")
    if is_binary:
        graph, features, labels = ("data.npz", "data.npz", "node-label.npz")
    for job in [
        f"import {graph} -o g.rsg",
        f"propagate g.rsg {features} --hops 0,2 --sigma 0.5 --self-loops 1 -o h.npy "
        "--rows train.csv.gz",
        f"classify g.rsg {labels} --features {features} -o c.npy "
        "--train train.csv.gz --test test.csv.gz",
    ]:
        done = command(job)
        assert done.returncode == 0, done.stderr
    w = sp.block_diag([adjacency != 0, [[0.0]]], "csr", float)
    assert np.allclose(
        np.load(tmp_path / "h.npy"), hops_of(sp.csr_array(w), x, 2)[::2, train], atol=1e-5
    )
    assert (np.load(tmp_path / "c.npy") == classes)[test].mean() > 0.9
