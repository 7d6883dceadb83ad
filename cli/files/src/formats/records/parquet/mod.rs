//! The flat columns of a Parquet file.
//!
//! The `parquet` crate panics on some damaged files, and a release build cannot catch a panic.

mod encodings;
mod pages;
mod schema;
mod thrift;

use thrift::Value;

use super::names;
use super::sheet::{Sheet, Wanted};
use crate::error::{Error, Result};

fn damaged() -> Error {
    Error::new("the Parquet file is damaged or cut short")
}

trait Checked<T> {
    /// What a sound file has.
    fn sound(self) -> Result<T>;
}

impl<T> Checked<T> for Option<T> {
    fn sound(self) -> Result<T> {
        self.ok_or_else(damaged)
    }
}

pub fn read(file: &[u8], wanted: Wanted) -> Result<Sheet> {
    if file.ends_with(b"PARE") {
        return Err(Error::new("the Parquet file is encrypted"));
    }
    if !file.starts_with(b"PAR1") {
        return Err(Error::new("this is not a Parquet file"));
    }
    let footer = footer(file).sound()?;
    let fields = footer.list(2).and_then(schema::fields).sound()?;
    let names: Vec<_> = fields.iter().map(|it| it.name.as_str()).collect();
    let columns = names::find_all(&names, wanted.columns)?;
    let groups = footer.list(4).sound()?;
    let rows = groups.iter().try_fold(0usize, |rows, group| rows.checked_add(group.size(3)?));
    let rows = rows.filter(|&rows| footer.size(3) == Some(rows)).sound()?;
    let mut sheet = Sheet { rows, facts: vec!["Parquet".to_owned()], ..Sheet::new(wanted) };
    for (cells, at) in sheet.columns.iter_mut().zip(columns) {
        let at_column = |error: Error| error.at(format!("column `{}`", names[at].escape_debug()));
        let leaf = fields[at].leaf.ok_or_else(|| {
            at_column(Error::new(
                "it is nested, or of a type other than text, number, truth value and date",
            ))
        })?;
        for group in groups.iter().filter(|_| rows <= wanted.most_rows) {
            let chunk = group.list(1).and_then(|chunks| chunks.get(leaf.chunk)).sound()?;
            pages::read(file, chunk, leaf, group.size(3).sound()?, cells).map_err(at_column)?;
        }
    }
    Ok(sheet)
}

fn footer(file: &[u8]) -> Option<Value<'_>> {
    let (rest, len) = file.strip_suffix(b"PAR1")?.split_last_chunk()?;
    Value::read(&mut &rest[rest.len().checked_sub(u32::from_le_bytes(*len) as usize)?..])
}
