//! The operations. Elementwise arguments have the result's shape: a broadcast is an explicit view.
//! A result is secret exactly if an argument is, except for `Input`, `Reveal`, `Carry` and the
//! fresh ones.

use std::sync::Arc;

use tetrad_bytecode::Layout;

/// Elements as words: an `int` or encoded `fix` in two's complement, 0 or 1, or an `f64`'s bits.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Data {
    Splat(u64),
    Full(Arc<[u64]>),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const(Data),
    /// At top level, and once at most for each of the program's inputs. It may hold any words,
    /// whatever range the input declares: a `Confine` or an `Assume` follows for that.
    Input(u32),
    /// A uniform secret `int` or `bit`, fresh each time that it runs.
    Random,

    /// `(a, b)`.
    Binary(BinaryOp),
    /// `(condition, then, otherwise)`.
    Select,
    /// `(x)` to the result's element type, by value. A `fix` or real becomes an `int` by rounding
    /// down, and a real becomes a `fix` by rounding to nearest. A `bit` becomes an `int` or `fix`.
    /// A public `int` or `fix` may become a real. Nothing becomes a `bit`.
    Cast,
    /// `(x)`: the same word as the other of `int` and `fix`.
    Reinterpret,
    /// `(x)`: an `int` below 2^62 in size over `2^shift`, rounded to either neighbour without bias.
    /// The shift is 1 to 62. With a `fix` result it ends a product, so it may be a free truncation.
    Truncate(u32),
    /// `(x)`: an `int` or `fix` with a new last axis of its 64 bits, lowest first.
    Bits,
    /// `(bits)`: an `int` from a last axis of up to 64 bits, with zeros above.
    FromBits,
    /// `(a, b)`: `[batch, rows, inner]` times `[batch, inner, columns]`. Element types are those of
    /// `Mul` without reals, and each sum of `fix` products is rounded once.
    MatMul,
    /// `(x)`: removes an axis by adding along it. Bits XOR.
    Sum(usize),
    /// `(inputs..)`: one of the program's circuits on tensors with equal leading axes. The result
    /// has all output wires on its last axis.
    Circuit(u32),

    /// `(x)` or `(x, shift)`: the elements of flat `x` that the layout addresses, moved by a public
    /// scalar `int`. The layout's sizes are the result's shape. Addresses are in range.
    View(Layout),
    /// `(x, new)` or `(x, new, shift)`: `x` with the addressed elements replaced. The layout's
    /// sizes are the shape of `new`.
    Update(Layout),
    /// `(parts..)` joined along an axis.
    Concat(usize),
    /// `(x, indices)`: elements of flat `x`, by public `int` indices in range, in their shape.
    Gather,

    /// `(x, condition)`: `x`. In the clear, an element whose condition fails is a fault with this
    /// message, if it reaches an output. A secure run drops the condition.
    Require(Arc<str>),
    /// `(x)`: `x`, promised to lie within these inclusive encoded bounds. Checked in the clear.
    Assume(i64, i64),
    /// `(x)`: an `int` or `fix`, forced into these inclusive encoded bounds. With `2^j` the greatest
    /// power of two in their count of words, `x - low` keeps its `j` low bits, and bit `j` too
    /// unless that takes it past `high`. So an element inside is unchanged.
    Confine(i64, i64),

    /// Opens a loop of this many steps, at least one. Its value counts 0, 1, ...
    Loop(u64),
    /// `(initial)`, right after `Loop`: a variable at the start of each step. It is secret if its
    /// initial or its next value is.
    Carry,
    /// `(carry, value)`, right before `End`, once for each `Carry` and in their order: the variable
    /// at the end of a step, with the type of its `Carry`. Only these are visible after the loop,
    /// and only there.
    Next,
    /// `()` or `(stop)`: closes the innermost loop. Its value is never used. A step in which the
    /// public scalar bit `stop` is set is the last.
    End,
    /// `(x)`: `x`, public from here on. With the words that tell users what it is, it is the
    /// program's own. Without, it is the library's, and tells nothing: it may go if nothing uses it.
    Reveal(Option<Arc<str>>),
    /// A uniform secret order of the positions of an `int` vector. Only `Take` uses it.
    Permutation,
    /// `(x, positions)`: rows of `x` along its first axis, by an `int` vector that is public or a
    /// `Permutation`. A position out of range gives zeros.
    Take,
    /// `(x, positions)`: `int` zeros, with each row of `x` added at its public position along the
    /// first axis. A position out of range adds nothing.
    Scatter,
    /// `(x)`: the running sums of an `int` along its first axis.
    Scan,
    /// `(keys)`: the positions that sort a public `int` vector. Equal keys keep their order.
    Order,
    /// `(x)`: an `int`, held from here on as the bits that its range needs and as nothing else.
    Wires,
    /// `(a.., b..)`: whether one list of `int`s comes before another, by the first pair that differs.
    Precedes,
    /// `(ways..)`: any one of some tensors, all equal, with about what it takes to get each.
    Cheapest(Arc<[Estimate]>),
}

/// The library's rough cost of one way to compute something.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Estimate {
    /// With the fewest gates.
    pub bytes: u64,
    /// Comparisons, or the like, that follow one another.
    pub depth: u64,
    pub checkpoints: u64,
}

/// What a pass may do with an operation.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Nature {
    Pure,
    Fresh,
    Effect,
    ControlFlow,
}

impl Op {
    /// A new operation must be placed here before anything compiles. Never add a wildcard arm: a
    /// random operation that passed for pure would be merged or hoisted, and so leak.
    #[deny(clippy::wildcard_enum_match_arm)]
    fn nature(&self) -> Nature {
        match self {
            Op::Random | Op::Permutation => Nature::Fresh,
            Op::Input(_) | Op::Reveal(_) => Nature::Effect,
            Op::Loop(_) | Op::Carry | Op::Next | Op::End => Nature::ControlFlow,
            Op::Const(_)
            | Op::Binary(_)
            | Op::Select
            | Op::Cast
            | Op::Reinterpret
            | Op::Truncate(_)
            | Op::Bits
            | Op::FromBits
            | Op::MatMul
            | Op::Sum(_)
            | Op::Circuit(_)
            | Op::View(_)
            | Op::Update(_)
            | Op::Concat(_)
            | Op::Gather
            | Op::Require(_)
            | Op::Assume(..)
            | Op::Take
            | Op::Scatter
            | Op::Scan
            | Op::Order
            | Op::Wires
            | Op::Precedes
            | Op::Cheapest(_)
            | Op::Confine(..) => Nature::Pure,
        }
    }

    /// Whether its arguments fix its result, up to rounding. Only such an operation may be folded,
    /// merged with its like, moved out of a loop or computed twice.
    pub fn is_pure(&self) -> bool {
        self.nature() == Nature::Pure
    }

    /// Whether it draws anew each time, even on the same arguments.
    pub fn is_fresh(&self) -> bool {
        self.nature() == Nature::Fresh
    }

    /// Whether it takes from or gives to a party, and so runs whole, and only where it is written.
    pub fn has_effect(&self) -> bool {
        self.nature() == Nature::Effect
    }

    /// Whether it is part of a loop's frame.
    pub fn is_control_flow(&self) -> bool {
        self.nature() == Nature::ControlFlow
    }
}

/// Both arguments have one element type, unless said otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum BinaryOp {
    Add,
    Sub,
    /// Also `(fix, int)`, which is exact, and `(fix, real)`. A product of a `fix` with a `fix` or a
    /// real is rounded to either neighbour.
    Mul,
    /// Rounds an `int` towards zero, and gives 0 for a zero divisor.
    Div,
    /// `int` only. Has the sign of the dividend, which a zero divisor leaves unchanged.
    Rem,
    /// `int` only, by an amount modulo 64.
    Shl,
    /// `int` only, arithmetic, by an amount modulo 64.
    Shr,
    /// `int` or `bit`.
    And,
    /// `int` or `bit`.
    Xor,
    /// Gives a `bit`. Not for bits.
    Less,
    /// Gives a `bit`. Not for bits.
    Equal,
}
