//! The bounds that valid bytecode keeps to.

/// Elements in one tensor or sweep. An element's index then fits the low 40 bits of a PRF counter or
/// a garbling tweak.
pub const MAX_ELEMENTS: usize = 1 << 36;
/// The product of the counts of nested loops, so that an iteration fits 56 bits.
pub const MAX_ITERATIONS: u64 = 1 << 56;
/// Loops within loops.
pub const MAX_LOOP_DEPTH: usize = 256;
/// The fewest elements in a tile.
pub const MIN_TILE: usize = 128;
/// The most elements in a tile.
pub const MAX_TILE: usize = 1 << 20;
/// Axes in one layout, or in one index of a matrix.
pub const MAX_AXES: usize = 64;
/// Tape items are numbered below this.
pub const MAX_ITEMS: u32 = 1 << 24;
/// PRF sites from this one up belong to the VM.
pub const FIRST_VM_SITE: u32 = 1 << 31;
