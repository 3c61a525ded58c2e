#!/usr/bin/env bash
# Installs a wheel, a folder or a git URL (by its absolute path) into an empty environment outside
# the checkout. Then runs the package and the command, with nothing else on the path.
set -euo pipefail
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
"${PYTHON:-python3}" -m venv venv
programs=$work/venv/bin
[ -d "$programs" ] || programs=$work/venv/Scripts

# A wheel must install without Rust.
case $1 in *.whl) path=$programs ;; *) path=$programs:$PATH ;; esac
PATH=$path python -m pip install --quiet --disable-pip-version-check "$1"

PATH=$programs python -c '
import pathlib, rsforest
assert abs(rsforest.smooth([(0, 1)], [3, 0], q=1, tol=1e-9)[0] - 2) < 1e-8
assert all(pathlib.Path(rsforest.__file__).with_name(name).exists() for name in ("py.typed", "_native.pyi"))'
printf 'source,target\na,b\n' >edges.csv
printf 'id,y\na,3\nb,0\n' >y.csv
PATH=$programs rsforest smooth edges.csv y.csv -q 1 --tol 1e-9 --quiet -o x.csv
grep -Eq '^a,(2|1\.99999)' x.csv
echo "ok: pip install $1"
