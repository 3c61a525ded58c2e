"""The examples in the docstrings and the manual run, and print what they say."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import PROGRAM, ROOT

import rsforest
import rsforest.skimage
import rsforest.sklearn


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def shell(script, folder, **variables):
    path = os.pathsep.join(
        [str(PROGRAM.parent), str(Path(sys.executable).parent), os.environ["PATH"]]
    )
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=folder,
        env={**os.environ, "PATH": path, **variables},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def test_the_examples_in_the_docstrings():
    modules = [module for name, module in sys.modules.items() if name.startswith("rsforest")]
    results = [doctest.testmod(module) for module in modules]
    assert (
        sum(result.failed for result in results) == 0 < sum(result.attempted for result in results)
    )
    assert all(getattr(rsforest, name).__doc__ for name in rsforest.__all__)


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/cluster.md"])
def test_the_examples_in_the_manual(page, tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    (tmp_path / "example.py").write_text("\n".join(blocks))
    subprocess.run([sys.executable, "example.py"], cwd=tmp_path, check=True, timeout=300)


@pytest.mark.parametrize("name", ["sensors", "disease_map", "citations", "genes", "photograph"])
def test_the_gallery(name, tmp_path):
    if name == "citations" and "RSFOREST_DATA" not in os.environ:
        pytest.skip("set RSFOREST_DATA")
    script = ROOT / "examples" / "gallery" / f"{name}.py"
    printed = shell(f'python "{script}" "${{RSFOREST_DATA:-}}/cora"', tmp_path, MPLBACKEND="agg")
    assert f"{printed.splitlines()[-1]}\n" in blocks("docs/gallery.md", "text")
    assert (tmp_path / f"{name}.png").exists()


@pytest.mark.parametrize(
    "page",
    ["smoothing", "fitting", "time", "classifying", "ranking", "graphs", "accuracy", "large"],
)
def test_each_task_prints_what_its_page_shows(page, tmp_path):
    """An ellipsis stands for any text, such as a time or further digits."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text = (ROOT / "docs" / f"{page}.md").read_text()
    examples = re.findall(r"```sh\n(.*?)```(?:\n\n```text\n(.*?)```)?", text, re.DOTALL)
    assert examples[0][1]
    unpack = 'mkdir data; cp -rL "$RSFOREST_DATA/cora" data; chmod -R u+w data; gunzip data/*/*.gz'
    for script, shown in examples:
        if "get_linqs" in script and "RSFOREST_DATA" not in os.environ:
            continue
        printed = shell(script.replace("scripts/get_linqs.sh cora", unpack), tmp_path)
        for line in shown.splitlines():
            assert re.search(".*".join(map(re.escape, line.split("…"))), printed), line


def test_every_link_leads_to_a_page_and_a_heading():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for path, heading in re.findall(r"\]\(([\w./-]*)(?:#([^)]+))?\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if heading:
                titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                anchors = [re.sub(r"[^\w\u0302 -]", "", own).replace(" ", "-") for own in titles]
                assert heading in anchors, (page.name, path, heading)


def test_the_walkthrough(tmp_path):
    page = "docs/walkthrough.md"
    printed = shell("".join(blocks(page, "sh")), tmp_path)
    for line in "".join(blocks(page, "text")).splitlines():
        assert line.removesuffix(" …") in printed
    assert (tmp_path / "patients.svg").read_text().count("<circle") == (
        ROOT / "docs/img/patients.svg"
    ).read_text().count("<circle")


def test_the_slurm_scripts(tmp_path):
    shard, merge, *_ = blocks("docs/cluster.md", "sh")
    shell("rsforest generate ba --nodes 300 -o graph.rsg --signals y.npy", tmp_path)
    first, last = map(int, re.search(r"--array=(\d+)-(\d+)", shard).groups())
    for task in range(first, last + 1):
        # As when each is submitted again on its own.
        shell(shard, tmp_path, SLURM_ARRAY_TASK_ID=str(task), SLURM_ARRAY_TASK_COUNT="1")
    assert "1,024 forests" in shell(merge, tmp_path)
