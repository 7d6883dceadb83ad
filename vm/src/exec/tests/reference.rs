//! What local instructions mean, one element at a time and with no tiles.

use tetrad_bytecode::*;

use super::keys;
use crate::exec::{Prf, Site};
use crate::garble::{HalfGates, tweak};
use crate::kernels::element;
use crate::kernels::isa::Isa;

type Values = Vec<u128>;

/// The final contents of every slot, at P0.
pub fn interpret(segment: &Segment) -> Vec<Values> {
    let mut slots = vec![Values::new(); segment.slots.len()];
    block(segment, &mut segment.code.iter(), 0, &mut slots);
    slots
}

pub fn values(kind: Kind, len: usize, words: &[u64]) -> Values {
    (0..len).map(|i| element(kind, words, i)).collect()
}

fn address(layout: &Layout, shift: Option<Slot>, slots: &[Values], position: usize) -> usize {
    (layout.address(position) + shift.map_or(0, |slot| slots[slot.0 as usize][0] as i64)) as usize
}

fn size(axes: &[Axis]) -> usize {
    axes.iter().map(|axis| axis.size).product()
}

fn block(
    segment: &Segment,
    code: &mut std::slice::Iter<'_, Instruction>,
    iteration: u64,
    slots: &mut [Values],
) {
    let ty = |slot: Slot| segment.slots[slot.0 as usize];
    while let Some(instruction) = code.next() {
        let get = |slot: Slot| &slots[slot.0 as usize];
        let (dst, result): (Slot, Values) = match *instruction {
            Instruction::Run(ref sweep) => {
                elementwise(segment, sweep, iteration, slots);
                continue;
            }
            Instruction::Loop { count, counter } => {
                let body = code.clone();
                for i in 0..count {
                    (*code, slots[counter.0 as usize]) = (body.clone(), vec![i.into()]);
                    block(segment, code, iteration * count + i, slots);
                }
                continue;
            }
            Instruction::End => return,
            Instruction::Load { .. } | Instruction::Output { .. } => continue,
            Instruction::Free(slot) => (slot, vec![]),
            Instruction::Const { dst, ref words } => {
                (dst, values(ty(dst).kind, ty(dst).len, words))
            }
            Instruction::Alias { dst, src } => (dst, get(src).clone()),
            Instruction::Update { dst, src, ref layout, shift } => {
                let mut result = get(dst).clone();
                for (i, &value) in get(src).iter().enumerate() {
                    result[address(layout, shift, slots, i)] = value;
                }
                (dst, result)
            }
            Instruction::Concat { dst, rows, ref parts } => {
                let piece = |row, part: Slot| {
                    &get(part)[row * ty(part).len / rows..][..ty(part).len / rows]
                };
                let row = |row| parts.iter().flat_map(move |&part| piece(row, part));
                (dst, (0..rows).flat_map(row).copied().collect())
            }
            Instruction::Gather { dst, src, indices } => {
                (dst, get(indices).iter().map(|&i| get(src)[i as usize]).collect())
            }
            Instruction::Sum { dst, src, size, inner } => {
                let add =
                    |a, b| if ty(dst).kind == Kind::Word { (a + b) % (1 << 64) } else { a ^ b };
                let term =
                    |i: usize, j: usize| get(src)[(i / inner * size + j) * inner + i % inner];
                let sum = |i| (0..size).map(|j| term(i, j)).fold(0u128, add);
                (dst, (0..ty(dst).len).map(sum).collect())
            }
            Instruction::Take { dst, src, indices } => {
                let row = ty(dst).len / ty(indices).len;
                let cell = |i: usize| get(indices)[i / row] * row as u128 + (i % row) as u128;
                let value = |i| usize::try_from(cell(i)).ok().and_then(|at| get(src).get(at));
                (dst, (0..ty(dst).len).map(|i| value(i).copied().unwrap_or(0)).collect())
            }
            Instruction::Scatter { dst, src, indices } => {
                let row = ty(src).len / ty(indices).len;
                let total = |i: usize| {
                    let rows = get(src).chunks(row).zip(get(indices));
                    let own = rows.filter(|&(_, &index)| index == (i / row) as u128);
                    own.map(|(terms, _)| terms[i % row]).sum::<u128>() % (1 << 64)
                };
                (dst, (0..ty(dst).len).map(total).collect())
            }
            Instruction::Scan { dst, src, size, inner } => {
                let terms = |i: usize| (0..=i / inner % size).map(move |j| get(src)[i - j * inner]);
                (dst, (0..ty(dst).len).map(|i| terms(i).sum::<u128>() % (1 << 64)).collect())
            }
            Instruction::Order { dst, src } => {
                let mut order: Values = (0..ty(dst).len as u128).collect();
                order.sort_by_key(|&i| get(src)[i as usize] as i64);
                (dst, order)
            }
            Instruction::Permutation { dst, key, site } => {
                let (mut words, mut order) = (vec![0; ty(dst).len], Values::new());
                Prf::new(keys().get(key).unwrap()).fill(site, iteration, 0, &mut words);
                // At these lengths no word is drawn again.
                for (i, word) in (0..).zip(words) {
                    order.push(i);
                    order.swap(i as usize, ((u128::from(word) * (i + 1)) >> 64) as usize);
                }
                (dst, order)
            }
            Instruction::Checkpoint(_) | Instruction::Break(_) => unreachable!("not generated"),
            Instruction::MatMul { dst, ref products } => {
                let entry = |matrix: &Matrix, position: usize| {
                    let axes = [&matrix.batch[..], &matrix.rows, &matrix.columns].concat();
                    get(matrix.slot)
                        [Layout { offset: matrix.offset, axes }.address(position) as usize]
                };
                let mut result = vec![0; ty(dst).len];
                for Product { left, right } in products {
                    let (m, k, n) = (size(&left.rows), size(&left.columns), size(&right.columns));
                    for (i, p) in (0..result.len()).flat_map(|i| (0..k).map(move |p| (i, p))) {
                        let term = entry(left, i / n * k + p)
                            * entry(right, (i / n / m * k + p) * n + i % n);
                        result[i] = (result[i] + term) % (1 << 64);
                    }
                }
                (dst, result)
            }
        };
        slots[dst.0 as usize] = result;
    }
}

fn offset(evaluator: Party) -> u128 {
    let key = keys().get(PartySet::ALL.without(evaluator)).unwrap().derive(Site::GarblingOffset, 0);
    u128::from_le_bytes(*key.as_bytes()) | 1
}

fn elementwise(segment: &Segment, sweep: &Sweep, iteration: u64, slots: &mut [Values]) {
    let (len, keys) = (sweep.len, keys());
    let hash_key = keys.get(PartySet::ALL).unwrap().derive(Site::GarblingHash, 0);
    let gates = HalfGates::new(Isa::best(), hash_key.as_bytes());
    let kind = |reg| sweep.kind(reg, &segment.slots).unwrap();
    let initial = |register: &Register| match *register {
        Register::Read(slot) => slots[slot.0 as usize].clone(),
        Register::Splat(Kind::Bit, value) => vec![u128::from(value & 1); len],
        Register::Splat(_, value) => vec![value.into(); len],
        Register::Offset(evaluator) => vec![offset(evaluator); len],
        Register::Scratch(_) | Register::Write(_) => vec![],
    };
    let mut regs: Vec<Values> = sweep.registers.iter().map(initial).collect();
    for op in &sweep.ops {
        let at = |reg: Reg, i: usize| regs[reg.0 as usize][i];
        let word = |reg, i| at(reg, i) as u64;
        let words = |reg: Reg| bytemuck::cast_slice::<u128, u64>(&regs[reg.0 as usize]);
        let each = |value: &dyn Fn(usize) -> u128| (0..len).map(value).collect::<Values>();
        let results: Vec<Values> = match *op {
            MicroOp::Draw { dst, key, site } => {
                let mut words = vec![0; kind(dst).words(len)];
                Prf::new(keys.get(key).unwrap()).fill(site, iteration, 0, &mut words);
                vec![values(kind(dst), len, &words)]
            }
            MicroOp::Redraw { key, site, offset, shift, .. } => {
                let first = offset + shift.map_or(0, |slot| slots[slot.0 as usize][0] as u64);
                let mut words = vec![0; first as usize + len];
                Prf::new(keys.get(key).unwrap()).fill(site, 0, 0, &mut words);
                vec![values(Kind::Word, len, &words[first as usize..])]
            }
            MicroOp::Sample { dst, key, site, ref layout } => {
                let last = span(layout.offset, &layout.axes).1 as usize;
                let mut words = vec![0; kind(dst).words(last + 1)];
                Prf::new(keys.get(key).unwrap()).fill(site, iteration, 0, &mut words);
                vec![each(&|i| element(kind(dst), &words, layout.address(i) as usize))]
            }
            MicroOp::View { src, ref layout, shift, .. } => {
                vec![each(&|i| slots[src.0 as usize][address(layout, shift, slots, i)])]
            }
            MicroOp::Unary { op: UnaryOp::Copy, a, .. } => vec![each(&|i| at(a, i))],
            MicroOp::Unary { op, a, .. } => vec![each(&|i| scalar::unary(op, word(a, i)).into())],
            MicroOp::Binary { op: BinaryOp::Xor, a, b, .. } => vec![each(&|i| at(a, i) ^ at(b, i))],
            MicroOp::Binary { op, a, b, .. } => {
                vec![each(&|i| scalar::binary(op, word(a, i), word(b, i)).into())]
            }
            MicroOp::MulAdd { a, b, c, subtract, .. } => {
                let modulus = if kind(a) == Kind::Bit { 2 } else { 1 << 64 };
                let add = if subtract { u128::wrapping_sub } else { u128::wrapping_add };
                vec![each(&|i| add(at(c, i), at(a, i) * at(b, i)) % modulus)]
            }
            MicroOp::Select { bit, a, b, .. } => {
                vec![each(&|i| at(if at(bit, i) == 1 { a } else { b }, i))]
            }
            MicroOp::MulShift { a, b, shift, signed, round_up, .. } => {
                let scale = |i| scalar::mul_shift(word(a, i), word(b, i), shift, signed, round_up);
                vec![each(&|i| scale(i).into())]
            }
            MicroOp::Planes { src, ref planes } => {
                planes.iter().map(|plane| each(&|i| at(src, i) >> plane.0 & 1)).collect()
            }
            MicroOp::FromPlanes { ref planes, .. } => {
                vec![each(&|i| planes.iter().rfold(0, |word, &plane| word << 1 | at(plane, i)))]
            }
            MicroOp::Columns { src, width, ref columns } => {
                let cell =
                    |row: usize, column| slots[src.0 as usize][row * width + column as usize];
                columns.iter().map(|column| each(&|i| cell(i, column.0))).collect()
            }
            MicroOp::FromColumns { dst, ref columns } => {
                let row = |i| columns.iter().map(move |&column| at(column, i));
                slots[dst.0 as usize] = (0..len).flat_map(row).collect();
                vec![]
            }
            MicroOp::Garble { a, b, evaluator, site, .. } => {
                let mut out = [(); 3].map(|()| vec![0u128; len]);
                let parts = out.each_mut().map(|labels| bytemuck::cast_slice_mut(labels));
                let tweak = tweak(evaluator, site, iteration, 0);
                gates.garble(offset(evaluator), tweak, [a, b].map(words), parts);
                out.into()
            }
            MicroOp::Evaluate { table, a, b, site, .. } => {
                let (mut out, tweak) = (vec![0u128; len], tweak(Party::P0, site, iteration, 0));
                let inputs = [a, b, table[0], table[1]].map(words);
                gates.evaluate(tweak, inputs, bytemuck::cast_slice_mut(&mut out));
                vec![out]
            }
            _ => vec![],
        };
        let mut results = results.into_iter();
        op.for_each_write(|reg| regs[reg.0 as usize] = results.next().unwrap());
    }
    for (register, values) in sweep.registers.iter().zip(regs) {
        if let Register::Write(slot) = register {
            slots[slot.0 as usize] = values;
        }
    }
}
