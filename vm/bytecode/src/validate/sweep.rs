//! Checks one sweep.

use rustc_hash::FxHashSet;

use super::{Checked, Invalid, Scope, elements, ensure, own_site};
use crate::Kind::{Bit, Label, Word};
use crate::limits::{MAX_AXES, MAX_ELEMENTS, MAX_ITEMS, MAX_TILE, MIN_TILE};
use crate::{BinaryOp, Kind, MicroOp, Reg, Register, Slot, Sweep, UnaryOp};

struct Checker<'a> {
    scope: Scope<'a>,
    sweep: &'a Sweep,
    /// By register.
    states: Vec<State>,
    created: FxHashSet<Slot>,
}

struct State {
    kind: Kind,
    has_value: bool,
    /// The index of an operation, or `usize::MAX`.
    last_use: usize,
}

/// A large circuit has a million operands, so a message is made only for one that fails.
#[derive(Clone, Copy)]
enum Misuse {
    Missing,
    Unwritten,
    ReadOnly,
    Twice(Slot),
    AlsoUsed,
}

impl Scope<'_> {
    pub(super) fn sweep(self, sweep: &Sweep) -> Checked {
        elements([sweep.len])?;
        let tile = sweep.tile;
        ensure!(
            tile.is_power_of_two() && (MIN_TILE..=MAX_TILE).contains(&tile),
            "the tile {tile} is not a power of two from {MIN_TILE} to {MAX_TILE}"
        );
        let mut states = Vec::with_capacity(sweep.registers.len());
        for &register in &sweep.registers {
            let has_value = !matches!(register, Register::Scratch(_) | Register::Write(_));
            states.push(State {
                kind: self.register(register, sweep.len)?,
                has_value,
                last_use: usize::MAX,
            });
        }
        let mut checker = Checker { scope: self, sweep, states, created: FxHashSet::default() };
        for (index, op) in sweep.ops.iter().enumerate() {
            let checked = checker.flow(index, op).and_then(|()| checker.op(op));
            checked.map_err(|error| error.at(format_args!("operation {index} (`{op}`)")))?;
        }
        Ok(())
    }

    fn register(self, register: Register, len: usize) -> Checked<Kind> {
        Ok(match register {
            Register::Scratch(kind) | Register::Splat(kind, _) => kind,
            Register::Read(slot) | Register::Write(slot) => {
                let kind = self.slot(slot)?.kind;
                self.expect(slot, kind, len)?;
                kind
            }
            Register::Offset(evaluator) => {
                ensure!(evaluator != self.role, "{evaluator} must not know its own offset");
                Label
            }
        })
    }
}

impl Checker<'_> {
    /// Checks that the registers exist, and may be read and written at this point.
    fn flow(&mut self, index: usize, op: &MicroOp) -> Checked {
        let mut fault = None;
        op.for_each_read(|reg| fault = fault.or(self.read(index, reg).err().map(|why| (reg, why))));
        op.for_each_write(|reg| {
            fault = fault.or(self.write(index, reg).err().map(|why| (reg, why)))
        });
        let Some((reg, misuse)) = fault else { return Ok(()) };
        Err(Invalid(match misuse {
            Misuse::Missing => format!("there is no register {reg}"),
            Misuse::Unwritten => format!("{reg} is read before it is written"),
            Misuse::ReadOnly => format!("{reg} cannot be written"),
            Misuse::Twice(slot) => format!("{slot} is written twice"),
            Misuse::AlsoUsed => format!("{reg} is written by an operation that also uses it"),
        }))
    }

    #[inline]
    fn read(&mut self, index: usize, reg: Reg) -> Result<(), Misuse> {
        let state = self.states.get_mut(reg.0 as usize).ok_or(Misuse::Missing)?;
        state.last_use = index;
        state.has_value.then_some(()).ok_or(Misuse::Unwritten)
    }

    #[inline]
    fn write(&mut self, index: usize, reg: Reg) -> Result<(), Misuse> {
        match *self.sweep.registers.get(reg.0 as usize).ok_or(Misuse::Missing)? {
            Register::Scratch(_) => {}
            Register::Write(slot) if self.created.insert(slot) => {}
            Register::Write(slot) => return Err(Misuse::Twice(slot)),
            _ => return Err(Misuse::ReadOnly),
        }
        let state = &mut self.states[reg.0 as usize];
        state.has_value = true;
        (std::mem::replace(&mut state.last_use, index) != index)
            .then_some(())
            .ok_or(Misuse::AlsoUsed)
    }

    fn kind(&self, reg: Reg) -> Kind {
        self.states[reg.0 as usize].kind
    }

    #[inline]
    fn all(&self, kind: Kind, regs: impl IntoIterator<Item = Reg>) -> Checked {
        for reg in regs {
            ensure!(
                self.kind(reg) == kind,
                "{reg} is a {}, but a {kind} is needed",
                self.kind(reg)
            );
        }
        Ok(())
    }

    fn width(&self, reg: Reg, bytes: u8) -> Checked {
        let kind = self.kind(reg);
        let fits = if kind == Word { (1..=8).contains(&bytes) } else { bytes == 0 };
        ensure!(fits, "a {kind} cannot have {bytes} bytes");
        Ok(())
    }

    fn op(&mut self, op: &MicroOp) -> Checked {
        let (scope, len, role) = (self.scope, self.sweep.len, self.scope.role);
        match *op {
            MicroOp::Draw { key, site, .. } => scope.stream(key, site),
            MicroOp::Redraw { dst, key, site, shift, .. } => {
                self.all(Word, [dst])?;
                shift.map_or(Ok(()), |shift| scope.expect(shift, Word, 1))?;
                self.op(&MicroOp::Draw { dst, key, site })
            }
            MicroOp::Sample { dst, key, site, ref layout } => {
                ensure!(layout.axes.len() <= MAX_AXES, "more than {MAX_AXES} axes");
                let count = elements(layout.axes.iter().map(|axis| axis.size))?;
                ensure!(count == len, "the sample has {count} elements, but the sweep has {len}");
                let (first, last) = crate::span(layout.offset, &layout.axes);
                let inside = first >= 0 && last < MAX_ELEMENTS as i64;
                ensure!(inside, "addresses {first} to {last} leave the stream");
                self.op(&MicroOp::Draw { dst, key, site })
            }
            MicroOp::View { dst, src, ref layout, shift } => {
                scope.len(src, self.kind(dst))?;
                let count = scope.addresses(src, layout.offset, &[&layout.axes], shift)?;
                ensure!(count == len, "the view has {count} elements, but the sweep has {len}");
                Ok(())
            }
            MicroOp::Unary { op, dst, a } => {
                let (from, to) = match op {
                    UnaryOp::Copy => (self.kind(a), self.kind(a)),
                    UnaryOp::Widen => (Bit, Word),
                    UnaryOp::Colour => (Label, Bit),
                    UnaryOp::IntToReal | UnaryOp::RoundReal | UnaryOp::FloorReal => (Word, Word),
                };
                self.all(from, [a])?;
                self.all(to, [dst])
            }
            MicroOp::Binary { op, dst, a, b } => match (op, self.kind(a)) {
                (BinaryOp::Xor, kind) | (BinaryOp::And, kind @ Bit) => self.all(kind, [dst, b]),
                (
                    BinaryOp::Less | BinaryOp::Equal | BinaryOp::RealLess | BinaryOp::RealEqual,
                    _,
                ) => {
                    self.all(Word, [a, b])?;
                    self.all(Bit, [dst])
                }
                _ => self.all(Word, [dst, a, b]),
            },
            MicroOp::MulAdd { dst, a, b, c, .. } => {
                self.all(if self.kind(dst) == Bit { Bit } else { Word }, [dst, a, b, c])
            }
            MicroOp::Select { dst, bit, a, b } => {
                self.all(Bit, [bit])?;
                self.all(self.kind(dst), [a, b])
            }
            MicroOp::MulShift { dst, a, b, shift, .. } => {
                ensure!(shift < 63, "the shift is too large");
                self.all(Word, [dst, a, b])
            }
            MicroOp::Planes { src, ref planes } => {
                ensure!(planes.iter().all(|plane| plane.0 < 64), "a word has only 64 bits");
                self.all(Word, [src])?;
                self.all(Bit, planes.iter().map(|plane| plane.1))
            }
            MicroOp::FromPlanes { dst, ref planes } => {
                ensure!(planes.len() <= 64, "a word has only 64 bits");
                self.all(Word, [dst])?;
                self.all(Bit, planes.iter().copied())
            }
            MicroOp::Columns { src, width, ref columns } => {
                scope.expect(src, Bit, elements([len, width])?)?;
                let inside = columns.iter().all(|column| (column.0 as usize) < width);
                ensure!(inside, "there are only {width} columns");
                self.all(Bit, columns.iter().map(|column| column.1))
            }
            MicroOp::FromColumns { dst, ref columns } => {
                scope.expect(dst, Bit, elements([len, columns.len()])?)?;
                ensure!(self.created.insert(dst), "{dst} is written twice");
                self.all(Bit, columns.iter().copied())
            }
            MicroOp::Send { to: peer, src: reg, bytes }
            | MicroOp::Receive { from: peer, dst: reg, bytes } => {
                ensure!(peer != role, "{role} has no link to itself");
                self.width(reg, bytes)
            }
            MicroOp::Digest { digest, src, bytes } => {
                let keepers = digest.keepers();
                let keeps = keepers.contains(role) && keepers.iter().count() == 2;
                ensure!(keeps, "{role} does not keep this digest");
                self.width(src, bytes)
            }
            MicroOp::Combine { src, bytes, .. } => {
                ensure!(self.kind(src) != Label, "labels cannot be combined");
                self.width(src, bytes)
            }
            MicroOp::Put { item, .. } | MicroOp::Get { item, .. } => {
                ensure!(item < MAX_ITEMS, "items are numbered below {MAX_ITEMS}");
                Ok(())
            }
            MicroOp::Garble { dst, table, a, b, evaluator, site } => {
                ensure!(evaluator != role, "{role} cannot garble for itself");
                own_site(site)?;
                self.all(Label, [dst, table[0], table[1], a, b])
            }
            MicroOp::Evaluate { dst, table, a, b, site } => {
                own_site(site)?;
                self.all(Label, [dst, table[0], table[1], a, b])
            }
        }
    }
}
