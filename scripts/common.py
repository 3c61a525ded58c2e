"""What the scripts share: running the project's programs, and rewriting parts of the docs."""

import argparse
import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

matplotlib.rcParams.update(
    {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
)

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
RSFOREST = ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "rsforest"

Record = dict[str, Any]


def chosen_sections(description: str | None, known: Collection[str]) -> list[str]:
    """The sections named on the command line, or else all of them."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"some of {', '.join(known)}; default all")
    sections: list[str] = parser.parse_args().sections or list(known)
    if unknown := set(sections) - set(known):
        parser.error(f"no section {unknown.pop()}")
    return sections


def cargo(*arguments: str | Path) -> str:
    """Runs cargo in the project, and returns what the program printed."""
    command = ["cargo", "--quiet", *map(str, arguments)]
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def run_sections(description: str | None, sections: Mapping[str, Callable[[Path], None]]) -> None:
    """Builds the command, and runs the chosen sections, each in a folder of its own."""
    chosen = chosen_sections(description, sections)
    cargo("build", "--release")
    for section in chosen:
        with tempfile.TemporaryDirectory() as folder:
            sections[section](Path(folder))


def bench(name: str, *arguments: str) -> list[Record]:
    """Runs a benchmark that prints one line of JSON a result."""
    lines = cargo("bench", "--bench", name, "--", *arguments).splitlines()
    return [json.loads(line) for line in lines]


@dataclass
class Usage:
    """What a whole process took."""

    seconds: float
    megabytes: float


def rsforest(arguments: str, folder: Path) -> Usage:
    """Runs the release build in a folder. The peak memory counts mapped files.

    GNU time measures it, which keeps this process's own memory out of the peak.
    """
    start = time.perf_counter()
    command = ["/usr/bin/time", "-f", "%M", str(RSFOREST), *arguments.split(), "--quiet"]
    done = subprocess.run(command, cwd=folder, stderr=subprocess.PIPE, text=True, check=False)
    seconds = time.perf_counter() - start
    if done.returncode != 0:
        raise SystemExit(f"rsforest {arguments} failed:\n{done.stderr}")
    return Usage(seconds, int(done.stderr.split()[-1]) * 1024 / 1e6)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def replace_block(page: str, name: str, text: str) -> None:
    """Replaces what stands between `<!-- name -->` and `<!-- end -->` in a page of the docs."""
    path = DOCS / page
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, found = pattern.subn(lambda match: f"{match[1]}{text}\n{match[2]}", path.read_text())
    if found != 1:
        raise SystemExit(f"{path} needs one block named {name}")
    path.write_text(content)
    print(text, end="\n\n", flush=True)


def save(figure: Figure, name: str) -> None:
    """Writes a plot to docs/img."""
    (DOCS / "img").mkdir(exist_ok=True)
    figure.savefig(DOCS / "img" / f"{name}.png", dpi=90)
