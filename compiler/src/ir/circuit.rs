//! Boolean circuits loaded from files.

/// Wires are numbered in order of definition: first the inputs' bits, then one for each gate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Circuit {
    pub name: String,
    /// The width of each input.
    pub inputs: Vec<usize>,
    pub gates: Vec<Gate>,
    /// The wires of all outputs, one output after another.
    pub outputs: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Gate {
    Xor(u32, u32),
    And(u32, u32),
    Not(u32),
    Const(bool),
}
