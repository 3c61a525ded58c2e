//! The `rsforest` command, whose code is in `command/`.

fn main() {
    rsforest::run_command(std::env::args_os().collect())
}
