//! Which registers each operation reads and writes.

use crate::{MicroOp, Reg};

impl MicroOp {
    /// Visits the registers that this reads.
    #[inline]
    pub fn for_each_read(&self, mut visit: impl FnMut(Reg)) {
        use MicroOp::*;
        match *self {
            Draw { .. }
            | Redraw { .. }
            | Sample { .. }
            | View { .. }
            | Columns { .. }
            | Receive { .. }
            | Get { .. } => {}
            Unary { a: src, .. }
            | Planes { src, .. }
            | Send { src, .. }
            | Digest { src, .. }
            | Combine { src, .. }
            | Put { src, .. } => visit(src),
            Binary { a, b, .. } | MulShift { a, b, .. } | Garble { a, b, .. } => {
                [a, b].into_iter().for_each(visit);
            }
            MulAdd { a, b, c, .. } | Select { a, b, bit: c, .. } => {
                [a, b, c].into_iter().for_each(visit);
            }
            FromPlanes { planes: ref all, .. } | FromColumns { columns: ref all, .. } => {
                all.iter().copied().for_each(visit);
            }
            Evaluate { table: [c, d], a, b, .. } => [a, b, c, d].into_iter().for_each(visit),
        }
    }

    /// Visits the registers that this writes.
    #[inline]
    pub fn for_each_write(&self, mut visit: impl FnMut(Reg)) {
        use MicroOp::*;
        match *self {
            FromColumns { .. } | Send { .. } | Digest { .. } | Combine { .. } | Put { .. } => {}
            Draw { dst, .. }
            | Redraw { dst, .. }
            | Sample { dst, .. }
            | View { dst, .. }
            | Unary { dst, .. }
            | Binary { dst, .. }
            | MulAdd { dst, .. }
            | Select { dst, .. }
            | MulShift { dst, .. }
            | FromPlanes { dst, .. }
            | Receive { dst, .. }
            | Get { dst, .. }
            | Evaluate { dst, .. } => visit(dst),
            Planes { planes: ref all, .. } | Columns { columns: ref all, .. } => {
                all.iter().for_each(|&(_, reg)| visit(reg));
            }
            Garble { dst, table: [a, b], .. } => [dst, a, b].into_iter().for_each(visit),
        }
    }
}
