//! Seeded random pipelines. Padding and missing cells hold any values, as a cheating dealer's may.
//!
//! `TETRAD_RANDOM_PROGRAMS` sets how many there are, and `TETRAD_RANDOM_SEED` the first seed.

use std::collections::BTreeSet;

use tetrad_compiler::ir::interpret;

use super::reference::{Cell, Join, Kind, Row, Table};
use super::{checked, interface};
use crate::harness;
use crate::random::dice::Dice;
use crate::random::setting;

const KINDS: [Kind; 8] = [
    Kind::Int,
    Kind::Int,
    Kind::Decimal(2),
    Kind::Bit,
    Kind::Date,
    Kind::Category,
    Kind::Text,
    Kind::Id,
];
/// In their order. Some differ only in their second word.
const TEXTS: [&str; 4] = ["", "Ann", "Annabelle", "Annabellé"];

fn declared(kind: Kind, dice: &mut Dice) -> &'static str {
    match kind {
        Kind::Int => dice.pick(&["int", "int in 0..=3", "int in -500..=500"]),
        Kind::Decimal(_) => dice.pick(&["decimal(2)", "decimal(2) in -1..=0.75"]),
        Kind::Bit => "bit",
        Kind::Date => "date",
        Kind::Category => r#"category("c0", "c1", "c2", "c3")"#,
        Kind::Text => "text(10)",
        Kind::Id => "id",
    }
}

fn literal(kind: Kind, value: i64) -> String {
    match kind {
        Kind::Int | Kind::Id => value.to_string(),
        Kind::Decimal(places) => format!("{value}e-{places}"),
        Kind::Bit => (value == 1).to_string(),
        Kind::Date => format!("\"1970-01-0{}\"", value + 1),
        Kind::Category => format!("\"c{value}\""),
        Kind::Text => format!("\"{}\"", TEXTS[value as usize]),
    }
}

fn words(kind: Kind, value: i64) -> Vec<i64> {
    if kind != Kind::Text {
        return vec![value];
    }
    let mut bytes = TEXTS[value as usize].as_bytes().to_vec();
    bytes.resize(16, 0);
    bytes.as_chunks().0.iter().map(|&word| i64::from_be_bytes(word) ^ i64::MIN).collect()
}

fn any_value(kind: Kind, dice: &mut Dice) -> i64 {
    dice.between(0, if kind == Kind::Bit { 1 } else { 3 })
}

struct Pipeline {
    dice: Dice,
    source: String,
    inputs: Vec<Vec<i64>>,
    names: usize,
    /// What `t` holds by now, and whether the program has asked for that order.
    table: Table,
    is_sorted: bool,
    has_overflowed: bool,
}

impl Pipeline {
    fn name(&mut self) -> String {
        self.names += 1;
        format!("n{}", self.names)
    }

    /// Declares an input with these columns and some more. Its first `unique` columns are a key.
    fn input(&mut self, mut columns: Vec<(String, Kind)>, unique: usize) -> (String, Table) {
        for _ in 0..self.dice.below(2) + 2usize.saturating_sub(columns.len()) {
            columns.push((self.name(), self.dice.pick(&KINDS)));
        }
        let (name, dice) = (self.name(), &mut self.dice);
        let (size, is_hidden, is_flat) =
            (dice.pick(&[1, 2, 5, 9, 9, 14]), dice.one_in(2), dice.one_in(6));
        let is_hidden = is_hidden || unique > 0;
        let (mut table, mut fields) = (Table { columns, rows: vec![Row::new(); size] }, Vec::new());
        for (column, kind) in &table.columns {
            let is_optional = dice.one_in(3);
            fields.push(format!(
                "{column}: {}{}",
                if is_optional { "optional " } else { "" },
                declared(*kind, dice)
            ));
            let values: Vec<i64> =
                (0..size).map(|_| if is_flat { 1 } else { any_value(*kind, dice) }).collect();
            let known: Vec<i64> =
                (0..size).map(|_| i64::from(!is_optional || !dice.one_in(3))).collect();
            for (row, (value, known)) in table.rows.iter_mut().zip(values.iter().zip(&known)) {
                row.push((*known == 1).then_some(*value));
            }
            self.inputs.push(values.iter().flat_map(|&value| words(*kind, value)).collect());
            self.inputs.extend(is_optional.then_some(known));
        }
        let (mut seen, is_empty) = (BTreeSet::new(), dice.one_in(10));
        let is_present = |row: &Row| {
            !is_hidden
                || !is_empty
                    && !dice.one_in(4)
                    && (unique == 0 || seen.insert(row[..unique].to_vec()))
        };
        let present: Vec<bool> = table.rows.iter().map(is_present).collect();
        self.inputs.extend(is_hidden.then(|| present.iter().map(|&it| it.into()).collect()));
        let mut present = present.into_iter();
        table.rows.retain(|_| present.next().unwrap());
        let key: Vec<&str> = table.columns[..unique].iter().map(|it| &*it.0).collect();
        fields.extend((unique > 0).then(|| format!("unique({})", key.join(", "))));
        let hidden = if is_hidden { "..=" } else { "" };
        self.source +=
            &format!("input {name}: table[{hidden}{size}] {{ {} }} from p1;\n", fields.join(", "));
        (name, table)
    }

    fn apply(&mut self, operation: String) {
        self.source += &format!("let t = t.{operation};\n");
    }

    fn column(&mut self, fits: impl Fn(Kind) -> bool) -> Option<usize> {
        let all: Vec<usize> =
            (0..self.table.columns.len()).filter(|&at| fits(self.table.columns[at].1)).collect();
        (!all.is_empty()).then(|| self.dice.pick(&all))
    }

    fn one_or_two_columns(&mut self) -> Vec<usize> {
        let mut chosen: Vec<usize> =
            (0..=self.dice.below(2)).filter_map(|_| self.column(|_| true)).collect();
        chosen.dedup();
        chosen
    }

    fn quoted(&self, columns: &[usize]) -> String {
        columns.iter().map(|&at| format!("\"{}\", ", self.table.columns[at].0)).collect()
    }

    /// Its text, and its value in each row.
    fn condition(&mut self, depth: usize) -> (String, Vec<Option<bool>>) {
        if depth > 0 && self.dice.one_in(2) {
            let ((a, x), (b, y), settling) =
                (self.condition(depth - 1), self.condition(depth - 1), self.dice.one_in(2));
            let each = x.into_iter().zip(y).map(|(x, y)| match (x.map(|it| !it), y) {
                (x, y) if x == Some(settling) || y == Some(settling) => Some(settling),
                (x, y) => x.and(y),
            });
            return (format!("(!{a} {} {b})", if settling { "||" } else { "&&" }), each.collect());
        }
        let at = self.column(|_| true).unwrap();
        let ((name, kind), dice) = (&self.table.columns[at], &mut self.dice);
        let cells = self.table.rows.iter().map(|row| row[at]);
        if *kind == Kind::Id || dice.one_in(6) {
            return (
                format!("r.{name}.is_missing()"),
                cells.map(|cell| Some(cell.is_none())).collect(),
            );
        }
        let (value, choices) = (any_value(*kind, dice), if *kind == Kind::Bit { 2 } else { 6 });
        let op = ["==", "!=", "<", "<=", ">", ">="][dice.below(choices)];
        let holds = |it: i64| match it.cmp(&value) {
            std::cmp::Ordering::Less => ["!=", "<", "<="].contains(&op),
            std::cmp::Ordering::Equal => ["==", "<=", ">="].contains(&op),
            std::cmp::Ordering::Greater => ["!=", ">", ">="].contains(&op),
        };
        (
            format!("(r.{name} {op} {})", literal(*kind, value)),
            cells.map(|cell| cell.map(holds)).collect(),
        )
    }

    fn filter(&mut self) {
        let (text, holds) = self.condition(2);
        let mut holds = holds.into_iter();
        self.table.rows.retain(|_| holds.next() == Some(Some(true)));
        self.apply(format!("filter(|r| {text})"));
    }

    fn compute(&mut self) {
        let (Some(at), (test, holds)) = (self.column(|kind| kind != Kind::Id), self.condition(1))
        else {
            return;
        };
        let (new, (name, kind)) = (self.name(), self.table.columns[at].clone());
        let value = any_value(kind, &mut self.dice);
        let (constant, choice) = (literal(kind, value), self.dice.below(3));
        let is_number = matches!(kind, Kind::Int | Kind::Decimal(_));
        for (row, holds) in self.table.rows.iter_mut().zip(holds) {
            row.push(match choice {
                0 if is_number => row[at].map(|it| 3 * it - value),
                1 => row[at].or(Some(value)),
                _ if holds == Some(true) => Some(value),
                _ => row[at],
            });
        }
        self.table.columns.push((new.clone(), kind));
        self.apply(match choice {
            0 if is_number => format!("with({new} = |r| 3 * r.{name} - {constant})"),
            1 => format!("with({new} = |r| r.{name}.or_else({constant}))"),
            _ => format!("with({new} = |r| if {test} {{ {constant} }} else {{ r.{name} }})"),
        });
    }

    fn join(&mut self) {
        let on = self.one_or_two_columns();
        let keys = self.table.select(&on);
        if keys.columns.iter().any(|it| matches!(it.1, Kind::Decimal(places) if places != 2)) {
            return;
        }
        let (how, name) = self.dice.pick(&[
            (Join::Inner, "join"),
            (Join::Left, "left_join"),
            (Join::Semi, "semi_join"),
            (Join::Anti, "anti_join"),
        ]);
        let (list, unique_side) =
            (self.quoted(&on), self.dice.pick(&["left", "right", "right", "neither"]));
        let on = if unique_side == "left" { self.group(&on) } else { on };
        let (other, right) =
            self.input(keys.columns, if unique_side == "right" { on.len() } else { 0 });
        self.table = self.table.join(&right, &on, how);
        let mut bound = String::new();
        if unique_side == "neither" && matches!(how, Join::Inner | Join::Left) {
            let most = (self.table.rows.len() + self.dice.pick(&[0, 1, 1, 1, 2, 9]))
                .saturating_sub(1)
                .max(1);
            self.has_overflowed |= self.table.rows.len() > most;
            bound = format!(", most_rows = {most}");
        }
        self.is_sorted &= matches!(how, Join::Semi | Join::Anti) || unique_side == "right";
        self.apply(format!("{name}({other}, on = ({list}){bound})"));
    }

    /// Gives the places of the keys in the result.
    fn group(&mut self, keys: &[usize]) -> Vec<usize> {
        let (mut aggregates, mut text) = (Vec::new(), self.quoted(keys));
        for _ in 0..self.dice.below(3) + usize::from(keys.is_empty()) {
            let function = self.dice.pick(&[
                "rows",
                "count",
                "sum",
                "sum",
                "min",
                "max",
                "median",
                "count_distinct",
            ]);
            let at = self.column(|kind| match function {
                "sum" | "median" => matches!(kind, Kind::Int | Kind::Decimal(_) | Kind::Bit),
                "min" | "max" => kind != Kind::Id,
                _ => true,
            });
            let ((function, at), name) = (at.map_or(("rows", 0), |at| (function, at)), self.name());
            text += &match function {
                "rows" => format!("{name} = count(), "),
                _ => format!("{name} = {function}({}), ", self.quoted(&[at])),
            };
            aggregates.push((name, function, at));
        }
        (self.table, self.is_sorted) = (self.table.group(keys, &aggregates), false);
        let name = if keys.is_empty() {
            "summarise"
        } else if aggregates.is_empty() {
            "distinct"
        } else {
            "group_by"
        };
        self.apply(format!("{name}({text})"));
        (0..keys.len()).collect()
    }

    fn union(&mut self) {
        let (test, holds) = self.condition(0);
        let more = self.table.rows.iter().zip(holds).filter(|it| it.1 == Some(true));
        let more: Vec<Row> = more.map(|it| it.0.clone()).collect();
        self.table.rows.extend(more);
        self.is_sorted = false;
        let reversed = self.quoted(&Vec::from_iter((0..self.table.columns.len()).rev()));
        self.apply(format!("union(t.filter(|r| {test}).select({reversed}))"));
    }

    fn drop_ids(&mut self) {
        let shown = |table: &Table| {
            Vec::from_iter((0..table.columns.len()).filter(|&at| table.columns[at].1 != Kind::Id))
        };
        if shown(&self.table).is_empty() {
            self.group(&[]);
        }
        let shown = shown(&self.table);
        self.apply(format!("select({})", self.quoted(&shown)));
        self.table = self.table.select(&shown);
    }

    fn sort(&mut self) {
        self.drop_ids();
        let all: Vec<usize> = (0..self.table.columns.len()).collect();
        let (descending, most): (Vec<bool>, _) =
            (all.iter().map(|_| self.dice.one_in(2)).collect(), self.dice.pick(&[1, 3, 500]));
        self.table.sort(&descending);
        self.table.rows.truncate(most);
        self.is_sorted = true;
        self.apply(format!(
            "order_by(({}), descending = {descending:?}).head({most})",
            self.quoted(&all)
        ));
    }

    fn new(seed: u64) -> Pipeline {
        let (source, inputs, names, table, is_sorted, has_overflowed) = Default::default();
        let mut it = Pipeline {
            dice: Dice::new(seed),
            source,
            inputs,
            names,
            table,
            is_sorted,
            has_overflowed,
        };
        let (name, table) = it.input(Vec::new(), 0);
        it.source += &format!("let t = {name};\n");
        it.table = table;
        for _ in 0..=it.dice.below(3) {
            match it.dice.below(12) {
                0 | 1 => it.filter(),
                2 | 3 => it.compute(),
                4..=6 => it.join(),
                7 | 8 => {
                    let keys = it.one_or_two_columns();
                    it.group(&keys);
                }
                9 => drop(it.group(&[])),
                10 => it.union(),
                _ => it.sort(),
            }
        }
        it.drop_ids();
        it.source += "output t = t to p2;\n";
        it
    }

    /// Also checks that the output holds nothing but its rows.
    fn expect(&self, layout: &tetrad_bytecode::Table, outputs: &[Vec<i64>]) {
        assert_eq!(layout.whole.is_some_and(|at| outputs[at] == [0]), self.has_overflowed);
        let present = &outputs[layout.present.unwrap()];
        let count = if self.has_overflowed { 0 } else { self.table.rows.len() };
        assert_eq!(*present, Vec::from_iter((0..layout.rows).map(|row| i64::from(row < count))));
        let cell = |row: usize, column: &tetrad_bytecode::Column, kind: Kind| -> Cell {
            let width = outputs[column.values].len() / layout.rows;
            let got = &outputs[column.values][row * width..][..width];
            if outputs[column.known.unwrap_or(layout.present.unwrap())][row] == 0 {
                assert!(got.iter().all(|&word| word == 0), "a hidden value shows");
                return None;
            }
            Some(if kind == Kind::Text {
                (0..4).find(|&it| words(kind, it) == got).unwrap()
            } else {
                got[0]
            })
        };
        let row = |row| {
            Row::from_iter(
                layout
                    .columns
                    .iter()
                    .zip(&self.table.columns)
                    .map(|(it, own)| cell(row, it, own.1)),
            )
        };
        let (mut got, mut wanted): (Vec<Row>, _) =
            ((0..layout.rows).map(row).collect(), self.table.rows[..count].to_vec());
        assert!(got.split_off(count).iter().flatten().all(Option::is_none));
        if !self.is_sorted {
            got.sort();
            wanted.sort();
        }
        assert_eq!(got, wanted);
    }
}

#[test]
fn random_pipelines_agree_with_plain_rust() {
    let first = setting("TETRAD_RANDOM_SEED", 0);
    let (mut empty, mut failures) = (0, Vec::new());
    for seed in first..first + setting("TETRAD_RANDOM_PROGRAMS", 150) {
        let pipeline = Pipeline::new(seed);
        empty += usize::from(pipeline.table.rows.is_empty());
        let check = || {
            let program = checked(&pipeline.source);
            let (interface, inputs) = (interface(&program), &pipeline.inputs);
            let layout = &interface.output_tables()[0];
            pipeline.expect(layout, &interpret(&program, inputs).unwrap().outputs);
            if seed % 10 == 0 {
                let programs =
                    tetrad_compiler::compile(&program, &Default::default()).unwrap().programs;
                let named =
                    interface.inputs.iter().map(|it| it.name.clone()).zip(inputs.clone()).collect();
                let outputs = harness::run(&programs, &named, &Default::default()).outputs();
                pipeline.expect(
                    layout,
                    &Vec::from_iter(interface.outputs.iter().map(|it| outputs[&it.name].clone())),
                );
            }
        };
        if std::panic::catch_unwind(check).is_err() {
            eprintln!("seed {seed}\n{}{:?}", pipeline.source, pipeline.inputs);
            failures.push(seed);
        }
    }
    assert!(failures.is_empty(), "these seeds failed: {failures:?}");
    assert!(first > 0 || empty > 5, "too few results were empty");
}
