#!/usr/bin/env bash
# Builds this platform's wheel into dist/, for every Python from 3.10 on. It holds the command too.
# Arguments go to `maturin build`. It needs Rust, and Python with venv.
set -euo pipefail
cd "$(dirname "$0")/.."
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
"${PYTHON:-python3}" -m venv "$tools"
PATH=$tools/bin:$tools/Scripts:$PATH

packages=("maturin>=1.9.4,<2")
if [ "$(uname)" = Linux ]; then
    # Zig links against an old glibc, so that the wheel also runs on older systems than this one.
    packages+=(ziglang)
    set -- --zig --compatibility manylinux_2_17 "$@"
fi
python -m pip install --quiet --disable-pip-version-check "${packages[@]}"
maturin build --release --strip --locked --out dist "$@"
