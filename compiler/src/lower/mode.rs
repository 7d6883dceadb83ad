//! How one operation is to be built, from its block and the optimiser's choice.

use crate::ir::World;
use crate::options::Choice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mode {
    /// Of the adders: 1 is a ripple.
    pub radix: i64,
    /// Whether circuits are garbled rather than shared.
    pub garbles: bool,
    /// Whether even arithmetic is done by circuits.
    pub only_circuits: bool,
    /// Whether products may merge into wider ones.
    pub fuses: bool,
}

impl Mode {
    pub fn new(world: World, choice: Choice) -> Mode {
        let garbles = match world {
            World::Garbled => true,
            World::Bool => false,
            World::Any | World::Arith => matches!(choice, Choice::GarbledParts | Choice::Garbled),
        };
        let radix = match choice {
            Choice::Radix2 if !garbles => 2,
            Choice::Radix4 if !garbles => 4,
            _ => 1,
        };
        let only_circuits = match world {
            World::Bool | World::Garbled => true,
            World::Arith => false,
            World::Any => choice == Choice::Garbled,
        };
        Mode { radix, garbles, only_circuits, fuses: radix == 4 }
    }
}
