//! A sheet of an Excel workbook, as text. A sheet has no column types, and may have titles and
//! blank rows, so the reader of text tables suits it. Numbers keep all their digits.

use std::io::{Cursor, Write};

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Sheets, Xls, Xlsx};
use jiff::{SignedDuration, civil};

use super::input::compression::{Allowance, check_expansion};
use super::input::guard::{Decoded, guarded};
use super::input::signature::COMPOUND_MAGIC;
use super::input::source::{Source, read_failure};
use super::table::marks::UNCALCULATED;
use crate::messages::choice;
use crate::{Error, Result};

/// The row and the column of a cell that is not empty, and its text.
type Cell = ((u32, u32), String);
type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;

/// The sheet that is meant as CSV, with one line for each of its rows.
pub fn as_csv(mut source: Source) -> Result<Source> {
    let member = source.member.take();
    let file = source.into_packed()?;
    let (path, allowance) = (&file.path, file.allowance);
    let mut book = guarded(|| open(file.as_ref())).map_err(|error| {
        Error::invalid(format!("this Office file does not open as a workbook ({error}); save it as .xlsx or CSV, without a password"))
    })?;
    let sheets = book.sheets_metadata().to_vec();
    let mut read = |sheet: &str, most| file.decode(|| cells(&mut book, sheet, most, allowance));
    let mut names = Vec::new();
    for sheet in sheets {
        let may_be_meant = member.is_some() || sheet.visible == SheetVisible::Visible;
        if sheet.typ == SheetType::WorkSheet && may_be_meant && !read(&sheet.name, 1)?.is_empty() {
            names.push(sheet.name);
        }
    }
    let sheet = &names[choice("sheet", &names, member.as_deref(), &[])?];
    let text = laid_out(read(sheet, usize::MAX)?, allowance).map_err(read_failure(path))?;
    Source::from_reader(path, Box::new(Cursor::new(text)))
}

fn open(bytes: &[u8]) -> Decoded<Workbook<'_>> {
    Ok(match bytes.starts_with(COMPOUND_MAGIC) {
        true => Sheets::Xls(Xls::new(Cursor::new(bytes))?),
        false => Sheets::Xlsx(Xlsx::new(Cursor::new(bytes))?),
    })
}

/// Up to `most` cells. One long text may stand in any number of them, so each counts as unpacked.
fn cells(
    book: &mut Workbook,
    sheet: &str,
    most: usize,
    allowance: Allowance,
) -> Decoded<Vec<Cell>> {
    let (mut cells, mut bytes, mut checked) = (Vec::new(), 0, 0);
    let mut add = |place, value: &Data| {
        if let Some(text) = spelled(value) {
            bytes += (text.len() + size_of::<Cell>()) as u64;
            cells.push((place, text));
        }
        if bytes > checked + checked / 8 {
            checked = bytes;
            allowance.take(bytes)?;
        }
        std::io::Result::Ok(cells.len() < most)
    };
    if let Sheets::Xlsx(book) = book {
        let mut reader = book.worksheet_cells_reader(sheet)?;
        while let Some(cell) = reader.next_cell_with_formula_metadata()? {
            let value = match cell.value.into() {
                Data::Empty if cell.formula.is_some() => Data::String(UNCALCULATED.into()),
                value => value,
            };
            if !add(cell.pos, &value)? {
                break;
            }
        }
    } else if let Sheets::Xls(book) = book {
        let range = book.worksheet_range(sheet)?;
        let (top, left) = range.start().unwrap_or_default();
        for (row, column, value) in range.used_cells() {
            add((top + row as u32, left + column as u32), value)?;
        }
    }
    Ok(cells)
}

fn spelled(value: &Data) -> Option<String> {
    Some(match value {
        Data::Empty => return None,
        Data::Bool(value) => u8::from(*value).to_string(),
        Data::String(text) if text.trim().is_empty() => return None,
        Data::String(text) => {
            format!("\"{}\"", text.trim().replace('"', "\"\"").replace(['\r', '\n'], " "))
        }
        Data::DateTime(time) => spelled_time(time)?,
        other => other.to_string(),
    })
}

/// A date, a time of day, or both. Filling a column down leaves times a few milliseconds off the
/// second that Excel shows, so those are rounded to it.
fn spelled_time(time: &ExcelDateTime) -> Option<String> {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let milli = if (10..=990).contains(&milli) { milli } else { (milli + 500) / 1000 * 1000 };
    let seconds = 3600 * i64::from(hour) + 60 * i64::from(minute) + i64::from(second);
    let since_midnight = SignedDuration::from_millis(1000 * seconds + i64::from(milli));
    if time.as_f64() < 1.0 {
        return Some(civil::Time::midnight().wrapping_add(since_midnight).to_string());
    }
    let Ok(date) = civil::Date::new(year as i16, month as i8, day as i8) else {
        return Some(time.as_f64().to_string());
    };
    let time = date.at(0, 0, 0, 0).checked_add(since_midnight).ok()?;
    let is_midnight = time.time() == civil::Time::midnight();
    Some(time.strftime(if is_midnight { "%F" } else { "%F %T%.f" }).to_string())
}

/// Empty columns are left out.
fn laid_out(mut cells: Vec<Cell>, allowance: Allowance) -> std::io::Result<Vec<u8>> {
    cells.sort_by_key(|cell| cell.0);
    let columns =
        Vec::from_iter(std::collections::BTreeSet::from_iter(cells.iter().map(|cell| cell.0.1)));
    let (mut text, mut lines) = (Vec::new(), 0);
    for row in cells.chunk_by(|a, b| a.0.0 == b.0.0) {
        let blanks = (row[0].0.0 - lines) as usize;
        check_expansion((text.len() + blanks) as u64, allowance.file_bytes)?;
        text.resize(text.len() + blanks, b'\n');
        let mut fields = vec![""; columns.len()];
        for ((_, column), field) in row {
            fields[columns.partition_point(|other| other < column)] = field;
        }
        writeln!(text, "{}", fields.join(","))?;
        lines = row[0].0.0.saturating_add(1);
    }
    Ok(text)
}
