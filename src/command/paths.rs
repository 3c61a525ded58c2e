//! Keeps a command from writing over its own inputs, or twice to one place.
//!
//! The type of an argument tells its role: a `PathBuf` is read, and an [`OutputPath`] is written.

use std::path::{Path, PathBuf};

use clap::ArgMatches;

use crate::command::usage::usage_error;
use crate::format::input::source::file_and_member;
use crate::system::destination::Destination;
use crate::{Error, Result};

/// The path of a file that a command writes. Clap parses it as it does a `PathBuf`, but keeps the types apart.
pub type OutputPath = Box<Path>;

/// Where a path leads, whether or not the file exists yet. Devices and pipes lead nowhere.
fn location(path: &Path) -> Option<PathBuf> {
    if path == Path::new("-") || path.metadata().is_ok_and(|found| !found.is_file()) {
        return None;
    }
    match Destination::of(path).ok()? {
        Destination::Name(name) => Some(name),
        Destination::Descriptor(descriptor) => descriptor.canonicalize().ok(),
    }
}

/// Checks all the paths among the arguments of a command.
pub fn check_distinct(arguments: &ArgMatches) -> Result<()> {
    let ids = || arguments.ids().map(clap::Id::as_str);
    let inputs = ids().filter_map(|id| arguments.try_get_many::<PathBuf>(id).ok()?);
    let inputs = Vec::from_iter(inputs.flatten());
    if inputs.iter().filter(|path| path.as_os_str() == "-").count() > 1 {
        usage_error("only one input can come from standard input");
    }
    let folders = inputs.iter().filter(|path| path.is_dir());
    let folders = Vec::from_iter(folders.filter_map(|path| path.canonicalize().ok()));
    let mut taken: Vec<_> =
        inputs.iter().map(|path| (location(file_and_member(path).0), "an input")).collect();
    // Descriptors come last and take no place, since two outputs may append to one log.
    let is_descriptor =
        |path: &Path| matches!(Destination::of(path), Ok(Destination::Descriptor(_)));
    // In `--draws N FILE`, only the last value is a path.
    let output = |id| arguments.try_get_many::<OutputPath>(id).ok()??.next_back();
    let mut outputs = Vec::from_iter(ids().filter_map(output));
    outputs.sort_by_key(|output| is_descriptor(output));
    for output in outputs {
        let Some(place) = location(output) else { continue };
        let refuse = |problem: &str| Err(Error::content(output, None, problem));
        if folders.iter().any(|folder| place.starts_with(folder)) {
            return refuse("this is inside a folder that is read as one table; write outside it");
        }
        if let Some((_, role)) = taken.iter().find(|(other, _)| other.as_ref() == Some(&place)) {
            return refuse(&format!("writing here would overwrite {role}; choose another path"));
        }
        taken.extend((!is_descriptor(output)).then_some((Some(place), "another output")));
    }
    Ok(())
}
