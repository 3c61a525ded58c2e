//! Bad usage that clap cannot see.

use clap::error::ErrorKind;

/// Ends the program as clap does for flags that do not go together.
pub fn usage_error(message: impl std::fmt::Display) -> ! {
    // The exit runs no destructor.
    #[cfg(unix)]
    crate::system::draft::remove_all_then(|| ());
    let message = format!("{message}\n\nFor more information, try '--help'.\n");
    clap::Error::raw(ErrorKind::ArgumentConflict, message).exit()
}

/// Ends the program with a usage error if a check of the flags has failed.
pub fn or_usage_error(check: crate::Result<()>) {
    check.unwrap_or_else(|error| usage_error(error));
}
