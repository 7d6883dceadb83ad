//! Tables are read, and then shown as the output that has the same words.

mod cells;
mod layouts;
mod outputs;
mod parquet;

use tetrad_bytecode::{
    ColumnKind, Element, Endpoint, InputSpec, Interface, OutputSpec, Party, TablePart,
};

use super::{FRAC_BITS, assert_refused};
use crate::{Dialect, LoadedTable, OutputTable, Source};

/// A table `t` of up to `rows` rows, in and out. Each column is like `a: optional int unique 0`.
fn interface(rows: usize, columns: &[&str]) -> Interface {
    let (from, mut inputs) = (Endpoint::Server(Party::P1), Vec::new());
    let mut add = |name, (element, shape), range| {
        inputs.push(InputSpec { name, element, shape, from, range })
    };
    for name in columns.iter().map(|column| format!("t.{column}")) {
        let Some((_, TablePart::Values { column, kind, is_optional, .. })) = TablePart::of(&name)
        else {
            panic!("{name}");
        };
        add(
            name.clone(),
            kind.tensor(rows),
            (kind == ColumnKind::Date).then_some(ColumnKind::DATES),
        );
        if is_optional {
            add(TablePart::Known { column }.name("t"), (Element::Bit, vec![rows]), None);
        }
    }
    add(TablePart::Present.name("t"), (Element::Bit, vec![rows]), None);
    let output = |InputSpec { name, element, shape, .. }| OutputSpec {
        name,
        element,
        shape,
        to: vec![from],
    };
    let outputs = inputs.iter().cloned().map(output).collect();
    Interface {
        security: Default::default(),
        frac_bits: FRAC_BITS,
        clients: Vec::new(),
        inputs,
        outputs,
    }
}

/// The file has no extension, so its contents tell its format.
fn file(contents: impl AsRef<[u8]>, chosen: &[&str]) -> Source {
    let chosen = chosen.iter().map(|&it| it.into()).collect();
    Source::Contents { path: "f".into(), chosen, bytes: contents.as_ref().to_vec() }
}

fn load(interface: &Interface, source: &Source, dialect: &Dialect) -> Result<LoadedTable, String> {
    source.load_table(interface, &interface.input_tables()[0], dialect).map_err(|it| it.to_string())
}

fn echo<'a>(interface: &Interface, loaded: &'a LoadedTable) -> OutputTable<'a> {
    OutputTable::new(interface, &interface.output_tables()[0], |at| Some(&loaded.tensors[&at]))
        .unwrap()
}

fn read_with(columns: &[&str], source: &Source, dialect: &Dialect) -> Result<Vec<String>, String> {
    let interface = interface(300, columns);
    let loaded = load(&interface, source, dialect)?;
    let line =
        |row: Vec<crate::Value>| Vec::from_iter(row.iter().map(|it| it.to_string())).join("|");
    Ok(echo(&interface, &loaded).rows().map(line).collect())
}

/// Each row, with bars between its values.
fn read(columns: &[&str], contents: impl AsRef<[u8]>) -> Result<Vec<String>, String> {
    read_with(columns, &file(contents, &[]), &Dialect::default())
}
