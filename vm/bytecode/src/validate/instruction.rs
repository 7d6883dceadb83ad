//! Checks one segment on its own.

use super::{Checked, Invalid, Scope, elements, ensure};
use crate::limits::{MAX_ITERATIONS, MAX_LOOP_DEPTH};
use crate::{Instruction, Kind, Matrix, Opening, Party, PartySet, Segment, Slot, SlotType};

impl Segment {
    /// Checks all that makes this segment safe for `role` to execute.
    /// [`Program::validate`](crate::Program::validate) also checks that it fits its program.
    pub fn validate(&self, role: Party) -> Result<(), Invalid> {
        for (index, slot) in self.slots.iter().enumerate() {
            elements([slot.len]).map_err(|error| error.at(format_args!("slot s{index}")))?;
        }
        let scope = Scope { role, slots: &self.slots };
        let mut loops = Vec::new();
        for (index, instruction) in self.code.iter().enumerate() {
            let checked = scope.instruction(instruction, &mut loops);
            checked.map_err(|error| error.at(format_args!("instruction {index}")))?;
        }
        ensure!(loops.is_empty(), "a loop has no end");
        Ok(())
    }
}

impl Scope<'_> {
    /// `loops` holds the total iterations of each open loop.
    fn instruction(self, instruction: &Instruction, loops: &mut Vec<u64>) -> Checked {
        match *instruction {
            Instruction::Run(ref sweep) => self.sweep(sweep)?,
            Instruction::Const { dst, ref words } => {
                let SlotType { kind, len } = self.slot(dst)?;
                let (given, needed) = (words.len(), kind.words(len));
                ensure!(given == needed, "{given} words are given, but {dst} holds {needed}");
            }
            Instruction::Load { dst: slot, .. } | Instruction::Output { src: slot, .. } => {
                self.slot(slot)?;
                ensure!(loops.is_empty(), "an input or output is inside a loop");
            }
            Instruction::Alias { dst, src } => {
                let SlotType { kind, len } = self.slot(src)?;
                self.expect(dst, kind, len)?;
            }
            Instruction::Free(slot) => _ = self.slot(slot)?,
            Instruction::Update { dst, src, ref layout, shift } => {
                let len = self.addresses(dst, layout.offset, &[&layout.axes], shift)?;
                self.expect(src, self.slot(dst)?.kind, len)?;
            }
            Instruction::Concat { dst, rows, ref parts } => {
                let (kind, mut total) = (self.slot(dst)?.kind, 0usize);
                for &part in parts {
                    let len = self.len(part, kind)?;
                    ensure!(len.is_multiple_of(rows), "{part} does not cut into {rows} rows");
                    total = total.saturating_add(len);
                }
                self.expect(dst, kind, total)?;
            }
            Instruction::Gather { dst, src, indices } => {
                self.expect(dst, self.slot(src)?.kind, self.len(indices, Kind::Word)?)?;
            }
            Instruction::Sum { dst, src, size, inner } => {
                let SlotType { kind, len } = self.slot(dst)?;
                ensure!(len.is_multiple_of(inner), "{dst} does not cut into rows of {inner}");
                self.expect(src, kind, elements([len, size])?)?;
            }
            Instruction::MatMul { dst, ref products } => {
                let mut result = None;
                for product in products {
                    let [batch, rows, inner] = self.matrix(&product.left)?;
                    let right @ [_, _, columns] = self.matrix(&product.right)?;
                    let left = [batch, rows, inner];
                    ensure!(right == [batch, inner, columns], "{left:?} times {right:?}");
                    let shape = [batch, rows, columns];
                    let first = *result.get_or_insert(shape);
                    ensure!(shape == first, "a product of {shape:?} is added to one of {first:?}");
                }
                let shape = result.ok_or_else(|| Invalid("a sum of no products".into()))?;
                self.expect(dst, Kind::Word, elements(shape)?)?;
            }
            Instruction::Loop { count, counter } => {
                self.expect(counter, Kind::Word, 1)?;
                let total = count.max(1).saturating_mul(loops.last().copied().unwrap_or(1));
                ensure!(total <= MAX_ITERATIONS, "more than {MAX_ITERATIONS} iterations");
                ensure!(loops.len() < MAX_LOOP_DEPTH, "more than {MAX_LOOP_DEPTH} nested loops");
                loops.push(total);
            }
            Instruction::End => {
                ensure!(loops.pop().is_some(), "an end has no loop");
            }
            Instruction::Take { dst, src, indices } => self.rows(dst, src, indices)?,
            Instruction::Scatter { dst, src, indices } => {
                self.len(dst, Kind::Word)?;
                self.rows(src, dst, indices)?;
            }
            Instruction::Scan { dst, src, size, inner } => {
                let (len, block) = (self.len(src, Kind::Word)?, elements([size, inner])?);
                ensure!(len.is_multiple_of(block), "{src} does not cut into blocks of {block}");
                self.expect(dst, Kind::Word, len)?;
            }
            Instruction::Order { dst, src } => {
                self.expect(dst, Kind::Word, self.len(src, Kind::Word)?)?;
            }
            Instruction::Permutation { dst, key, site } => {
                self.len(dst, Kind::Word)?;
                self.stream(key, site)?;
            }
            Instruction::Checkpoint(ref openings) => {
                openings.iter().try_for_each(|opening| self.opening(opening))?;
            }
            Instruction::Break(bit) => {
                self.expect(bit, Kind::Bit, 1)?;
                ensure!(!loops.is_empty(), "a break has no loop");
            }
        }
        Ok(())
    }

    /// `picked` has one row of `table` for each index.
    fn rows(self, picked: Slot, table: Slot, indices: Slot) -> Checked {
        let (SlotType { kind, len }, count) = (self.slot(picked)?, self.len(indices, Kind::Word)?);
        ensure!(kind != Kind::Label, "labels are not moved by rows");
        ensure!(len > 0 && len.is_multiple_of(count), "{picked} does not cut into {count} rows");
        let row = len / count;
        ensure!(self.len(table, kind)?.is_multiple_of(row), "{table} has no rows of {row}");
        Ok(())
    }

    fn opening(self, Opening { shares, width, to, dst, .. }: &Opening) -> Checked {
        let SlotType { kind, len } = self.slot(shares[0])?;
        let widest = if kind == Kind::Word { 64 } else { 1 };
        let fits = kind != Kind::Label && len > 0 && (1..=widest).contains(width);
        ensure!(fits, "{width} bits of {} cannot be opened", self.slot(shares[0])?);
        ensure!(to.with(Party::P0) == PartySet::ALL, "p1, p2 and p3 get every opening");
        ensure!(dst.is_some() == to.contains(self.role), "an opening has the wrong receivers");
        shares.iter().chain(dst).try_for_each(|&slot| self.expect(slot, kind, len))
    }

    fn matrix(self, matrix: &Matrix) -> Checked<[usize; 3]> {
        self.len(matrix.slot, Kind::Word)?;
        let axes = [&matrix.batch[..], &matrix.rows, &matrix.columns];
        self.addresses(matrix.slot, matrix.offset, &axes, None)?;
        Ok(axes.map(|axes| axes.iter().map(|axis| axis.size).product()))
    }
}
