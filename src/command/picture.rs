//! `--plot` and `--coords`

use std::path::PathBuf;

use crate::Result;
use crate::command::console::Console;
use crate::command::flags::{GraphFlags, OUTPUT_HEADING};
use crate::command::usage::usage_error;
use crate::format::input::source::extension;
use crate::io::{NodeIndex, OrderedNodes, Source, TableOptions};
use crate::plot::Places;
use crate::system::atomic_file::AtomicFile;

#[derive(clap::Args, Default)]
#[command(next_help_heading = OUTPUT_HEADING)]
pub struct PlotFlags {
    /// Draw the result on the graph
    #[arg(long, value_name = "FILE.svg", requires = "coords")]
    pub plot: Option<PathBuf>,
    /// Where to draw each node: x and y, or longitude and latitude
    #[arg(long, value_name = "FILE", requires = "plot")]
    pub coords: Option<PathBuf>,
}

/// A plot whose file is open and whose places are known.
pub struct Picture {
    file: AtomicFile,
    places: Places,
}

impl PlotFlags {
    /// Fails before any reading, if the plot cannot be written.
    pub fn create(&self) -> Result<Option<AtomicFile>> {
        if self.plot.as_ref().is_some_and(|path| extension(path) != "svg") {
            usage_error("a plot is written as SVG; give --plot a name that ends in .svg");
        }
        self.plot.as_deref().map(AtomicFile::create).transpose()
    }

    pub fn read(
        &self,
        file: Option<AtomicFile>,
        reading: &GraphFlags,
        node_index: &NodeIndex,
        nodes: &OrderedNodes,
        console: &Console,
    ) -> Result<Option<Picture>> {
        let Some((file, path)) = file.zip(self.coords.as_ref()) else { return Ok(None) };
        let mut options = TableOptions::default();
        options.layout.decimal_comma = reading.decimal_comma;
        let read = |source| Places::read(source, &options, node_index, nodes);
        let places = console.read(Source::open(path)?, read)?;
        Ok(Some(Picture { file, places }))
    }
}

impl Picture {
    /// Returns the file, to be committed with the other outputs.
    pub fn draw(self, svg: impl FnOnce(&Places) -> String) -> Result<AtomicFile> {
        self.file.write(svg(&self.places).as_bytes()).map(|()| self.file)
    }
}
