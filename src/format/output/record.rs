//! Formats the fields of an output's rows.

use std::sync::Arc;

use crate::format::table::{is_number, starts_a_formula};
use crate::format::time::Time;
use crate::graph::Graph;
use crate::graph::ids::plain_integer;
use crate::graph::origin::TimeType;
use crate::kernel::Float;
use crate::messages::printable;

/// What an output holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OutputFormat {
    /// Text with this separator.
    Delimited(u8),
    /// A NumPy array.
    Npy,
    /// A Parquet table.
    Parquet,
}

/// A field of a format that keeps types.
#[derive(Debug)]
pub enum Cell {
    Text(Box<str>),
    Integer(i64),
    /// A value that is written as an `f32`.
    Single(f64),
    Double(f64),
    /// In the units of its type. A missing one has none.
    Time(Option<i64>, Arc<TimeType>),
}

/// Rows that are being formatted. In an array, text is left out and numbers are binary.
#[derive(Debug)]
pub struct Record {
    pub(crate) format: OutputFormat,
    pub(crate) guards_formulas: bool,
    pub(crate) to_terminal: bool,
    pub(crate) bytes: Vec<u8>,
    pub(crate) cells: Vec<Cell>,
}

impl Record {
    fn field(&mut self, text: &str) {
        if let OutputFormat::Delimited(separator) = self.format {
            self.bytes.extend_from_slice(text.as_bytes());
            self.bytes.push(separator);
        }
    }

    /// Ends the current line, for a row that takes several.
    pub fn end_line(&mut self) {
        if let (OutputFormat::Delimited(_), Some(last)) = (self.format, self.bytes.last_mut()) {
            *last = b'\n';
        }
    }

    /// Appends text, quoted if it would otherwise read back as something else.
    pub fn text(&mut self, text: &str) {
        if self.format == OutputFormat::Parquet {
            return self.cells.push(Cell::Text(text.into()));
        }
        let is_formula = starts_a_formula(text) && !is_number(text);
        let shown = self.to_terminal.then(|| printable(text));
        let text = shown.as_deref().unwrap_or(text);
        let is_special = text.contains([',', ';', '|', '\t', '"', '\n', '\r', '#'])
            || text.starts_with(['%', '{', '\u{feff}']);
        if is_special || text.trim() != text || (is_formula && self.guards_formulas) {
            // A reader drops the first `'` of such a quoted field, so one that belongs to the text is doubled.
            let is_guarded = is_formula && (self.guards_formulas || text.starts_with('\''));
            let guard = if is_guarded { "'" } else { "" };
            self.field(&format!("\"{guard}{}\"", text.replace('"', "\"\"")));
        } else {
            self.field(text);
        }
    }

    /// Appends a node's id.
    pub fn id(&mut self, graph: &Graph, node: usize) {
        let fits_i64 = |largest: u64| i64::try_from(largest).is_ok();
        match graph.ids.integer(node) {
            _ if self.format == OutputFormat::Npy => {}
            Some(id) if graph.ids.largest().is_some_and(fits_i64) => self.integer(id as i64),
            _ => self.name(&graph.ids.name(node), graph.origin.id_type.as_ref()),
        }
    }

    /// Appends a name, which keeps its type if it has come from a column of dates or times.
    pub(crate) fn name(&mut self, text: &str, kind: Option<&Arc<TimeType>>) {
        match (kind, self.format) {
            (Some(kind), OutputFormat::Parquet) => {
                let units =
                    |time: Time| time.nanoseconds.div_euclid(kind.unit().into()).try_into().ok();
                self.cells.push(Cell::Time(Time::iso(text).and_then(units), kind.clone()));
            }
            // Readers take the format of a column from its first row, so midnight needs its time too.
            (Some(kind), _) if **kind != TimeType::Date && text.len() == "2000-01-01".len() => {
                self.text(&format!("{text} 00:00:00"))
            }
            _ => self.text(text),
        }
    }

    /// Appends a time that stood in so many columns. A name has tabs between those parts.
    pub(crate) fn time(&mut self, name: &str, parts: usize, kind: Option<&Arc<TimeType>>) {
        for part in name.splitn(parts, '\t') {
            match plain_integer(part).filter(|_| parts > 1).and_then(|part| part.try_into().ok()) {
                Some(number) if self.format != OutputFormat::Npy => self.integer(number),
                _ => self.name(part, kind.filter(|_| parts == 1)),
            }
        }
    }

    pub fn integer(&mut self, value: i64) {
        match self.format {
            OutputFormat::Npy => self.bytes.extend(value.to_le_bytes()),
            OutputFormat::Parquet => self.cells.push(Cell::Integer(value)),
            OutputFormat::Delimited(_) => self.field(itoa::Buffer::new().format(value)),
        }
    }

    /// Appends a number, in the fewest digits that read back as the same bits. NaN is an empty field.
    pub fn number<T: Float>(&mut self, value: T) {
        let wide = value.widen();
        match (self.format, size_of::<T>()) {
            (OutputFormat::Npy, _) => self.bytes.extend_from_slice(bytemuck::bytes_of(&value)),
            (OutputFormat::Delimited(_), _) if wide.is_nan() => self.field(""),
            (OutputFormat::Parquet, 4) => self.cells.push(Cell::Single(wide)),
            (OutputFormat::Parquet, _) => self.cells.push(Cell::Double(wide)),
            (_, 4) => self.field(ryu::Buffer::new().format(wide as f32)),
            _ => self.field(ryu::Buffer::new().format(wide)),
        }
    }
}
