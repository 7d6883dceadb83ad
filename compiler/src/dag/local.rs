//! Operations that the holders of their arguments do alone, and how they fold.

use std::hash::Hash;
use std::sync::Arc;

use tetrad_bytecode::{Axis, BinaryOp, Kind, Layout, UnaryOp, scalar};

use super::{Dag, Id, Op, Place};

/// Each mirrors the bytecode operation of its name.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Local {
    Splat(u64),
    /// One word for each element, for bits too.
    Const(Arc<[u64]>),
    Unary(UnaryOp),
    Binary(BinaryOp),
    /// `(a, b, c)`.
    MulAdd {
        subtract: bool,
    },
    /// `(bit, a, b)`.
    Select,
    MulShift {
        shift: u8,
        signed: bool,
        round_up: bool,
    },
    /// `(x)`: stands for all planes of a word, or all columns of a bit tensor of this width, so
    /// that those in use are cut out together.
    Slices {
        width: usize,
    },
    /// `(slices)`.
    Slice(u32),
    FromPlanes,
    FromColumns,
    /// `(x)` or `(x, shift)`.
    View(Arc<Layout>),
    /// `(x, new)` or `(x, new, shift)`.
    Update(Arc<Layout>),
    Concat {
        rows: usize,
    },
    /// `(x, indices)`.
    Gather,
    /// `(x, positions)`.
    Take,
    /// `(x, positions)`.
    Scatter,
    Scan {
        size: usize,
        inner: usize,
    },
    Order,
    Sum {
        size: usize,
        inner: usize,
    },
    /// `(left, right, left, right, ..)`: a sum of products, all read through the same strides.
    MatMul(Arc<[Strides; 2]>),
}

impl Local {
    /// For an operation that only moves or adds elements, the positions of the arguments that it
    /// is linear in. The others are public addresses or conditions.
    pub fn linear_args(&self, count: usize) -> Option<std::ops::Range<usize>> {
        match self {
            Local::Binary(BinaryOp::Add | BinaryOp::Sub | BinaryOp::Xor)
            | Local::FromPlanes
            | Local::FromColumns
            | Local::Concat { .. } => Some(0..count),
            Local::Slices { .. }
            | Local::Slice(_)
            | Local::View(_)
            | Local::Gather
            | Local::Take
            | Local::Scatter
            | Local::Scan { .. }
            | Local::Sum { .. } => Some(0..1),
            Local::Update(_) => Some(0..2),
            Local::Select => Some(1..3),
            _ => None,
        }
    }
}

/// How a flat tensor is read as a batch of matrices.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Strides {
    pub offset: i64,
    /// Of the batch, the rows and the columns.
    pub axes: [Vec<Axis>; 3],
}

impl Strides {
    /// Regroups a layout's axes into three of the given sizes, if they divide that way.
    pub fn regroup(layout: &Layout, sizes: [usize; 3]) -> Option<Strides> {
        let mut rest = layout.merged().axes;
        let mut axes: [Vec<Axis>; 3] = Default::default();
        for (group, mut size) in axes.iter_mut().zip(sizes).rev() {
            while size > 1 {
                let mut axis = rest.pop()?;
                if axis.size > size && axis.size.is_multiple_of(size) {
                    rest.push(Axis { size: axis.size / size, stride: axis.stride * size as i64 });
                    axis.size = size;
                } else if !size.is_multiple_of(axis.size) {
                    return None;
                }
                size /= axis.size;
                group.insert(0, axis);
            }
        }
        Some(Strides { offset: layout.offset, axes })
    }

    pub fn size(&self, group: usize) -> usize {
        self.axes[group].iter().map(|axis| axis.size).product()
    }
}

impl<X: Clone + Eq + Hash> Dag<X> {
    pub fn splat(&mut self, kind: Kind, len: usize, value: u64) -> Id {
        let recent = self.recent_splats[kind as usize].get(value as usize).copied().flatten();
        if let Some(id) = recent.filter(|&id| self.place(id).len == len) {
            return id;
        }
        let id = self.intern(Op::Local(Local::Splat(value)), &[], Place::public(kind, len));
        if let Some(recent) = self.recent_splats[kind as usize].get_mut(value as usize) {
            *recent = Some(id);
        }
        id
    }

    pub fn constant(&mut self, kind: Kind, words: Arc<[u64]>) -> Id {
        let len = words.len();
        if words.iter().all(|&word| word == words[0]) {
            return self.splat(kind, len, words[0]);
        }
        self.intern(Op::Local(Local::Const(words)), &[], Place::public(kind, len))
    }

    pub fn as_local(&self, id: Id) -> Option<(&Local, &[Id])> {
        match &self[id].op {
            Op::Local(op) => Some((op, &self[id].args)),
            _ => None,
        }
    }

    pub fn as_splat(&self, id: Id) -> Option<u64> {
        match self[id].op {
            Op::Local(Local::Splat(value)) => Some(value),
            _ => None,
        }
    }

    pub fn is_zero(&self, id: Id) -> bool {
        self.as_splat(id) == Some(0)
    }

    /// Applies `op`, or finds something simpler with the same value.
    pub fn local(&mut self, op: Local, args: &[Id], kind: Kind, len: usize) -> Id {
        match (&op, args) {
            (&Local::Binary(op), &[a, b]) => return self.binary(op, a, b),
            (&Local::Splat(value), _) => return self.splat(kind, len, value),
            _ => {}
        }
        match self.fold(&op, args, kind, len) {
            Some(simpler) => simpler,
            None => self.unfolded(op, args, kind, len),
        }
    }

    pub(super) fn unfolded(&mut self, op: Local, args: &[Id], kind: Kind, len: usize) -> Id {
        let place = self.meet(args, kind, len);
        self.intern(Op::Local(op), args, place)
    }

    fn fold(&mut self, op: &Local, args: &[Id], kind: Kind, len: usize) -> Option<Id> {
        let splat = |position: usize| self.as_splat(args[position]);
        let same_splat = |count| splat(0).filter(|&v| (1..count).all(|i| splat(i) == Some(v)));
        let value = match op {
            Local::Unary(op) => scalar::unary(*op, splat(0)?),
            Local::Select if args[1] == args[2] => return Some(args[1]),
            Local::Select => return Some(args[2 - splat(0)? as usize]),
            &Local::MulShift { shift, signed, round_up } => {
                scalar::mul_shift(splat(0)?, splat(1)?, shift, signed, round_up)
            }
            &Local::Slice(index) => return self.fold_slice(args[0], index as usize, len),
            Local::FromPlanes => {
                (0..args.len()).try_fold(0, |sum, i| Some(sum | splat(i)? << i))?
            }
            Local::FromColumns | Local::Concat { .. } if args.len() == 1 => return Some(args[0]),
            Local::FromColumns | Local::Concat { .. } => same_splat(args.len())?,
            Local::View(layout)
                if args.len() == 1 && layout.is_identity(self.place(args[0]).len) =>
            {
                return Some(args[0]);
            }
            Local::View(_) | Local::Gather => splat(0)?,
            Local::Take | Local::Scatter | Local::Scan { .. } => {
                splat(0).filter(|&word| word == 0)?
            }
            Local::Update(layout) if args.len() == 2 && layout.is_identity(len) => {
                return Some(args[1]);
            }
            Local::Update(_) => same_splat(2)?,
            Local::Sum { size: 1, .. } => return Some(args[0]),
            Local::Sum { size, .. } if kind == Kind::Word => splat(0)?.wrapping_mul(*size as u64),
            Local::Sum { size, .. } => splat(0)? & *size as u64 & 1,
            _ => return None,
        };
        Some(self.splat(kind, len, value))
    }

    fn fold_slice(&mut self, slices: Id, index: usize, len: usize) -> Option<Id> {
        let (&Local::Slices { width }, &[source]) = self.as_local(slices)? else { return None };
        let kind = self.place(source).kind;
        match (self.as_local(source), kind) {
            (Some((&Local::Splat(word), _)), Kind::Word) => {
                Some(self.splat(Kind::Bit, len, word >> index & 1))
            }
            (Some((Local::Const(words), _)), Kind::Word) => {
                let first = words[0] >> index & 1;
                let uniform = words.iter().all(|word| word >> index & 1 == first);
                uniform.then(|| self.splat(Kind::Bit, len, first))
            }
            (Some((Local::FromPlanes, planes)), _) => {
                Some(planes.get(index).copied().unwrap_or_else(|| self.splat(Kind::Bit, len, 0)))
            }
            (Some((&Local::Splat(bit), _)), _) => Some(self.splat(kind, len, bit)),
            (Some((Local::Const(bits), _)), _) => {
                let column = bits.iter().skip(index).step_by(width).copied().collect();
                Some(self.constant(kind, column))
            }
            (Some((Local::FromColumns, columns)), _) if columns.len() == width => {
                Some(columns[index])
            }
            (_, Kind::Bit) if width == 1 => Some(source),
            _ => None,
        }
    }

    pub fn unary(&mut self, op: UnaryOp, a: Id) -> Id {
        let kind = if op == UnaryOp::Colour { Kind::Bit } else { Kind::Word };
        self.local(Local::Unary(op), &[a], kind, self.place(a).len)
    }

    pub fn select(&mut self, bit: Id, a: Id, b: Id) -> Id {
        let Place { kind, len, .. } = self.place(a);
        self.local(Local::Select, &[bit, a, b], kind, len)
    }

    pub fn plane(&mut self, word: Id, position: u32) -> Id {
        let len = self.place(word).len;
        let slices = self.local(Local::Slices { width: 64 }, &[word], Kind::Bit, len);
        self.local(Local::Slice(position), &[slices], Kind::Bit, len)
    }

    /// The low `count` bits of a word.
    pub fn planes(&mut self, word: Id, count: usize) -> Vec<Id> {
        (0..count as u32).map(|position| self.plane(word, position)).collect()
    }

    pub fn view(&mut self, source: Id, layout: &Layout, shift: Option<Id>) -> Id {
        let op = Local::View(Arc::new(layout.merged()));
        let args: super::Args = std::iter::once(source).chain(shift).collect();
        self.local(op, &args, self.place(source).kind, layout.elements())
    }

    /// The same rows of each of some columns, which are alike in kind and length and have `rows`
    /// rows. Single bits are packed into words first, so that a row of many takes one lookup.
    pub fn take(&mut self, columns: &[Id], rows: usize, positions: Id) -> Vec<Id> {
        const FEWEST_PACKED: usize = 3;
        let (Place { kind, len, .. }, count) = (self.place(columns[0]), self.place(positions).len);
        let mut taken = Vec::new();
        for group in columns.chunks(64) {
            if kind == Kind::Bit && len == rows && group.len() >= FEWEST_PACKED {
                let words = self.local(Local::FromPlanes, group, Kind::Word, rows);
                let words = self.local(Local::Take, &[words, positions], Kind::Word, count);
                taken.extend(self.planes(words, group.len()));
            } else {
                let take =
                    |&x: &Id| self.local(Local::Take, &[x, positions], kind, len / rows * count);
                taken.extend(group.iter().map(take));
            }
        }
        taken
    }

    /// A sum of matrix products, without those that are zero.
    pub fn matmul(&mut self, strides: &Arc<[Strides; 2]>, pairs: &[[Id; 2]]) -> Id {
        let len = strides[0].size(0) * strides[0].size(1) * strides[1].size(2);
        let kept = pairs.iter().filter(|[a, b]| !self.is_zero(*a) && !self.is_zero(*b));
        let args: super::Args = kept.flatten().copied().collect();
        if args.is_empty() {
            return self.splat(Kind::Word, len, 0);
        }
        self.unfolded(Local::MatMul(strides.clone()), &args, Kind::Word, len)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regrouping_keeps_every_address() {
        let axis = |size, stride| Axis { size, stride };
        let windows = Layout { offset: 3, axes: vec![axis(4, 30), axis(6, 1), axis(5, 2)] };
        let strides = Strides::regroup(&windows, [2, 4, 15]).unwrap();
        let regrouped = Layout { offset: strides.offset, axes: strides.axes.concat() };
        assert_eq!([0, 1, 2].map(|group| strides.size(group)), [2, 4, 15]);
        assert!((0..120).all(|i| regrouped.address(i) == windows.address(i)));
        assert_eq!(Strides::regroup(&windows, [1, 15, 8]), None);
    }
}
