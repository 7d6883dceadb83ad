//! A table in JSON: an array of records, an object that holds one, or a record on each line.

use serde_json::Deserializer;
use serde_json::value::RawValue;

use super::names;
use super::sheet::{Cells, Form, Sheet, Wanted};
use crate::error::{Error, Result};
use crate::formats::json::{malformed, members};

pub fn read(text: &str, chosen: &[String], wanted: Wanted) -> Result<Sheet> {
    let values = Deserializer::from_str(text).into_iter::<&RawValue>();
    let values = values.collect::<Result<Vec<_>, _>>().map_err(malformed)?;
    let array =
        |value| serde_json::from_str::<Vec<&RawValue>>(RawValue::get(value)).map_err(malformed);
    match values[..] {
        [only] if only.get().starts_with('[') => records(&array(only)?, wanted.renamed(chosen)?),
        [only] if only.get().starts_with('{') => {
            let members = members(only.get())?;
            let key = if let [key] = chosen { key } else { wanted.table };
            let named = members.iter().find(|(name, _)| name == key);
            match named.or(members.first().filter(|_| members.len() == 1 && chosen.is_empty())) {
                Some((_, value)) if value.get().starts_with('[') => {
                    let chosen = if chosen.len() == 1 { &[] } else { chosen };
                    records(&array(value)?, wanted.renamed(chosen)?)
                }
                _ if members.iter().all(|(_, it)| it.get().starts_with(['[', '{'])) => {
                    Err(no_records())
                }
                _ => records(&values, wanted.renamed(chosen)?),
            }
        }
        _ => records(&values, wanted.renamed(chosen)?),
    }
}

fn no_records() -> Error {
    Error::new("a table in JSON is an array of records, as in [{\"name\": \"Ada\"}]")
        .hint("pandas writes that with `orient=\"records\", date_format=\"iso\"`. FILE:KEY takes it from an object")
}

/// A record may leave out a missing value, but some record has to name each column.
fn records(records: &[&RawValue], wanted: Wanted) -> Result<Sheet> {
    let mut sheet = Sheet { is_records: true, rows: records.len(), ..Sheet::new(wanted) };
    let mut is_found = vec![records.is_empty(); wanted.columns.len()];
    // Most records have the keys of the one before.
    let (mut keys, mut positions) = (Vec::<String>::new(), vec![None; wanted.columns.len()]);
    for (row, record) in records.iter().enumerate() {
        let at_record = |error: Error| error.at(format!("record {}", row + 1));
        if !record.get().starts_with('{') {
            return Err(no_records());
        }
        let members = members(record.get()).map_err(at_record)?;
        if !members.iter().map(|(key, _)| key).eq(&keys) {
            keys = members.iter().map(|(key, _)| key.clone()).collect();
            let keys: Vec<_> = keys.iter().map(String::as_str).collect();
            positions = names::find(&keys, wanted.columns).map_err(at_record)?;
            is_found.iter_mut().zip(&positions).for_each(|(is, at)| *is |= at.is_some());
        }
        for (cells, position) in
            sheet.columns.iter_mut().zip(&positions).filter(|_| row < wanted.most_rows)
        {
            push(cells, position.map_or("null", |at| members[at].1.get()))?;
        }
    }
    if is_found.contains(&false) {
        let keys: Vec<_> = keys.iter().map(String::as_str).collect();
        return Err(names::absent(&keys, wanted.columns, &is_found));
    }
    sheet.facts.push("JSON records".to_owned());
    Ok(sheet)
}

fn push(cells: &mut Cells, value: &str) -> Result<()> {
    match value.as_bytes().first() {
        Some(b'n') => cells.push(Form::Null, ""),
        Some(b't' | b'f') => cells.push(Form::Text, value),
        Some(b'[' | b'{') => cells.push(Form::Unfit, "the value is an array or an object"),
        Some(b'"') => match serde_json::from_str::<String>(value) {
            Ok(text) => cells.push(Form::Text, &text),
            Err(_) => cells.push(Form::Unfit, "the text is not valid Unicode"),
        },
        _ => cells.push(Form::Number, value),
    }
}
