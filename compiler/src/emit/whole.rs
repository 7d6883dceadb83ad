//! The instructions that work on whole tensors, and checkpoints.

use tetrad_bytecode::{Instruction, Kind, Matrix, Opening, Product, Slot};

use super::needs::Phase;
use super::project::Projection;
use crate::dag::{Id, Local, Op, Strides};
use crate::protocols::Action;

impl Projection<'_> {
    pub(super) fn checkpoint(&mut self, values: &[Id]) {
        let joint = self.view.joint;
        let opening = |&id: &Id| {
            let Op::Own(Action::Open { width, reveals }) = joint[id].op else {
                unreachable!("a checkpoint has only openings")
            };
            let shares = self.view.operands(id);
            Opening {
                shares: [0, 1, 2].map(|held| self.slot(shares[held])),
                width,
                to: self.view.needs.parties(id, Phase::Online),
                dst: self.view.needs(id).then(|| self.define(id)),
                reveals: reveals.map(|index| joint.reveals[index as usize].to_string()),
            }
        };
        let openings = values.iter().map(opening).collect();
        self.segment.code.push(Instruction::Checkpoint(openings));
    }

    pub(super) fn whole(&mut self, id: Id, now: usize) {
        let operands = self.view.operands(id);
        let slots: Vec<Slot> = operands.iter().map(|&operand| self.slot(operand)).collect();
        let node = &self.view.joint[id];
        match node.op {
            Op::Own(Action::Output { output, part }) => {
                return self.segment.code.push(Instruction::Output { src: slots[0], output, part });
            }
            Op::Own(Action::Break) => return self.segment.code.push(Instruction::Break(slots[0])),
            _ => {}
        }
        let dst = self.define(id);
        let instruction = match &node.op {
            &Op::Own(Action::Load { input, part }) => Instruction::Load { dst, input, part },
            Op::Local(Local::Const(words)) => {
                Instruction::Const { dst, words: packed(words, node.place.kind) }
            }
            Op::Local(Local::Update(layout)) => {
                // With the old tensor freed first, the write needs no copy.
                self.alias(dst, slots[0]);
                let temporaries = std::mem::take(&mut self.temporaries);
                let (base, rest) = temporaries.into_iter().partition(|&slot| slot == slots[0]);
                self.temporaries = base;
                self.free(now, |_, dead| dead == operands[0] && !operands[1..].contains(&dead));
                self.temporaries = rest;
                let (layout, shift) = ((**layout).clone(), slots.get(2).copied());
                Instruction::Update { dst, src: slots[1], layout, shift }
            }
            &Op::Local(Local::Concat { rows }) => Instruction::Concat { dst, rows, parts: slots },
            Op::Local(Local::Gather) => {
                Instruction::Gather { dst, src: slots[0], indices: slots[1] }
            }
            Op::Local(Local::Take) => Instruction::Take { dst, src: slots[0], indices: slots[1] },
            Op::Local(Local::Scatter) => {
                Instruction::Scatter { dst, src: slots[0], indices: slots[1] }
            }
            &Op::Local(Local::Scan { size, inner }) => {
                Instruction::Scan { dst, src: slots[0], size, inner }
            }
            Op::Local(Local::Order) => Instruction::Order { dst, src: slots[0] },
            &Op::Own(Action::Permutation { key, site }) => {
                Instruction::Permutation { dst, key: self.view.key(key), site }
            }
            &Op::Local(Local::Sum { size, inner }) => {
                Instruction::Sum { dst, src: slots[0], size, inner }
            }
            Op::Local(Local::MatMul(strides)) => {
                let product = |pair: &[Slot]| Product {
                    left: matrix(pair[0], &strides[0]),
                    right: matrix(pair[1], &strides[1]),
                };
                Instruction::MatMul { dst, products: slots.chunks(2).map(product).collect() }
            }
            _ => unreachable!("all other nodes are scheduled in sweeps"),
        };
        self.segment.code.push(instruction);
    }
}

fn matrix(slot: Slot, strides: &Strides) -> Matrix {
    let [batch, rows, columns] = strides.axes.clone();
    Matrix { slot, offset: strides.offset, batch, rows, columns }
}

fn packed(words: &[u64], kind: Kind) -> Vec<u64> {
    let pack = |bits: &[u64]| bits.iter().rev().fold(0, |word, bit| word << 1 | bit);
    if kind == Kind::Bit { words.chunks(64).map(pack).collect() } else { words.to_vec() }
}
