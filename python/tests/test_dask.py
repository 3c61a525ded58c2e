import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pytest
import scipy.sparse
from distributed import Client, LocalCluster

import rsforest
import rsforest.dask


@pytest.fixture(scope="module")
def client():
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **settings,
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def path(adjacency, tmp_path):
    rsforest.Graph(adjacency).save(tmp_path / "g.rsg")
    return tmp_path / "g.rsg"


@pytest.mark.parametrize(
    "options",
    [
        {"q": 0.5, "forests": 9, "step": "adaptive"},
        {"q": np.linspace(1, 2, 150), "tol": 1e-6},
        {"q": "auto"},
    ],
)
def test_blocks_of_columns_give_the_same_bits_from_any_source(client, path, y, tmp_path, options):
    y = y.astype(np.float32)
    single, expected = rsforest.smooth(path, y, **options, return_report=True)
    np.save(tmp_path / "y.npy", y)
    for source, kind in (
        (y, np.ndarray),
        (dask.array.from_array(y, (40, 3)), dask.array.Array),
        (tmp_path / "y.npy", dask.array.Array),
    ):
        x, report = rsforest.dask.smooth(
            client, path, source, **options, block_columns=2, return_report=True
        )
        assert isinstance(x, kind) and np.asarray(x).tobytes() == single.tobytes()
        # A column that is done waits for the others in its tile, so passes depend on the blocks.
        keys = expected.keys() - {"seconds", "solve_seconds", "laplacian_passes"}
        assert {key: report[key] for key in keys} == {key: expected[key] for key in keys}
    rsforest.dask.smooth(client, path, tmp_path / "y.npy", **options, out=tmp_path / "x.npy")
    assert np.array_equal(np.load(tmp_path / "x.npy"), single)


@pytest.mark.parametrize("strength", [{"q": 0.5}, {"clamp": True}])
def test_ranges_of_forests_give_the_single_run_to_rounding(client, path, y, strength):
    y[::3, :2], y[::4, 4] = np.nan, np.nan
    for signals in (y, y[:, 0]):
        x = rsforest.dask.smooth(
            client,
            path,
            signals,
            **strength,
            forests=23,
            split="forests",
            shards=6,
            block_columns=3,
        )
        np.testing.assert_allclose(
            x, rsforest.smooth(path, signals, **strength, forests=23), atol=1e-13
        )


@pytest.mark.parametrize(
    ("options", "split"),
    [
        ({"forests": 30}, None),
        ({"forests": 30, "clamp": True}, "columns"),
        ({"tol": 1e-8, "alpha": 0.9}, None),
        ({}, None),
    ],
)
def test_classification_equals_the_single_run(client, path, options, split):
    labels = np.where(np.arange(150) % 7 == 0, np.arange(150) % 5, -1)
    extras = {"return_scores": True, "return_report": True}
    classes, scores, report = rsforest.dask.classify(
        client, path, labels, split=split, **options, **extras
    )
    expected = rsforest.classify(path, labels, **options, **extras)
    assert np.array_equal(classes, expected[0])
    np.testing.assert_allclose(scores, expected[1], atol=1e-13)
    assert all(
        report[key] == expected[2][key]
        for key in ("nodes", "columns", "forests", "mu", "classes", "plan")
    )


def test_an_output_keeps_its_link_and_its_mode(client, path, y, tmp_path):
    link, target = tmp_path / "x.npy", tmp_path / "store" / "result"
    target.parent.mkdir()
    link.symlink_to(target)
    for q in (1, 2):
        rsforest.dask.smooth(client, path, y, q, out=link)
        assert link.is_symlink() and np.array_equal(np.load(target), rsforest.smooth(path, y, q))
        assert q == 1 or target.stat().st_mode & 0o777 == 0o640
        target.chmod(0o640)


def test_q_is_chosen_on_the_columns_of_a_single_run(client, path, y):
    wide = np.full((150, 70), 1013.0)
    wide[:, 3::7] += np.hstack([y, y**3])
    x, report = rsforest.dask.smooth(client, path, wide, "auto", return_report=True)
    single, expected = rsforest.smooth(path, wide, "auto", return_report=True)
    assert np.array_equal(x, single) and report["choice"] == expected["choice"]
    assert report["error_of_variation"] == expected["error_of_variation"] <= 1e-2


def test_a_failure_on_a_worker_leaves_the_old_output(client, path, y, tmp_path):
    (tmp_path / "x.npy").write_text("old")
    y[3, 4] = np.inf
    for out in (None, tmp_path / "x.npy"):
        with pytest.raises(ValueError, match="row 3, column 4"):
            rsforest.dask.smooth(client, path, y, 1, out=out)
    assert (tmp_path / "x.npy").read_text() == "old"
    assert sorted(os.listdir(tmp_path)) == ["g.rsg", "x.npy"]
    with pytest.raises(ValueError, match="number of forests"):
        rsforest.dask.smooth(client, path, y, 1, split="forests")


@pytest.mark.parametrize("split", [{"split": "forests", "shards": 12}, {"block_columns": 1}])
def test_a_killed_worker_changes_nothing(client, path, y, split):
    y, options = np.hstack([y, y**2]), {"q": 0.5, "forests": 20_000 if "shards" in split else 3000}
    client.wait_for_workers(2)
    processes = client.run(os.getpid)
    with ThreadPoolExecutor(1) as background:
        job = background.submit(rsforest.dask.smooth, client, path, y, **options, **split)
        # The victim both holds a finished piece and has more to do, so either kind is lost.
        victims = []
        while not victims:
            assert not job.done(), "the job ended before a worker could be killed"
            held, running = client.has_what(), client.processing()
            victims = [
                worker
                for worker in processes
                if re.search("smooth-|getitem|from-value", str(held[worker]))
                and "smooth-" in str(running[worker])
            ]
            time.sleep(0.002)
        os.kill(processes[victims[0]], signal.SIGKILL)
        x = job.result(timeout=200)
    assert victims[0] not in client.nthreads()
    np.testing.assert_allclose(x, rsforest.smooth(path, y, **options), atol=1e-12)


def test_propagation_by_blocks_is_that_of_one_run(client, path, adjacency):
    seeds = scipy.sparse.random(150, 40, 0.02, "csr", random_state=1)
    whole = rsforest.propagate(adjacency, seeds, 0.7, tol=1e-9)
    found = rsforest.dask.propagate(client, path, seeds, 0.7, tol=1e-9, block_columns=16)
    np.testing.assert_array_equal(found, whole)
    top = rsforest.dask.propagate(client, path, seeds, 0.7, top=3, tol=1e-9, block_columns=16)
    assert top.toarray() == pytest.approx(whole * (whole >= np.sort(whole, axis=0)[-3]), abs=1e-8)
