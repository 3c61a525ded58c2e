//! The end of a job: its plot and its report, and the commit of all its files together.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use serde::Serialize;

use crate::command::console::Console;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING};
use crate::command::paths::OutputPath;
use crate::command::usage::usage_error;
use crate::engine::shard::RunFiles;
use crate::format::input::source::extension;
use crate::io::{NodeIndex, OrderedNodes, Output, Source, TableOptions};
use crate::plot::Places;
use crate::system::atomic_file::AtomicFile;
use crate::system::memory;
use crate::{Report, Result};

#[derive(clap::Args, Default)]
#[command(next_help_heading = OUTPUT_HEADING)]
pub struct PlotFlags {
    /// Draw the result on the graph
    #[arg(long, value_name = "FILE.svg", requires = "coords")]
    pub plot: Option<OutputPath>,
    /// Where to draw each node: x and y, or longitude and latitude
    #[arg(long, value_name = "FILE", requires = "plot")]
    coords: Option<PathBuf>,
}

/// Collects the files of a job, and times its reading and writing.
pub struct Delivery<'a> {
    console: &'a Console,
    coords: Option<&'a Path>,
    places: Option<Places>,
    plot: Option<AtomicFile>,
    report: Option<AtomicFile>,
    /// The other files, once they are complete.
    pub files: Vec<AtomicFile>,
    /// The shard and the checkpoint, which are finished once all else is safe.
    pub run_files: Option<Arc<RunFiles>>,
    start: Instant,
    load_seconds: f64,
}

impl<'a> Delivery<'a> {
    /// Opens the files of the plot and the report, so that a bad path is found before any reading.
    pub fn open(flags: &'a PlotFlags, report: Option<&Path>, console: &'a Console) -> Result<Self> {
        if flags.plot.as_ref().is_some_and(|path| extension(path) != "svg") {
            usage_error("a plot is written as SVG; give --plot a name that ends in .svg");
        }
        Ok(Self {
            console,
            coords: flags.coords.as_deref(),
            places: None,
            plot: flags.plot.as_deref().map(AtomicFile::create).transpose()?,
            report: report.map(AtomicFile::create).transpose()?,
            files: Vec::new(),
            run_files: None,
            start: Instant::now(),
            load_seconds: 0.0,
        })
    }

    /// The nodes, once every table has been joined to the index. A plot reads their places now.
    pub fn nodes(&mut self, index: &NodeIndex, reading: &GraphFlags) -> Result<OrderedNodes> {
        let nodes = index.finish()?;
        if let Some(path) = self.coords {
            let mut options = TableOptions::default();
            options.layout.decimal_comma = reading.decimal_comma;
            let read = |source| Places::read(source, &options, index, &nodes);
            self.places = Some(self.console.read(Source::open(path)?, read)?);
        }
        Ok(nodes)
    }

    /// Ends the reading, and shows what is going on for as long as `work` runs.
    pub fn work<R>(&mut self, activity: &str, work: impl FnOnce() -> R) -> R {
        self.load_seconds = self.start.elapsed().as_secs_f64();
        self.console.during(activity, work)
    }

    /// Draws the plot, if one is wanted and has not been drawn yet.
    pub fn draw(&mut self, svg: impl FnOnce(&Places) -> String) -> Result<()> {
        let Some((file, places)) = self.plot.as_ref().zip(self.places.take()) else {
            return Ok(());
        };
        file.write(svg(&places).as_bytes())
    }

    /// Takes an output to which all has been written.
    pub fn add(&mut self, output: Output) -> Result<()> {
        output.into_file().map(|file| self.files.extend(file))
    }

    /// Prints the warnings of a report, and adds the earlier ones and the times of reading and writing. What was
    /// read or written while the engine worked counts for neither.
    pub fn complete(&self, report: &mut Report) {
        report.warnings.iter().for_each(|warning| self.console.warn(warning));
        report.warnings = self.console.warnings();
        let rest = self.start.elapsed().as_secs_f64() - self.load_seconds - report.seconds.solve;
        report.seconds.load = Some(self.load_seconds);
        report.seconds.write = Some(rest.max(0.0));
    }

    /// Writes `keys` as the report, and only then commits all files.
    pub fn commit(mut self, keys: impl Serialize) -> Result<()> {
        #[derive(Serialize)]
        struct WithProcess<K> {
            #[serde(flatten)]
            keys: K,
            threads: usize,
            peak_memory_bytes: Option<u64>,
        }
        if let Some(file) = &self.report {
            let threads = rayon::current_num_threads();
            let whole = WithProcess { keys, threads, peak_memory_bytes: memory::peak() };
            let json = serde_json::to_string_pretty(&whole).expect("a report has only text keys");
            file.write(format!("{json}\n").as_bytes())?;
        }
        self.files.extend(self.plot.into_iter().chain(self.report));
        AtomicFile::commit_all(self.files)?;
        self.run_files.map_or(Ok(()), |run_files| run_files.finish())
    }
}
