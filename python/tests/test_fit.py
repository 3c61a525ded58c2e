import os
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse

import rsforest


@pytest.fixture
def table(network):
    random = np.random.default_rng(3)
    frame = pd.DataFrame({"people": random.uniform(20, 90, 150), "age": random.normal(40, 9, 150)})
    frame["kind"] = random.choice(["town", "farm", "coast"], 150)
    field = rsforest.smooth(network, random.normal(0, 3, 150), q=0.5)
    frame["cases"] = random.poisson(frame.people * np.exp(field + 0.02 * frame.age - 2))
    return frame


def test_the_fit_is_the_optimum_of_a_dense_newton_iteration(adjacency, table):
    x = np.column_stack([table.age, table.kind == "farm", table.kind == "town"])
    design, y = np.hstack([np.eye(150), x]), table.cases.to_numpy()
    penalty = np.zeros((153, 153))
    penalty[:150, :150] = (np.diag(adjacency.sum(1)) - adjacency.toarray()) / 0.3
    theta = np.zeros(153)
    for _ in range(30):
        mean = table.people.to_numpy() * np.exp(design @ theta)
        hessian = design.T * mean @ design + penalty
        theta += np.linalg.solve(hessian, design.T @ (y - mean) - penalty @ theta)
    covariance = np.linalg.inv(hessian)

    rows = table.sample(frac=1, random_state=0)
    terms = {"exposure": rows.people, "covariates": table[["age", "kind"]], "q": 0.3}
    fit = rsforest.fit(adjacency, rows.cases, "poisson", tol=1e-6, **terms)
    assert list(fit.coefficients.index) == ["age", "kind=farm", "kind=town"]
    np.testing.assert_allclose(fit.coefficients, theta[150:], atol=1e-6)
    np.testing.assert_allclose(fit.coefficient_stderr, np.diag(covariance)[150:] ** 0.5, rtol=1e-3)
    np.testing.assert_allclose(fit.link.sort_index(), design @ theta, atol=1e-6)
    stderr = np.diag(design @ covariance @ design.T) ** 0.5
    np.testing.assert_allclose(fit.stderr.sort_index(), stderr, rtol=1e-3)
    low, high = fit.interval(0.9)
    np.testing.assert_allclose(np.log(high / low), 2 * 1.6448536 * fit.stderr, rtol=1e-6)
    draws = fit.sample(2000)
    np.testing.assert_allclose(draws.mean(1), fit.link, atol=5 * stderr.max() / 2000**0.5)


def test_the_command_and_python_agree(adjacency, table, command, tmp_path):
    scipy.sparse.save_npz(tmp_path / "g.npz", adjacency)
    table.to_csv(tmp_path / "t.csv", index_label="node")
    flags = "--family poisson --response cases --exposure people --covariates age kind"
    assert command(f"fit g.npz t.csv {flags} -o out.csv").returncode == 0
    terms = {"exposure": table.people, "covariates": table[["age", "kind"]]}
    fit = rsforest.fit(adjacency, table.cases, "poisson", **terms)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["mean"], fit.mean, rtol=1e-9)


def test_sparse_responses_each_get_their_own_q(adjacency, table):
    counts = np.column_stack([table.cases, table.cases // 3, np.zeros(150)])
    with pytest.warns(rsforest.DataWarning, match="in column 2 every count is zero"):
        fit = rsforest.fit(adjacency, scipy.sparse.csr_array(counts), "poisson", exposure=2)
    alone = rsforest.fit(adjacency, counts[:, 1], "poisson", exposure=2)
    assert fit.q[1] == alone.q != fit.q[0]
    assert np.isnan(fit.link[:, 2]).all()
    assert fit.sample(4).shape == (150, 3, 4)
    with pytest.raises(rsforest.ConvergenceError):
        rsforest.fit(adjacency, counts[:, 0], "poisson", max_iter=1)


def test_an_error_names_the_column_and_the_id():
    graph = rsforest.Graph(pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"]}))
    with pytest.raises(ValueError, match="column 'cases', row 'b': the count is -1"):
        rsforest.fit(graph, pd.Series({"c": 2, "b": -1, "a": 4}, name="cases"), "poisson")


def test_long_and_wide_frames_come_back_in_their_form(adjacency, y):
    times = pd.to_datetime("2024-03-01") + pd.to_timedelta([0, 5, 10, 40, 45], "min")
    y[3, 2] = np.nan
    job = {"q": 2, "time_weight": 3, "tol": 1e-9}
    due = rsforest.smooth(adjacency, y, times=[0, 1, 2, 8, 9], **job)
    wide = pd.DataFrame(y.T, index=times.rename("timestamp"))
    pd.testing.assert_frame_equal(
        rsforest.smooth(adjacency, wide, **job), pd.DataFrame(due.T, index=wide.index)
    )

    long = wide.melt(ignore_index=False, var_name="sensor_id", value_name="speed").reset_index()
    long = long.dropna().astype({"sensor_id": int}).sample(frac=1, random_state=0)
    for given in (long, pl.from_pandas(long)):
        result = rsforest.smooth(adjacency, given, **job)
        assert type(result) is type(given)
        assert list(result.columns) == ["timestamp", "sensor_id", "speed"]
        sensors = np.asarray(result["sensor_id"])
        assert list(sensors) == [*long.sensor_id, 3]
        places = times.get_indexer(np.asarray(result["timestamp"]))
        np.testing.assert_allclose(result["speed"], due[sensors, places], atol=1e-7)
    fit = rsforest.fit(adjacency, long, q=2, time_weight=3)
    as_array = rsforest.fit(adjacency, y, q=2, time_weight=3, times=[0, 1, 2, 8, 9]).mean
    np.testing.assert_allclose(fit.mean["speed"], as_array[sensors, places], atol=1e-6)
    with pytest.raises(ValueError, match="rows 1 and 750"):
        rsforest.smooth(adjacency, pd.concat([long, long[:1]]), **job)


def test_marks_and_a_q_for_each_value(adjacency, kernel, y):
    marked = np.where(y > 2, -999, y)
    with pytest.warns(rsforest.DataWarning, match="-999 is taken for a missing value"):
        found = rsforest.smooth(adjacency, marked, q=1)
    gaps = rsforest.smooth(adjacency, np.where(y > 2, np.nan, y), q=1)
    np.testing.assert_array_equal(found, gaps)
    assert rsforest.smooth(adjacency, marked, q=1, na="none").min() < -50
    np.testing.assert_array_equal(rsforest.smooth(adjacency, marked, q=1, na=-999), gaps)
    x = rsforest.smooth(adjacency, y, q=np.tile([1.0, 2, 3, 4, 5], (150, 1)), tol=1e-9)
    np.testing.assert_allclose(x[:, 3], kernel(4) @ y[:, 3], atol=1e-7)


@pytest.mark.parametrize("dimension", [2, 6])
def test_a_radius_and_adaptive_weights_match_all_pairs(dimension):
    points = np.random.default_rng(4).normal(size=(400, dimension)) ** 3
    lengths = np.linalg.norm(points[:, None] - points, axis=2) + np.diag(np.full(400, np.inf))
    graph = rsforest.Graph.from_points(points, radius=1.5)
    np.testing.assert_array_equal(graph.to_scipy().toarray(), lengths <= 1.5)
    ranked = np.sort(lengths, axis=1)
    kernel, chosen = np.exp(-0.5 * (lengths / ranked[:, [2]]) ** 2), lengths <= ranked[:, [8]]
    adaptive = rsforest.Graph.from_points(points, 9, bandwidth="adaptive").to_scipy().toarray()
    np.testing.assert_allclose(adaptive, (chosen | chosen.T) * (kernel + kernel.T) / 2, atol=2e-12)


def test_lengths_become_weights():
    roads = pd.DataFrame({"from": list("abc"), "to": list("bcd"), "length": [1.0, 2, 8]})
    with pytest.warns(rsforest.DataWarning, match="distances=True"):
        rsforest.Graph(roads)
    for source in (roads, [(0, 1, 100), (1, 2, 200), (2, 3, 800)]):
        weights = rsforest.Graph(source, distances=True).to_scipy().diagonal(1)
        np.testing.assert_allclose(weights, [2, 1, 0.25])


@pytest.mark.skipif("RSFOREST_DATA" not in os.environ, reason="set RSFOREST_DATA")
def test_traffic_is_filled_better_than_by_interpolation_with_honest_intervals():
    folder, random = Path(os.environ["RSFOREST_DATA"]) / "metr_la", np.random.default_rng(0)
    speeds = pd.read_csv(folder / "speed.csv.gz", index_col=0, parse_dates=True)
    hidden = random.random(speeds.shape) < 0.1
    for sensor, start in enumerate(random.integers(0, len(speeds) - 48, speeds.shape[1])):
        hidden[start : start + 48, sensor] = True
    y = speeds.mask(hidden)
    result = rsforest.fit(folder / "edges.csv", y, time_weight="auto")
    ours, theirs = (
        np.linalg.norm((own - speeds).to_numpy()[hidden])
        for own in (result.mean, y.interpolate(limit_direction="both"))
    )
    low, high = result.interval(predictive=True)
    assert ours <= 0.97 * theirs
    assert 0.88 <= ((low <= speeds) & (speeds <= high)).to_numpy()[hidden].mean() <= 0.99


def test_a_table_in_any_order_gives_the_same_fit_however_its_columns_are_passed(adjacency):
    random, ids = np.random.default_rng(3), 1000 + 2 * np.arange(150)
    graph = rsforest.Graph.from_scipy(pd.DataFrame(adjacency.toarray(), index=ids, columns=ids))
    people, x = random.integers(50, 500, 150), random.random(150)
    cases = random.poisson(0.1 * people * np.exp(x))
    due = rsforest.fit(graph, cases, "poisson", exposure=people, covariates=x, q=0.3)
    columns = {"area": ids, "cases": cases, "people": people, "x": x}
    table = pd.DataFrame(columns).sample(frac=1, random_state=0)
    named = {"response": "cases", "exposure": "people", "covariates": ["x"]}
    ways = [
        (table, named),
        (table.reset_index(drop=True), named),
        (table.set_index("area"), named),
        (pl.DataFrame(table.to_dict("list")), named),
        (table[["area", "cases"]], {"exposure": table.people, "covariates": table[["x"]]}),
        (
            table[["area", "cases"]],
            {"exposure": table[["area", "people"]][::-1], "covariates": table[["area", "x"]][::-1]},
        ),
    ]
    for y, roles in ways:
        result = rsforest.fit(graph, y, "poisson", q=0.3, **roles)
        np.testing.assert_allclose(np.ravel(result.coefficients), due.coefficients)
        means = result.mean.cases if isinstance(result.mean, pd.DataFrame) else result.mean
        np.testing.assert_allclose(np.ravel(means), due.mean[table.index])
    assert rsforest.fit(graph, table, "poisson", q=1, **named).mean.index.tolist() == list(
        table.area
    )
    with pytest.warns(rsforest.DataWarning, match="y has no ids"):
        rsforest.fit(graph, table.cases.reset_index(drop=True), q=1)

    both = table.set_index("area")[["cases", "people"]]
    sizes = pd.DataFrame({"people": 7.0, "cases": both.people})
    result = rsforest.fit(graph, both, "poisson", exposure=sizes, q=1)
    assert result.mean.cases.max() < 1 < result.mean.people.min()


def test_a_series_takes_covariates_from_a_long_table_as_from_an_array():
    random = np.random.default_rng(0)
    graph, x = [(node, node + 1) for node in range(11)], random.normal(size=(12, 30, 1))
    y = 2 * x[..., 0] + np.arange(12)[:, None] + 0.1 * random.normal(size=(12, 30))
    nodes, times = np.indices(y.shape).reshape(2, -1)
    long = pd.DataFrame({"time": times, "node": nodes, "y": y.ravel(), "load": x.ravel()})
    long = long.sample(frac=1, random_state=0)
    by_name = rsforest.fit(graph, long, response="y", covariates=["load"], time_weight=1)
    by_array = rsforest.fit(graph, y, covariates=x, time_weight=1)
    assert by_name.coefficients["load"] == pytest.approx(by_array.coefficients[0])
    assert by_array.coefficients[0] == pytest.approx(2, abs=0.03)
    assert np.allclose(by_array.above(5.0), by_array.link > 5, atol=0.5)
    assert by_array.tau > 0


def test_a_place_without_a_sensor_does_not_stop_the_choice_of_weights():
    wave = np.sin(np.arange(60) / 5)
    y = wave + 0.1 * np.random.default_rng(0).standard_normal((9, 60))
    y[4] = np.nan
    found = rsforest.fit([(node, node + 1) for node in range(8)], y, time_weight="auto")
    assert np.abs(found.mean[4] - wave).max() < 0.3


def test_an_island_without_a_reading_gets_the_level_of_the_map():
    graph = rsforest.Graph.from_edges([(node, node + 1) for node in range(29)], n_nodes=31)
    y = np.append(np.random.default_rng(0).poisson(20, 30), np.nan)
    found = rsforest.fit(graph, y, "poisson")
    assert abs(found.mean[30] / np.nanmean(y) - 1) < 0.05
    assert found.stderr[30] > found.stderr[:30].mean()
