//! Inputs and outputs as the source declares them: a table is one, though it has several tensors.

use std::collections::BTreeSet;

use tetrad_bytecode::{Element, Interface, Table, TablePart};
use tetrad_files::type_name;

pub struct Declared {
    pub name: String,
    /// The position of its first tensor. The others come from and go to the same places.
    pub first: usize,
    pub table: Option<Table>,
    /// As the language writes it.
    pub type_name: String,
}

impl Declared {
    pub fn inputs(interface: &Interface) -> Vec<Declared> {
        let specs = interface.inputs.iter().map(|it| (&*it.name, it.element, &*it.shape, it.from));
        Declared::gather(specs.collect(), interface.input_tables())
    }

    pub fn outputs(interface: &Interface) -> Vec<Declared> {
        let specs = interface.outputs.iter().map(|it| (&*it.name, it.element, &*it.shape, &it.to));
        Declared::gather(specs.collect(), interface.output_tables())
    }

    fn gather<E: PartialEq>(
        specs: Vec<(&str, Element, &[usize], E)>,
        mut tables: Vec<Table>,
    ) -> Vec<Declared> {
        // Or else altered bytecode could hide a recipient behind a table's first column.
        tables.retain(|it| it.tensors().all(|at| specs[at].3 == specs[it.columns[0].values].3));
        let in_tables: BTreeSet<_> = tables.iter().flat_map(Table::tensors).collect();
        let tensors = specs.iter().enumerate().filter(|(at, _)| !in_tables.contains(at));
        let tensors = tensors.map(|(first, &(name, element, shape, _))| Declared {
            name: name.to_owned(),
            first,
            table: None,
            type_name: type_name(element, shape),
        });
        let tables = tables.into_iter().map(|table| Declared {
            name: table.name.clone(),
            first: table.columns[0].values,
            type_name: table_type(&table),
            table: Some(table),
        });
        let mut all: Vec<_> = tensors.chain(tables).collect();
        all.sort_by_key(|it| it.first);
        all
    }
}

fn table_type(table: &Table) -> String {
    let columns = table.columns.iter().map(|column| {
        let optional = if column.known.is_some() { "optional " } else { "" };
        format!("{}: {optional}{}", column.name, column.kind)
    });
    let most = if table.present.is_some() { "..=" } else { "" };
    let text = format!("table[{most}{}] {{ {} }}", table.rows, Vec::from_iter(columns).join(", "));
    // A name in bytecode could otherwise forge a line.
    text.escape_debug().to_string().replace("\\\"", "\"").replace("\\'", "'")
}

/// The name that the source has for a tensor, or for the table that it is a part of.
pub fn declared_name(tensor: &str) -> &str {
    TablePart::of(tensor).map_or(tensor, |(table, _)| table)
}

/// Rewords a message of the VM, which knows only tensors, to speak of tables and their columns.
pub fn naming_tables(message: &str) -> String {
    message.split('`').skip(1).step_by(2).fold(message.to_owned(), |message, name| {
        let Some((table, part)) = TablePart::of(name) else { return message };
        let column = match part {
            TablePart::Values { column, kind, is_optional, .. } => {
                format!(
                    " (column `{column}`, {}{kind})",
                    if is_optional { "optional " } else { "" }
                )
            }
            TablePart::Known { column } => format!(" (column `{column}`)"),
            _ => String::new(),
        };
        message.replace(&format!("`{name}`"), &format!("`{table}`{column}")).replace(name, table)
    })
}
