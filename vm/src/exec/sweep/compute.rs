//! The operations that touch nothing but their tile.

use tetrad_bytecode::Kind;

use super::columns;
use super::op::{Effect, Op, SweepPlan};
use super::tiles::Tiles;
use crate::exec::secrets::Secrets;
use crate::garble::tweak;
use crate::kernels::isa::Isa;
use crate::kernels::{chain, elementwise as each};

#[derive(Clone, Copy)]
pub(super) struct Computer<'a> {
    pub isa: Isa,
    pub plan: &'a SweepPlan,
    pub secrets: &'a Secrets,
    pub iteration: u64,
}

impl Computer<'_> {
    /// Does `ops` on the current tile up to the first effect, and returns that with its index.
    pub fn compute(
        self,
        ops: &[Op],
        tiles: &mut Tiles<'_>,
        staging: &mut [u64],
    ) -> Option<(usize, Effect)> {
        let Computer { isa, plan, secrets, iteration } = self;
        // Gives the body the destination's tile and the named operands' tiles.
        macro_rules! kernel {
            ($dst:ident $(, $operand:ident)* => $body:expr) => {
                tiles.write($dst, #[inline(always)] |$dst, _tiles| {
                    $(let $operand = _tiles.read($operand);)*
                    $body
                })
            };
        }
        for (index, op) in ops.iter().enumerate() {
            match *op {
                Op::Xor { dst, a, b } => kernel!(dst, a, b => match (dst, a, b) {
                    // Circuits on a batch of one are mostly this, and a call would double its cost.
                    ([dst], [a], [b]) => *dst = a ^ b,
                    (dst @ [_, _], [a0, a1], [b0, b1]) => dst.copy_from_slice(&[a0 ^ b0, a1 ^ b1]),
                    (dst, a, b) => each::xor(isa, dst, a, b),
                }),
                Op::Binary { op, dst, a, b } => {
                    kernel!(dst, a, b => each::binary(isa, op, dst, a, b))
                }
                Op::BinarySplat { op, dst, a, b } => {
                    kernel!(dst, a => each::binary_splat(isa, op, dst, a, b));
                }
                Op::SubtractFrom { dst, a, b } => {
                    kernel!(dst, b => each::subtract_from(isa, dst, a, b));
                }
                Op::Compare { op, dst, a, b } => {
                    kernel!(dst, a, b => each::compare(isa, op, dst, a, b));
                }
                Op::Unary { op, dst, a } => kernel!(dst, a => each::unary(isa, op, dst, a)),
                Op::MulAdd { dst, a, b, c, subtract } => {
                    kernel!(dst, a, b, c => each::mul_add(isa, dst, a, b, c, subtract));
                }
                Op::MulAddSplat { dst, a, b, c } => {
                    kernel!(dst, a, c => each::mul_add_splat(isa, dst, a, b, c));
                }
                Op::AndXor { dst, a, b, c } => {
                    kernel!(dst, a, b, c => each::and_xor(isa, dst, a, b, c));
                }
                Op::Select { dst, bit, a, b } => {
                    let select = match tiles.kind(dst) {
                        Kind::Bit => each::select_bits,
                        Kind::Word => each::select_words,
                        Kind::Label => each::select_labels,
                    };
                    kernel!(dst, bit, a, b => select(isa, dst, bit, a, b));
                }
                Op::MulShift { dst, a, b, scaling } => {
                    kernel!(dst, a, b => each::mul_shift(isa, dst, a, b, scaling));
                }
                Op::Shift { dst, a, scaling } => {
                    kernel!(dst, a => each::shift(isa, dst, a, scaling))
                }
                Op::Draw { dst, key, site } => {
                    let first_word = tiles.kind(dst).words(tiles.start) as u64;
                    kernel!(dst => secrets.prf(key).fill(site, iteration, first_word, dst));
                }
                Op::Redraw { dst, key, site, offset, shift } => {
                    let shift = shift.map_or(0, |view| tiles.view(view).0[0]);
                    let first_word = offset.wrapping_add(shift) % (1 << 40) + tiles.start as u64;
                    kernel!(dst => secrets.prf(key).fill(site, 0, first_word, dst));
                }
                Op::Sample { dst, key, site, ref layout } => {
                    let addresses =
                        (tiles.start..tiles.start + tiles.len).map(|i| layout.address(i) as u64);
                    let (kind, prf) = (tiles.kind(dst), secrets.prf(key));
                    kernel!(dst => prf.sample(site, iteration, kind, addresses, dst));
                }
                Op::View { dst, view } => {
                    let (kind, range) = (tiles.kind(dst), tiles.start..tiles.start + tiles.len);
                    let (walk, (src, offset)) =
                        (&plan.views[view as usize].1.walk, tiles.view(view));
                    kernel!(dst => walk.read(kind, dst, src, offset, range));
                }
                Op::Split(ref op) => columns::split(isa, tiles, op, staging),
                Op::Join(ref op) => columns::join(isa, tiles, op, staging),
                Op::Garble { out, a, b, evaluator, site } => {
                    let tweak = tweak(evaluator, site, iteration, tiles.start);
                    let (gates, offset) = (secrets.gates(), secrets.offset(evaluator));
                    tiles.write(out[0], |label, tiles| {
                        tiles.write(out[1], |first, tiles| {
                            tiles.write(out[2], |second, tiles| {
                                let inputs = [tiles.read(a), tiles.read(b)];
                                gates.garble(offset, tweak, inputs, [label, first, second]);
                            });
                        });
                    });
                }
                Op::Evaluate { dst, inputs: [a, b, c, d], evaluator, site } => {
                    let tweak = tweak(evaluator, site, iteration, tiles.start);
                    kernel!(dst, a, b, c, d => secrets.gates().evaluate(tweak, [a, b, c, d], dst));
                }
                Op::Keep { src, donor, spare } => {
                    let dst = if tiles.owns(donor) { donor } else { spare };
                    kernel!(dst, src => dst.copy_from_slice(src));
                }
                Op::Chain(chain) => {
                    let [first, len] =
                        [tiles.start, tiles.len].map(|count| chain.kind.words(count));
                    let stream =
                        |&(key, site): &_| secrets.prf(key).stream(site, iteration, first as u64);
                    let streams = chain.draws(&plan.chains).iter().map(stream);
                    let operands = tiles.operands(chain.operands(&plan.chains));
                    chain::run(isa, chain.steps(&plan.chains), len, operands, streams);
                }
                Op::Effect(effect) => return Some((index, effect)),
            }
        }
        None
    }
}
