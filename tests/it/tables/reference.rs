//! Tables as lists of rows, with SQL's meaning for each operation.

use std::collections::{BTreeMap, BTreeSet};

/// `None` is a missing value. Any other is a small number, which each kind spells in its own way.
pub type Cell = Option<i64>;
pub type Row = Vec<Cell>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Int,
    Decimal(u32),
    Bit,
    Date,
    Category,
    Text,
    Id,
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<(String, Kind)>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Join {
    Inner,
    Left,
    Semi,
    Anti,
}

impl Table {
    pub fn select(&self, columns: &[usize]) -> Table {
        let rows = self.rows.iter().map(|row| columns.iter().map(|&at| row[at]).collect());
        Table {
            columns: columns.iter().map(|&at| self.columns[at].clone()).collect(),
            rows: rows.collect(),
        }
    }

    /// The first columns of `right` are its keys.
    pub fn join(&self, right: &Table, on: &[usize], how: Join) -> Table {
        let mut result = Table { columns: self.columns.clone(), rows: Vec::new() };
        let blank = vec![None; right.columns.len()];
        for row in &self.rows {
            let agrees = |other: &&Row| {
                on.iter().zip(*other).all(|(&at, key)| key.is_some() && row[at] == *key)
            };
            let mut matches: Vec<&Row> = right.rows.iter().filter(agrees).collect();
            match how {
                Join::Semi | Join::Anti => {
                    result
                        .rows
                        .extend((matches.is_empty() == (how == Join::Anti)).then(|| row.clone()));
                    continue;
                }
                Join::Left if matches.is_empty() => matches.push(&blank),
                _ => {}
            }
            result.rows.extend(matches.iter().map(|other| [row, &other[on.len()..]].concat()));
        }
        if matches!(how, Join::Inner | Join::Left) {
            result.columns.extend_from_slice(&right.columns[on.len()..]);
        }
        result
    }

    /// Each aggregate is a new name, a function and a column. With no keys there is one group.
    pub fn group(&self, keys: &[usize], aggregates: &[(String, &str, usize)]) -> Table {
        let mut groups = BTreeMap::<Row, Vec<&Row>>::new();
        groups.extend(keys.is_empty().then(Default::default));
        for row in &self.rows {
            groups.entry(keys.iter().map(|&at| row[at]).collect()).or_default().push(row);
        }
        let mut result = Table { columns: self.select(keys).columns, rows: Vec::new() };
        for (name, function, at) in aggregates {
            let kind = match (*function, self.columns[*at].1) {
                ("rows" | "count" | "count_distinct", _) | ("sum", Kind::Bit) => Kind::Int,
                ("median", Kind::Decimal(places)) => Kind::Decimal(places + 1),
                ("median", _) => Kind::Decimal(1),
                (_, kind) => kind,
            };
            result.columns.push((name.clone(), kind));
        }
        for (key, rows) in groups {
            let cells = aggregates.iter().map(|&(_, function, at)| {
                let mut values: Vec<i64> = rows.iter().filter_map(|row| row[at]).collect();
                values.sort_unstable();
                match function {
                    "rows" => Some(rows.len() as i64),
                    "count" => Some(values.len() as i64),
                    "count_distinct" => Some(BTreeSet::from_iter(values).len() as i64),
                    _ if values.is_empty() => None,
                    "sum" => Some(values.iter().sum()),
                    "min" => values.first().copied(),
                    "max" => values.last().copied(),
                    _ => Some(5 * (values[(values.len() - 1) / 2] + values[values.len() / 2])),
                }
            });
            result.rows.push(key.into_iter().chain(cells).collect());
        }
        result
    }

    /// By all columns, with missing values last.
    pub fn sort(&mut self, descending: &[bool]) {
        self.rows.sort_by_key(|row| {
            let cells = row.iter().zip(descending);
            Vec::from_iter(
                cells.map(|(cell, &down)| {
                    (cell.is_none(), cell.map(|it| if down { -it } else { it }))
                }),
            )
        });
    }
}
