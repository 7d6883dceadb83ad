//! What the checker refuses, so that no input can make it hang or run out of memory or stack.
//! lang-spec/limits.md states these for users.

/// The most bytes in one source or circuit file, and in all files of a program together.
pub const MAX_FILE_BYTES: usize = 64 << 20;
/// The most bytes of source text, which takes more memory than a circuit does.
pub const MAX_SOURCE_BYTES: usize = 4 << 20;
pub const MAX_FILES: usize = 1024;
pub const MAX_FRAC_BITS: u32 = 24;
pub const MAX_INPUTS: usize = 1 << 14;
pub const MAX_CLIENTS: usize = 1 << 14;

pub const MAX_RANK: usize = 32;
pub const MAX_ELEMENTS: usize = 1 << 36;
/// A larger tensor of unequal constants is computed when the program runs.
pub const MAX_FOLDED: usize = 1 << 20;

pub const MAX_CALL_DEPTH: usize = 1024;
pub const STACK_BYTES: usize = 128 << 20;
/// How deeply tuples and closures may hold one another, and how many values in all.
pub const MAX_VALUE_DEPTH: u32 = 256;
pub const MAX_VALUE_PARTS: u32 = 1 << 16;

/// The most steps of one loop that are unrolled.
pub const MAX_UNROLLED: u64 = 1 << 20;
/// Loops inside one another take fewer steps than this in all.
pub const MAX_STEPS: u64 = 1 << 48;
pub const MAX_NODES: usize = 1 << 21;
/// A unit of work is one expression evaluated, or two words folded.
pub const MAX_WORK: u64 = 1 << 25;
