#!/bin/sh
# Downloads the LINQS citation graphs (Sen et al. 2008) into data/.
#
#   scripts/get_linqs.sh [cora] [citeseer]
#
# LINQS_URL names another place that holds the archives, such as file:///some/folder.
set -eu

base=${LINQS_URL:-https://linqs-data.soe.ucsc.edu/public/lbc}
[ $# -gt 0 ] || set -- cora citeseer

mkdir -p data
work=$(mktemp -d data/.download.XXXXXX)
trap 'rm -rf "$work"' EXIT

for name; do
    case $name in
        cora | citeseer) ;;
        *) echo "error: no data set '$name'; choose cora or citeseer" >&2; exit 2 ;;
    esac
    if ! curl --fail --silent --show-error --location --output "$work/archive" "$base/$name.tgz"; then
        echo "error: cannot fetch $base/$name.tgz; check the network, or set LINQS_URL" >&2
        exit 1
    fi
    tar -xzf "$work/archive" -C "$work" "$name/$name.cites" "$name/$name.content"
    mkdir -p "data/$name"
    mv "$work/$name/$name.cites" "$work/$name/$name.content" "data/$name/"
    echo "data/$name/$name.cites and $name.content are ready"
done
