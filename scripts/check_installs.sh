#!/usr/bin/env bash
# Installs the last commit in every documented way, outside the checkout, and runs a job with each.
# It makes several release builds, so CI leaves it out.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$root" clone
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$work/target}

with_cargo() {
    # An interpreter that does not exist shows that the crate needs none.
    PYO3_PYTHON=/no/python cargo install --quiet --force --root command "$@"
    command/bin/rsforest smooth clone/examples/street/{roads,sensors}.csv -q 1 --quiet | grep harbour >/dev/null
    echo "ok: cargo install $*"
}

clone/scripts/build_wheel.sh
for source in "$work"/clone/dist/*.whl "$work/clone" "git+file://$work/clone"; do
    clone/scripts/check_pip_install.sh "$source"
done

with_cargo --git "file://$work/clone" rsforest
cargo package --quiet --no-verify --manifest-path clone/Cargo.toml
tar xzf "$CARGO_TARGET_DIR"/package/rsforest-*.crate
with_cargo --path rsforest-*/
