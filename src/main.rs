//! The `rsforest` command, whose code is in `command/`.

fn main() {
    rsforest::internal::run_command(std::env::args_os().collect())
}
