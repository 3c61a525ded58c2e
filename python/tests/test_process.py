"""The engine beside the interpreter. A job of 2⁶⁰ forests ends only if it is interrupted."""

import subprocess
import sys
from pathlib import Path

import pytest
from conftest import ROOT


def run(script):
    start = """
import numpy as np, os, signal, threading, rsforest
path = [(i, i + 1) for i in range(999)]
"""
    return subprocess.run(
        [sys.executable, "-c", start + script],
        capture_output=True,
        text=True,
        timeout=120,
        check=True,
    ).stdout


@pytest.mark.parametrize(
    "job",
    [
        "rsforest.smooth(path, np.arange(1000), 1, forests=2**60)",
        "rsforest.classify(path, np.arange(1000) % 2, forests=2**60, threads=2)",
        "rsforest.trace(path, 1, forests=2**60)",
    ],
)
def test_another_thread_runs_meanwhile_and_its_ctrl_c_ends_the_job(job):
    script = f"""
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    {job}
except KeyboardInterrupt:
    print(rsforest.smooth(path, np.ones(1000), 1).sum())
"""
    assert run(script) == "1000.0\n"


def test_a_forked_child_gets_workers_of_its_own():
    script = """
import multiprocessing
def total(seed):
    return rsforest.smooth(path, np.arange(1000), 1, forests=8, seed=seed).sum()
own = [total(seed) for seed in range(3)]
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map(total, range(3)) == own)
"""
    assert run(script) == "True\n"


def test_the_package_puts_the_command_on_the_path(command):
    program = Path(sys.executable).with_name("rsforest")
    street = ROOT / "examples" / "street"
    for arguments in (f"smooth {street}/roads.csv {street}/sensors.csv -q 1 --quiet", "smooth"):
        own = subprocess.run(
            [program, *arguments.split()], capture_output=True, text=True, check=False
        )
        built = command(arguments)
        assert (own.returncode, own.stdout, own.stderr) == (
            built.returncode,
            built.stdout,
            built.stderr,
        )
