"""A table as users save it gives the result of a clean one, through both fronts and any format."""

import datetime as dt
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pytest
import scipy.sparse

import rsforest
from rsforest import Graph

pytestmark = pytest.mark.filterwarnings("ignore::rsforest.DataWarning")

ROW = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"]})
READINGS = np.array([[1, 2, 4], [3, 2.5, 6], [7, np.nan, 9], [12, 11, 15], [20, 17, np.nan]])
CODES = [5309, 1204, 4417, 2650, 3981, 1877, 6102, 2293]
STREET = pd.DataFrame({"from": CODES[:-1], "to": CODES[1:]})
FRONTS = ["pandas", "arrow", "csv", "parquet"]


@pytest.fixture
def run(command, tmp_path):
    """Runs a job on two tables through a front, and returns the result as a DataFrame."""

    def through(front, job, graph, table, **said):
        if front in ("pandas", "arrow"):
            held = table if front == "pandas" else pa.Table.from_pandas(table)
            if job == "fit":
                return pd.DataFrame({"link": np.ravel(rsforest.fit(graph, held, **said).link)})
            return pd.DataFrame(getattr(rsforest, job)(graph, held, output="pandas", **said))
        graph.to_csv(tmp_path / "g.csv", index=False)
        save = table.to_csv if front == "csv" else table.to_parquet
        save(tmp_path / f"y.{front}", index=table.index.name is not None)
        values = {name: " ".join(map(str, np.ravel(own))) for name, own in said.items()}
        flags = " ".join(f"--{name.replace('_', '-')} {own}" for name, own in values.items())
        done = command(f"{job} g.csv y.{front} {flags} --input-order -o x.csv")
        if done.returncode:
            raise ValueError(
                done.stderr.decode() if isinstance(done.stderr, bytes) else done.stderr
            )
        return pd.read_csv(tmp_path / "x.csv")

    return through


def long_table(**times):
    rows = pd.DataFrame(times).loc[np.repeat(range(5), 3)].reset_index(drop=True)
    return rows.assign(sensor=list("abc") * 5, level=READINGS.ravel())


def by_steps(steps):
    return rsforest.smooth([(0, 1), (1, 2)], READINGS.T, 1, time_weight=2, times=steps, tol=1e-9).T


DAYS = [30, 31, 32, 35, 36]
STAMPS = pd.Timestamp("2023-11-30") + pd.to_timedelta(DAYS, "D")
TIMES = [
    ({"year": [2022, 2022, 2023, 2023, 2023], "week": [51, 52, 1, 4, 5]}, DAYS),
    ({"Year": STAMPS.year, "Month": STAMPS.month, "Day": STAMPS.day}, DAYS),
    ({"year": STAMPS.year, "doy": STAMPS.dayofyear}, DAYS),
    ({"date": STAMPS, "year": STAMPS.year}, DAYS),
    ({"date": ["2024-03-01"] * 2 + ["2024-03-02"] * 3, "hour": [22, 23, 0, 3, 4]}, DAYS),
    ({"Date": ["1/3/2024"] * 5, "Time": ["8:00", "9:00", "10:00", "13:00", "14:00"]}, DAYS),
    ({"when": STAMPS.strftime("%m/%d/%y %I:%M %p")}, DAYS),
    ({"date": STAMPS.strftime("%Y%m%d").astype(int)}, DAYS),
    ({"uploaded": STAMPS[[4, 0, 3, 1, 2]], "timestamp": STAMPS}, DAYS),
    ({"start": STAMPS, "end": STAMPS + pd.Timedelta("1D")}, DAYS),
    ({"time": [dt.time(hour) for hour in (8, 9, 10, 13, 14)]}, DAYS),
    (
        {"year": [2023, 2023, 2024, 2024, 2024], "month": ["Nov", "Dec", "Jan", "Feb", "Mar"]},
        [0, 30, 61, 92, 121],
    ),
]


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize(("times", "steps"), TIMES)
def test_a_time_is_found_whole_or_in_parts(run, front, times, steps):
    said = {"q": 1, "time_weight": 2, "tol": 1e-9}
    found = run(front, "smooth", ROW, long_table(**times), values="level", **said)
    np.testing.assert_allclose(found.level, by_steps(steps).ravel(), atol=1e-6)
    wide = pd.DataFrame(times).join(pd.DataFrame(READINGS, columns=list("abc")))
    if "uploaded" not in times:
        found = run(front, "smooth", ROW, wide, **said)
        np.testing.assert_allclose(found[list("abc")], by_steps(steps), atol=1e-6)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize(
    ("times", "cause", "remedy"),
    [
        (
            {"date": [f"0{day}/05/2024" for day in (1, 2, 3, 6, 7)]},
            "day or the month",
            {"time_format": "%d/%m/%Y"},
        ),
        (
            {"seen": STAMPS, "sent": STAMPS[[4, 0, 3, 1, 2]]},
            "'seen' or in column 'sent'",
            {"time": "seen"},
        ),
        ({"season": [1, 1, 2, 2, 2], "week": [51, 52, 1, 4, 5]}, "afresh", None),
        ({"time": ["2024-01-01T00:00Z", *STAMPS[1:].strftime("%F")]}, "zone", None),
        ({"time": ["8:00", "9:00", "25:61:00", "13:00", "14:00"]}, "25:61:00", None),
    ],
)
def test_times_with_two_readings_or_none_are_refused(run, front, times, cause, remedy):
    said = {"q": 1, "time_weight": 2, "tol": 1e-9, "values": "level"}
    with pytest.raises(ValueError, match=cause):
        run(front, "smooth", ROW, long_table(**times), **said)
    if remedy:
        found = run(front, "smooth", ROW, long_table(**times), **said, **remedy)
        np.testing.assert_allclose(found.level, by_steps(DAYS).ravel(), atol=1e-6)


@pytest.mark.parametrize("front", FRONTS)
def test_a_column_that_is_no_time_is_left_out_of_a_series(run, front):
    days = list(STAMPS.strftime("%F"))
    table = pd.DataFrame(READINGS.T, columns=days).assign(id=list("abc"), height=[850.0, 20, 3])
    found = run(front, "smooth", ROW, table, q=1, time_weight=2, tol=1e-9)
    np.testing.assert_allclose(found[days], by_steps(DAYS).T, atol=1e-6)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2024-01-01", periods=40, freq="W")[DAYS],
        pd.period_range("2024-01-01", periods=40, freq="h")[DAYS],
        pd.to_timedelta(DAYS, "h"),
        STAMPS.tz_localize("Asia/Tokyo"),
        pd.Index(STAMPS.date),
    ],
)
def test_any_index_of_times_gives_its_steps(index):
    frame = pd.DataFrame(READINGS, index, list("abc"))
    found = rsforest.smooth(ROW, frame, 1, time_weight=2, tol=1e-9)
    assert found.index.equals(index)
    np.testing.assert_allclose(found, by_steps(DAYS), atol=1e-6)
    found = rsforest.smooth(ROW, frame.T, 1, time_weight=2, tol=1e-9)
    np.testing.assert_allclose(found.T, by_steps(DAYS), atol=1e-6)


def test_a_time_of_day_in_arrow_keeps_its_form(command, tmp_path):
    ROW.to_csv(tmp_path / "g.csv", index=False)
    table = pa.Table.from_pandas(long_table(time=[dt.time(hour, 30) for hour in range(5)]))
    pyarrow.feather.write_feather(table, tmp_path / "y.arrow")
    assert command("smooth g.csv y.arrow -q 1 --time-weight 1 -o x.csv").returncode == 0
    assert pd.read_csv(tmp_path / "x.csv").time[0] == "00:30:00"


COUNTS = pd.DataFrame(
    {
        "cases": [9, 230, 18, 450, 36, 13, 300, 95],
        "zone": CODES,
        "people": [900, 21000, 1500, 34000, 2600, 800, 18000, 5200],
    }
)
SHARE = [0.1, 0.3, 0.15, 0.45, None, 0.2, 0.5, 0.35]
KIND = ["town", "town", "farm", "town", None, "farm", "town", "farm"]


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize(
    ("clean", "written"),
    [
        (SHARE, [-999 if own is None else own for own in SHARE]),
        (SHARE, [9.96921e36 if own is None else own for own in SHARE]),
        (SHARE, ["#N/A" if own is None else str(own) for own in SHARE]),
        (KIND, [own or "#N/A" for own in KIND]),
        (KIND, ["Town", *KIND[1:4], "-999", *KIND[5:]]),
    ],
)
def test_a_covariate_has_the_marks_and_spellings_of_any_column(run, front, clean, written):
    said = {
        "family": "poisson",
        "response": "cases",
        "exposure": "people",
        "covariates": ["x"],
        "q": 1,
    }
    expected = run("pandas", "fit", STREET, COUNTS.assign(x=clean), **said).link
    assert expected.isna().sum() == 1
    found = run(front, "fit", STREET, COUNTS.assign(x=written), **said).link
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"x": [f"{own}%" for own in range(8)]}, "unit"),
        ({"x": range(8), "cases": COUNTS.cases / COUNTS.people * 1e3 + 0.1}, "whole number"),
        ({"x": list("aabcbcbc"), "cases": [0, 0, *COUNTS.cases[2:]]}, "level 'a'"),
    ],
)
def test_a_model_refuses_what_it_would_misread(run, front, columns, cause):
    said = {
        "family": "poisson",
        "response": "cases",
        "exposure": "people",
        "covariates": ["x"],
        "q": 1,
    }
    with pytest.raises((ValueError, RuntimeError), match=cause):
        run(front, "fit", STREET, COUNTS.assign(**columns), **said)


def test_a_series_takes_its_roles_by_name():
    counts = long_table(year=[2022, 2022, 2023, 2023, 2023], week=[51, 52, 1, 4, 5])
    counts = counts.assign(level=np.floor(counts.level), people=np.tile([100, 200, 400], 5))
    said = {"q": 1, "time_weight": 2}
    found = rsforest.fit(ROW, counts, "poisson", response="level", exposure="people", **said)
    arrays = {"exposure": [100, 200, 400], "times": DAYS}
    expected = rsforest.fit(ROW, np.floor(READINGS.T), "poisson", **arrays, **said)
    np.testing.assert_allclose(found.link.level, expected.link.T.ravel(), atol=1e-6)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("name", ["gemeinde", "zone"])
def test_ids_are_found_in_any_place_and_a_rank_is_no_id(run, front, name):
    values = np.arange(8) + 0.5
    for table in ({name: CODES, "v": values}, {"v": values, name: CODES}):
        found = run(front, "smooth", STREET, pd.DataFrame(table), q=1, tol=1e-9)
        expected = rsforest.smooth(nx.path_graph(8), values, 1, tol=1e-9)
        np.testing.assert_allclose(found.v, expected, atol=1e-6)
    path = pd.DataFrame({"source": range(7), "target": range(1, 8)})
    with pytest.raises(ValueError, match="'rank' may hold the ids or values"):
        run(front, "smooth", path, pd.DataFrame({"v": values, "rank": np.argsort(CODES)}), q=1)


def test_counts_that_only_begin_without_a_repeat_are_no_ids():
    counts = np.append(np.random.default_rng(0).permutation(1000)[:999], 0)
    counts[-1] = counts[0]
    frame = pd.DataFrame({"visits": counts, "v": np.arange(1000.0)})
    found = rsforest.smooth(nx.path_graph(1000), frame, 1e9)
    np.testing.assert_allclose(found, frame, atol=1e-2)


@pytest.mark.parametrize("front", FRONTS)
@pytest.mark.parametrize("mark", [-1, -999, -100, np.iinfo(np.int64).min])
def test_a_mark_for_no_label_works_in_every_table(run, front, mark):
    labels = pd.DataFrame({"zone": CODES, "label": [3, mark, mark, mark, mark, mark, mark, 7]})
    assert list(run(front, "classify", STREET, labels).label) == [3] * 4 + [7] * 4


@pytest.mark.parametrize("hold", [lambda own: own, pa.Table.from_pandas, pl.from_pandas])
def test_places_are_on_the_sphere_whatever_stands_beside_them(hold):
    # At 64° north, 0.15° east is 7 km and 0.1° north is 11 km.
    stops = pd.DataFrame({"X": [1, 2, 3, 4], "stop_id": list("abcd"), "height": [0, 900, 5, 700]})
    stops = stops.assign(decimalLatitude=[64, 64, 64.1, 64.1], decimalLongitude=[10, 10.15] * 2)
    graph = Graph.from_points(hold(stops), 1, bandwidth=7.3)
    assert np.argwhere(graph.to_scipy()).tolist() == [[0, 1], [1, 0], [2, 3], [3, 2]]
    assert graph.ids == list("abcd") and graph.to_scipy()[0, 1] == pytest.approx(0.6, abs=0.01)
    with pytest.raises(ValueError, match="-999"):
        Graph.from_points(hold(stops.assign(decimalLatitude=[64, 64, 64.1, -999])), 1)


def test_a_cross_table_has_a_node_for_each_name():
    table = pd.DataFrame([[2, 0, 1], [0, 0, 3], [1, 4, 0]], list("abc"), list("xyz"))
    assert Graph.from_scipy(table).ids == list("abcxyz")
    ratings = pd.DataFrame({"user": [1, 1, 2, 3], "item": [1, 2, 3, 3]})
    for source in (ratings, pd.crosstab(ratings.user, ratings.item)):
        with pytest.raises(ValueError, match="bipartite=True"):
            Graph(source)
        assert (Graph(source, bipartite=True).n_nodes, Graph(source, bipartite=False).n_nodes) == (
            6,
            3,
        )
    seeds = pd.DataFrame({"user_id": [3], "v": [1.0]})
    scores = rsforest.propagate(Graph(ratings, bipartite=True), seeds).v
    assert scores["item:3"] > 0.1 and scores["item:1"] == 0


def test_distances_between_all_places_are_no_weights():
    places = np.array([[0, 0], [3, 4], [10, 1], [22, 9], [35, 2]])
    lengths = np.linalg.norm(places[:, None] - places, axis=2)
    for source in (lengths, pd.DataFrame(lengths), scipy.sparse.csr_array(lengths)):
        with pytest.raises(ValueError, match="distances=True"):
            Graph(source)
        assert Graph(source, distances=True).to_scipy()[[0]].argmax() == 1
        assert Graph(source, distances=False).to_scipy()[[0]].argmax() == 4
    roads = nx.Graph([(0, 1, {"length": 100}), (1, 2, {"length": 900})])
    assert Graph(roads, distances=True).to_scipy()[[1]].argmax() == 0


def test_a_walk_never_goes_against_declared_arcs(tmp_path):
    arcs = nx.DiGraph(["ab", "bc", "cd", "db"])
    nx.write_gml(arcs, tmp_path / "g.gml")
    for source in (arcs, tmp_path / "g.gml"):
        assert rsforest.propagate(source, {"b": 1})[0] == 0
        assert rsforest.Solver(source, alpha=0.85).propagate({"b": 1})[0] == 0
        assert rsforest.propagate(Graph(source, directed=False), {"b": 1})[0] > 0.05
        Graph(source).save(tmp_path / "g.rsg")
        for lost in (Graph(source), tmp_path / "g.rsg"):
            with pytest.raises(ValueError, match="lost their directions"):
                rsforest.propagate(lost, {"b": 1})
    both_ways = rsforest.propagate(nx.path_graph(3).to_directed(), {0: 1}, sigma=0.5)
    np.testing.assert_array_equal(
        both_ways, rsforest.propagate(nx.path_graph(3), {0: 1}, sigma=0.5)
    )


def test_a_mark_is_a_gap_in_arrays_of_any_kind_and_is_in_the_report():
    clean = np.array([[284.5, 1], [np.nan, 2], [285.5, 4], [286, 3]], np.float32)
    marked, path = np.nan_to_num(clean, nan=9.96921e36), nx.path_graph(4)
    expected = rsforest.smooth(path, clean, 1)
    for y in (marked, np.asfortranarray(marked), pd.DataFrame(marked), pl.DataFrame(marked)):
        found, report = rsforest.smooth(path, y, 1, return_report=True)
        np.testing.assert_allclose(found, expected, rtol=1e-5)
        assert "9.96921e36" in report["warnings"][0]
    with pytest.raises(ValueError, match="9999 in q"):
        rsforest.smooth(path, clean, [1, 2, 9999, 1.5])


def test_scikit_learn_takes_a_tolerance_of_zero():
    from rsforest.sklearn import LabelSpreading

    points, labels = [[0.0], [0.1], [0.2], [5.0], [5.1], [5.2]], [0, -1, -1, -1, -1, 1]
    found = LabelSpreading(n_neighbors=3, tol=0).fit(points, labels).transduction_
    assert found.tolist() == [0, 0, 0, 1, 1, 1]


def test_the_shortest_of_repeated_lengths_stands_and_zero_is_close_in_every_source():
    roads = [(0, 1, 8.0), (0, 1, 2.0), (1, 2, 0.0), (2, 3, 4.0), (3, 4, 1.0)]
    streets = nx.MultiGraph([(a, b, {"length": length}) for a, b, length in roads])
    table = pd.DataFrame(roads, columns=["source", "target", "length"])
    for source in (roads, streets, table):
        weights = Graph(source, distances=True).to_scipy().diagonal(1)
        np.testing.assert_allclose(weights, [1, 1000, 0.5, 2])


def test_a_pickled_graph_refuses_what_the_graph_does():
    arcs = pickle.loads(pickle.dumps(Graph(nx.DiGraph([(0, 1), (1, 2)]))))
    with pytest.raises(ValueError, match="lost their directions"):
        rsforest.propagate(arcs, np.ones(3))
    names = Graph(pd.DataFrame({"source": ["z", "b"], "target": ["b", "m"]}))
    for graph in (names, pickle.loads(pickle.dumps(names))):
        with pytest.raises(ValueError, match="order"):
            rsforest.smooth(graph, np.arange(3.0), 1.0)
