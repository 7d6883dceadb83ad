//! Strided addressing: one form for slices, transposes, broadcasts, reversals and windows.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Axis {
    pub size: usize,
    pub stride: i64,
}

/// Position `(i, j, ..)`, counted in row-major order, addresses element
/// `offset + i * axes[0].stride + j * axes[1].stride + ..` of a flat tensor.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Layout {
    pub offset: i64,
    pub axes: Vec<Axis>,
}

impl Layout {
    /// Every element of a tensor of this shape, in order.
    pub fn row_major(shape: &[usize]) -> Layout {
        let mut axes: Vec<Axis> = shape.iter().map(|&size| Axis { size, stride: 1 }).collect();
        for i in (1..axes.len()).rev() {
            axes[i - 1].stride = axes[i].stride * axes[i].size as i64;
        }
        Layout { offset: 0, axes }
    }

    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.size).collect()
    }

    pub fn elements(&self) -> usize {
        self.axes.iter().map(|axis| axis.size).product()
    }

    /// The same addresses with the fewest axes.
    pub fn merged(&self) -> Layout {
        let mut axes: Vec<Axis> = Vec::with_capacity(self.axes.len());
        for &axis in self.axes.iter().filter(|axis| axis.size != 1) {
            match axes.last_mut() {
                Some(outer) if outer.stride == axis.stride * axis.size as i64 => {
                    *outer = Axis { size: outer.size * axis.size, stride: axis.stride };
                }
                _ => axes.push(axis),
            }
        }
        Layout { offset: self.offset, axes }
    }

    /// Whether this reads a tensor of `elements` elements whole and in order.
    pub fn is_identity(&self, elements: usize) -> bool {
        self.offset == 0
            && self.elements() == elements
            && matches!(self.merged().axes[..], [] | [Axis { stride: 1, .. }])
    }

    /// The address of the element at a row-major position.
    pub fn address(&self, mut position: usize) -> i64 {
        let mut address = self.offset;
        for axis in self.axes.iter().rev() {
            address += (position % axis.size) as i64 * axis.stride;
            position /= axis.size;
        }
        address
    }
}

/// The lowest and the highest address that `axes` reach from `offset`, saturating.
/// An empty axis counts as having one element.
pub fn span<'a>(offset: i64, axes: impl IntoIterator<Item = &'a Axis>) -> (i64, i64) {
    axes.into_iter().fold((offset, offset), |(low, high), axis| {
        let steps = i64::try_from(axis.size.saturating_sub(1)).unwrap_or(i64::MAX);
        let reach = axis.stride.saturating_mul(steps);
        (low.saturating_add(reach.min(0)), high.saturating_add(reach.max(0)))
    })
}
