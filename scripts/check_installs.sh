#!/usr/bin/env bash
# Installs the last commit in every documented way, outside the checkout, and runs a job with each.
# It makes several release builds, so CI leaves it out.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" clone
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$work/target} PIP_DISABLE_PIP_VERSION_CHECK=1

with_pip() {
    python3 -m venv --clear venv
    venv/bin/pip install --quiet "$1"
    venv/bin/python -c '
import pathlib, rsforest
assert abs(rsforest.smooth([(0, 1)], [3, 0], q=1, tol=1e-9)[0] - 2) < 1e-8
assert all(pathlib.Path(rsforest.__file__).with_name(name).exists() for name in ("py.typed", "_native.pyi"))'
    echo "ok: pip install $1"
}

with_cargo() {
    # An interpreter that does not exist shows that the crate needs none.
    PYO3_PYTHON=/no/python cargo install --quiet --force --root command "$@"
    command/bin/rsforest smooth clone/examples/street/{roads,sensors}.csv -q 1 --quiet | grep harbour >/dev/null
    echo "ok: cargo install $*"
}

with_pip ./clone
venv/bin/pip wheel --quiet --no-deps --wheel-dir wheels ./clone
with_pip wheels/rsforest-*-abi3-*.whl
with_pip "git+file://$work/clone"

with_cargo --git "file://$work/clone" rsforest
cargo package --quiet --no-verify --manifest-path clone/Cargo.toml
tar xzf "$CARGO_TARGET_DIR"/package/rsforest-*.crate
with_cargo --path rsforest-*/
