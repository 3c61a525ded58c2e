"""A table means the same as a file and in any library, in any order of its rows and columns."""

import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsforest
from rsforest import DataWarning, Graph

pytestmark = pytest.mark.filterwarnings("ignore::rsforest.DataWarning")
HOLDERS = [lambda frame: frame, pl.from_pandas, lambda frame: pa.table(frame.to_dict("list"))]
ROADS = pd.DataFrame({"from": ["c", "a"], "to": ["a", "b"]})


def shuffled(frame, random):
    rows, columns = random.permutation(len(frame)), random.permutation(frame.shape[1])
    return frame.iloc[rows, columns].reset_index(drop=True)


@pytest.mark.parametrize("seed", range(8))
def test_one_table_gives_one_answer_in_every_form(seed, command, tmp_path):
    random, nodes, directed = np.random.default_rng(seed), 12, seed % 4 >= 2
    ids = random.permutation(90)[:nodes] + 10
    ids = np.array([f"n{own}" for own in ids]) if seed % 2 else ids
    tails, heads = np.arange(nodes), (np.arange(nodes) + 1) % nodes
    weights, y = random.uniform(0.5, 2, nodes), random.normal(size=nodes)
    dense = np.zeros((nodes, nodes))
    dense[tails, heads] = weights
    dense = dense if directed else dense + dense.T
    exact = np.linalg.solve(np.eye(nodes) + np.diag(dense.sum(axis=1)) - dense, y)

    def check(result):
        assert dict(zip(result.iloc[:, 0], result["v"], strict=True)) == pytest.approx(
            dict(zip(ids.tolist(), exact, strict=True)), abs=1e-7
        )

    edges = pd.DataFrame({"src": ids[tails], "dst": ids[heads], "weight": weights})
    values = pd.DataFrame({"id": ids, "v": y})
    for kind in ("csv", "parquet"):
        for name, frame in (("g", edges), ("y", values)):
            getattr(shuffled(frame, random), f"to_{kind}")(tmp_path / f"{name}.{kind}", index=False)
        flags = "--directed" * directed
        assert command(f"smooth g.{kind} y.{kind} -q 1 --tol 1e-9 -o x.csv {flags}").returncode == 0
        check(pd.read_csv(tmp_path / "x.csv"))
    for hold in HOLDERS:
        graph = Graph(hold(shuffled(edges, random)), directed=directed)
        x = rsforest.smooth(graph, hold(shuffled(values, random)), 1, tol=1e-9, output="arrow")
        check(x.to_pandas())


@pytest.mark.parametrize("hold", HOLDERS)
def test_ids_are_no_coordinate_and_an_ignored_column_is_named(hold):
    points = pd.DataFrame({"x": [0, 0.1, 5, 5.1], "id": [10, 30, 11, 31]})
    graph = Graph.from_points(hold(points), 1)
    pairs = {frozenset(graph.ids[end] for end in ends) for ends in np.argwhere(graph.to_scipy())}
    assert pairs == {frozenset({10, 30}), frozenset({11, 31})}
    with pytest.warns(DataWarning, match="'lanes', column 'speed' ignored"):
        Graph(hold(ROADS.assign(lanes=[1, 2], speed=[30, 50])))
    assert Graph(hold(ROADS.assign(combined_score=[900, 150]))).to_scipy().max() == 900


def test_a_square_frame_goes_by_the_names_of_its_columns():
    weights = pd.DataFrame([[0, 1, 0], [1, 0, 5], [0, 5, 0]], list("abc"), list("abc"), float)
    graph = Graph(weights[["c", "a", "b"]])
    assert graph.ids == list("abc") and (graph.to_scipy().toarray() == weights.to_numpy()).all()


def test_a_join_by_position_beside_one_by_id_is_refused():
    y = pd.Series([1.0, 2.0, 3.0], list("abc"))
    graph = Graph(ROADS)
    with pytest.raises(ValueError, match="first name them"):
        rsforest.smooth(graph, y.to_numpy(), q=1)
    assert len(rsforest.smooth(graph, y[graph.ids].to_numpy(), q=1)) == 3
    with pytest.raises(ValueError, match="q goes by position"):
        rsforest.smooth(graph, y, q=np.array([9.0, 1.0, 0.1]))
    with pytest.warns(DataWarning, match="output="):
        bare = rsforest.variance(ROADS, q=y)
    named = rsforest.variance(ROADS, q=y, output="pandas")
    assert named.squeeze().loc[["c", "a", "b"]].tolist() == bare.tolist()


@pytest.mark.parametrize(
    "labels",
    [
        pd.Series(["T", "nan", "nan", "B"]),
        pd.Series(["T", None, None, "B"], dtype="category"),
        pa.array(["T", None, None, "B"]).dictionary_encode(),
    ],
)
def test_missing_labels_are_no_class(labels):
    assert list(rsforest.classify([(0, 1), (1, 2), (2, 3)], labels)) == list("TTBB")


@pytest.mark.parametrize("zone", [None, "UTC", "America/Los_Angeles"])
def test_timestamps_keep_their_type_and_zone(zone, command, tmp_path):
    times = pd.date_range("2021-03-13 23:00", periods=5, freq="h", tz=zone, name="time")
    ROADS.to_csv(tmp_path / "g.csv", index=False)
    pd.DataFrame(np.eye(5)[:, :3], times, list("abc")).to_parquet(tmp_path / "y.parquet")
    assert command("smooth g.csv y.parquet --transpose -q 1 -o x.parquet").returncode == 0
    back = pd.read_parquet(tmp_path / "x.parquet")["time"]
    assert list(back) == list(times) and str(back.dt.tz) == str(times.tz)


def test_files_that_unfold_beyond_the_limits_are_refused(command, tmp_path):
    ids = pa.DictionaryArray.from_arrays(np.zeros(60_000, np.int32), ["n" * 60_000])
    pq.write_table(pa.table({"from": ids, "to": ids}), tmp_path / "g.parquet", compression="zstd")
    with (
        zipfile.ZipFile(tmp_path / "g.npz", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("x.npy", "w") as member,
    ):
        np.save(member, np.zeros((8 << 20, 2), np.int64))
    for name in ("g.parquet", "g.npz"):
        run = command(f"info {name} --memory 100M")
        assert run.returncode == 1 and name in run.stderr


def test_scikit_learns_stand_ins_call_a_kernel_as_it_does_and_only_warn_of_a_tolerance():
    from sklearn.datasets import load_iris
    from sklearn.exceptions import ConvergenceWarning

    from rsforest.sklearn import LabelPropagation

    points, kinds = load_iris(return_X_y=True)
    labels, sizes = np.where(np.arange(150) % 10 == 0, kinds, -1), []

    def kernel(first, second):
        sizes.append((len(first), len(second)))
        return np.exp(-20 * ((first[:, None] - second) ** 2).sum(axis=2))

    with pytest.warns(ConvergenceWarning):
        model = LabelPropagation(kernel, tol=1e-14).fit(points, labels)
    assert list(model.predict(points[:3])) == [0, 0, 0] and sizes[-1] == (150, 3)


@pytest.mark.parametrize("length", [3, 1000])
def test_typed_columns_are_read_across_their_groups_of_rows(length, command, tmp_path):
    nodes = np.arange(900)
    values = np.random.default_rng(0).random((900, length))
    lists = [None if node % 299 == 1 else row for node, row in enumerate(values.tolist())]
    values[nodes % 299 == 1] = np.nan
    graph = Graph.from_edges(np.column_stack([nodes[:-1], nodes[1:]]))
    graph.save(tmp_path / "g.rsg")
    expected = rsforest.smooth(graph, values, clamp=True)
    for kind in (pa.list_(pa.float64()), pa.large_list(pa.float64())):
        records = [{"a": 1.0, "b": "x"}] * len(nodes)
        table = pa.table({"notes": records, "node": nodes, "x": pa.array(lists, kind)})
        pq.write_table(table, tmp_path / "y.parquet", row_group_size=170)
        with pa.ipc.new_file(tmp_path / "y.arrow", table.schema) as file:
            file.write_table(table, max_chunksize=170)
        for name in ("y.parquet", "y.arrow"):
            assert "'notes' ignored" in command(f"smooth g.rsg {name} --clamp -o x.npy").stderr
            np.testing.assert_allclose(np.load(tmp_path / "x.npy"), expected, atol=1e-3)
        np.testing.assert_allclose(rsforest.smooth(graph, table, clamp=True), expected, atol=1e-3)
