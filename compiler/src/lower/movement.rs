//! Views, updates and joins.
//!
//! A bit tensor is kept as `k` columns, where element `e` is row `e / k` of column `e % k`, and `k`
//! is the product of some trailing axes. So picking a bit of each number is picking a node, and a
//! circuit written with tensors becomes single gates that can be folded, fused and dropped.

use std::rc::Rc;
use std::sync::Arc;

use tetrad_bytecode::{Axis, Kind, Layout};

use super::{Form, Lowering, Result};
use crate::dag::{Id, Local, Strides};
use crate::ir::{Elem, Op, Value};

/// A last axis up to this long is taken for the bits of a number when it is cut or joined.
const WORD_COLUMNS: usize = 64;
/// The same for inputs and constants, which may be a circuit's wider operands.
const INPUT_COLUMNS: usize = 1024;
const MAX_COLUMNS: usize = 1 << 16;

impl Lowering<'_> {
    pub(super) fn columns(&self, bits: Value) -> Rc<[Id]> {
        self.forms[bits.index()].wires.clone().expect("a bit tensor is always wires")
    }

    /// The same tensor in `count` columns. Either count divides the other.
    pub(super) fn regroup(&mut self, columns: &[Id], count: usize) -> Vec<Id> {
        let have = columns.len();
        if count == have {
            return columns.to_vec();
        }
        if count > have {
            let splits: Vec<_> = columns.iter().map(|&c| self.split(c, count / have)).collect();
            return (0..count).map(|i| splits[i % have][i / have]).collect();
        }
        let every = |first: usize| columns[first..].iter().copied().step_by(count);
        (0..count).map(|first| self.interleave(&every(first).collect::<Vec<_>>())).collect()
    }

    fn split(&mut self, wire: Id, width: usize) -> Vec<Id> {
        let place = self.net.place(wire);
        let len = place.len / width;
        let sizes = [1, len, width];
        let viewed = match self.net.as_local(wire) {
            Some((Local::View(layout), &[source])) if self.net.place(source).len < place.len => {
                Strides::regroup(layout, sizes).map(|strides| (source, strides))
            }
            _ => None,
        };
        let labels = Strides::regroup(&Layout::row_major(&sizes), sizes).map(|all| (wire, all));
        if let Some((source, strides)) = viewed.or(labels.filter(|_| place.kind == Kind::Label)) {
            let [_, rows, columns] = strides.axes;
            let columns = Layout { offset: strides.offset, axes: columns };
            let column = |i| Layout { offset: columns.address(i), axes: rows.clone() };
            return (0..width).map(|i| self.net.view(source, &column(i), None)).collect();
        }
        let slices = self.net.local(Local::Slices { width }, &[wire], Kind::Bit, len);
        let slice = |i| self.net.local(Local::Slice(i), &[slices], Kind::Bit, len);
        (0..width as u32).map(slice).collect()
    }

    fn interleave(&mut self, columns: &[Id]) -> Id {
        let len = self.net.place(columns[0]).len;
        if columns.iter().any(|&column| self.net.is_garbled(column)) {
            return self.concat(columns, len);
        }
        self.net.local(Local::FromColumns, columns, Kind::Bit, len * columns.len())
    }

    pub(super) fn concat(&mut self, parts: &[Id], rows: usize) -> Id {
        let (parts, kind) = self.alike(parts);
        let len = parts.iter().map(|&part| self.net.place(part).len).sum();
        self.net.local(Local::Concat { rows }, &parts, kind, len)
    }

    fn update(&mut self, base: Id, new: Id, layout: &Layout, shift: Option<Id>) -> Id {
        let (mut args, kind) = self.alike(&[base, new]);
        args.extend(shift);
        let op = Local::Update(Arc::new(layout.merged()));
        self.net.local(op, &args, kind, self.net.place(base).len)
    }

    /// Parts of one tensor must be in one world.
    fn alike(&mut self, parts: &[Id]) -> (Vec<Id>, Kind) {
        let mixed = parts.iter().any(|&part| self.net.is_garbled(part))
            && parts.iter().any(|&part| self.net.is_shared(part));
        let parts = if mixed { self.in_world(parts, self.mode.garbles) } else { parts.to_vec() };
        let kind = parts.iter().map(|&part| self.net.place(part).kind).max();
        (parts, kind.expect("there is a part"))
    }

    pub(super) fn movement(&mut self, value: Value) -> Result<Form> {
        let node = self.node(value);
        let moved = match node.op {
            Op::Concat(_) => node.args.len(),
            Op::Update(_) => 2,
            _ => 1,
        };
        let (tensors, address) = node.args.split_at(moved);
        let layout = if let Op::View(it) | Op::Update(it) = &node.op { Some(it) } else { None };
        let len = self.len(tensors[0]);
        let address = address.first().map(|&it| self.within(it, layout, len)).transpose()?;
        if node.ty.elem == Elem::Bit {
            let columns = match &node.op {
                Op::Concat(axis) => Some(self.concat_columns(value, *axis)),
                Op::View(layout) if address.is_none() => self.view_columns(tensors[0], layout),
                Op::Update(layout) if address.is_none() => self.update_columns(tensors, layout),
                _ => None,
            };
            return Ok(Form::wires(columns.unwrap_or_else(|| {
                let merged = tensors.iter().map(|&bits| self.regroup(&self.columns(bits), 1)[0]);
                let merged: Vec<Id> = merged.collect();
                vec![self.move_whole(value, &merged, address)]
            })));
        }
        if matches!(&node.op, Op::View(layout) if address.is_none() && layout.is_identity(self.len(tensors[0])))
        {
            return Ok(Form {
                unscaled: self.unscaled(tensors[0]),
                ..self.relabel(value, tensors[0])
            });
        }
        let in_wires = tensors.iter().any(|&word| self.only_in_wires(word))
            && (self.mode.only_circuits || tensors.iter().all(|&word| self.has_wires(word)));
        if !in_wires {
            let words: Vec<Id> =
                tensors.iter().map(|&word| self.ring(word)).collect::<Result<_>>()?;
            return Ok(Form::ring(self.move_whole(value, &words, address)));
        }
        let width = self.width(value);
        let planes = tensors.iter().map(|&word| self.any_planes(word, width));
        let planes: Vec<Vec<Id>> = planes.collect::<Result<_>>()?;
        let moved = (0..width).map(|bit| {
            let parts: Vec<Id> = planes.iter().map(|planes| planes[bit]).collect();
            self.move_whole(value, &parts, address)
        });
        Ok(Form::wires(moved.collect::<Vec<_>>()))
    }

    /// The movement of `value`, on one node for each of its tensors.
    fn move_whole(&mut self, value: Value, parts: &[Id], address: Option<Id>) -> Id {
        self.moved_by(address, parts, |this, parts| vec![this.address(value, parts, address)])[0]
    }

    fn address(&mut self, value: Value, parts: &[Id], address: Option<Id>) -> Id {
        match (&self.node(value).op, address) {
            (Op::View(layout), _) => self.net.view(parts[0], layout, address),
            (Op::Update(layout), _) => self.update(parts[0], parts[1], layout, address),
            (&Op::Concat(axis), _) => {
                self.concat(parts, self.shape(value)[..axis].iter().product())
            }
            (_, indices) => {
                let args = [parts[0], indices.expect("a gather has indices")];
                self.net.local(Local::Gather, &args, self.net.place(parts[0]).kind, self.len(value))
            }
        }
    }

    /// A tensor's columns, after splitting a short last axis that `layout` cuts into.
    fn columns_for(&mut self, bits: Value, layout: &Layout) -> Vec<Id> {
        let columns = self.columns(bits);
        let last = self.shape(bits).last().copied().unwrap_or(1);
        let limit = match self.node(bits).op {
            Op::Input(_) | Op::Const(_) => INPUT_COLUMNS,
            _ => WORD_COLUMNS,
        };
        let cuts = |picks: Vec<(usize, Layout)>| !picks.iter().map(|pick| pick.0).eq(0..last);
        if columns.len() < last && last <= limit && by_column(layout, last, last).is_some_and(cuts)
        {
            return self.regroup(&columns, last);
        }
        columns.to_vec()
    }

    fn view_columns(&mut self, bits: Value, layout: &Layout) -> Option<Vec<Id>> {
        let columns = self.columns_for(bits, layout);
        let picks = by_column(layout, columns.len(), columns.len() * WORD_COLUMNS)?;
        Some(
            picks
                .iter()
                .map(|(column, rows)| self.net.view(columns[*column], rows, None))
                .collect(),
        )
    }

    fn update_columns(&mut self, tensors: &[Value], layout: &Layout) -> Option<Vec<Id>> {
        let mut columns = self.columns_for(tensors[0], layout);
        let picks = by_column(layout, columns.len(), columns.len() * WORD_COLUMNS)?;
        let new = self.regroup(&self.columns(tensors[1]), picks.len());
        for ((column, rows), new) in picks.iter().zip(new) {
            columns[*column] = self.update(columns[*column], new, rows, None);
        }
        Some(columns)
    }

    fn concat_columns(&mut self, value: Value, axis: usize) -> Vec<Id> {
        let (parts, shape) = (&self.node(value).args, self.shape(value));
        let suffix = |part: Value, from: usize| self.shape(part)[from..].iter().product::<usize>();
        let inner = suffix(value, axis + 1);
        // The first axis that is split in some part.
        let split =
            |part: Value| (0..=shape.len()).rfind(|&i| suffix(part, i) >= self.columns(part).len());
        let mut first = parts.iter().filter_map(|&part| split(part)).min().unwrap_or(0);
        let stacks = parts.iter().all(|&part| self.shape(part)[axis] == 1);
        if inner == 1 && shape[axis] <= if stacks { INPUT_COLUMNS } else { WORD_COLUMNS } {
            first = first.min(axis);
        }
        if suffix(value, first) > MAX_COLUMNS {
            first = shape.len();
        }
        let counts: Vec<usize> = parts.iter().map(|&part| suffix(part, first)).collect();
        let parts = parts.iter().zip(counts);
        let parts: Vec<_> = parts.map(|(&part, n)| self.regroup(&self.columns(part), n)).collect();
        if first > axis {
            let rows = shape[..axis].iter().product();
            let column = |i: usize| parts.iter().map(|part| part[i]).collect::<Vec<_>>();
            return (0..parts[0].len()).map(|i| self.concat(&column(i), rows)).collect();
        }
        let rows: usize = shape[first..axis].iter().product();
        let row = |row| parts.iter().flat_map(move |part| part.chunks(part.len() / rows).nth(row));
        (0..rows).flat_map(row).flatten().copied().collect()
    }
}

/// For each column of what `layout` addresses in a tensor of `count` columns: the column that it
/// lies in, and its rows there. Nothing if there would be more than `limit` columns.
fn by_column(layout: &Layout, count: usize, limit: usize) -> Option<Vec<(usize, Layout)>> {
    let step = count as i64;
    let within = |axis: &Axis| axis.size > 1 && axis.stride % step != 0;
    let first = layout.axes.iter().position(within).unwrap_or(layout.axes.len());
    let (leading, trailing) = layout.axes.split_at(first);
    let rows: Vec<Axis> =
        leading.iter().map(|axis| Axis { size: axis.size, stride: axis.stride / step }).collect();
    let columns = Layout { offset: layout.offset, axes: trailing.to_vec() };
    let pick = |i| {
        let address = columns.address(i);
        (
            address.rem_euclid(step) as usize,
            Layout { offset: address.div_euclid(step), axes: rows.clone() },
        )
    };
    (columns.elements() <= limit.min(MAX_COLUMNS))
        .then(|| (0..columns.elements()).map(pick).collect())
}
