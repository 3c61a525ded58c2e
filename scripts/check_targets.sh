#!/usr/bin/env bash
# From x86-64 Linux: type-checks all code for macOS and Windows, and runs the tests for aarch64 under
# qemu. It needs Rust's standard library for those three targets, and the Debian packages qemu-user
# and gcc-aarch64-linux-gnu. Arguments go to `cargo test`.
set -euo pipefail
cd "$(dirname "$0")/.."

for target in x86_64-apple-darwin x86_64-pc-windows-msvc; do
    # Nothing is linked, so zstd's C code need not be built, and no Python be found.
    PYO3_NO_PYTHON=1 cargo check --locked --workspace --all-targets --target $target \
        --config "target.$target.zstd.rustc-link-lib=['zstd']"
done

# The tests start the command, which qemu does not follow. So a script takes the command's place.
runner=$(mktemp)
trap 'rm -f "$runner"' EXIT
cat >"$runner" <<'END'
program=$(realpath "$(dirname "$1")/../rsforest")
if [ "$(head -c 2 "$program")" != '#!' ]; then
    mv "$program" "$program.elf"
    printf '#!/bin/sh\nexec qemu-aarch64 "%s.elf" "$@"\n' "$program" >"$program"
    chmod +x "$program"
fi
exec qemu-aarch64 "$@"
END
export QEMU_LD_PREFIX=/usr/aarch64-linux-gnu
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_LINKER=aarch64-linux-gnu-gcc
export CARGO_TARGET_AARCH64_UNKNOWN_LINUX_GNU_RUNNER="sh $runner"
# qemu's own 40 MB count as the command's, which the tight limits of two tests have no room for.
cargo test --locked --target aarch64-unknown-linux-gnu --tests --no-fail-fast "$@" -- \
    --skip wide_signals_go_through_in_panels --skip the_memory_of_a_shard_or_a_merge
