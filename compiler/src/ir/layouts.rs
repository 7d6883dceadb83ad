//! Arithmetic on layouts: composing two, bounding one, and walking its addresses.

use tetrad_bytecode::{Axis, Layout};

/// One layout that reads what `outer` reads from the tensor that `inner` reads. It has the sizes of
/// `outer`, so there is none if an axis of `outer` runs across axes of `inner`.
pub(crate) fn compose(outer: &Layout, inner: &Layout) -> Option<Layout> {
    compose_merged(outer, &inner.merged())
}

/// Like [`compose`], but an axis of `outer` may come back as several consecutive axes. The
/// addresses and their order are the same.
pub(crate) fn compose_split(outer: &Layout, inner: &Layout) -> Option<Layout> {
    let inner = inner.merged();
    let mut axes = Vec::with_capacity(outer.axes.len());
    for &(mut axis) in outer.axes.iter().rev() {
        let mut period = 1;
        for digit in inner.axes.iter().rev() {
            period *= digit.size;
            let step = axis.stride.unsigned_abs() as usize;
            if step == 0 || step >= period || !period.is_multiple_of(step) {
                continue;
            }
            let run = period / step;
            if axis.size > run && axis.size.is_multiple_of(run) {
                axes.push(Axis { size: run, stride: axis.stride });
                axis = Axis { size: axis.size / run, stride: axis.stride * run as i64 };
            }
        }
        axes.push(axis);
    }
    axes.reverse();
    compose_merged(&Layout { offset: outer.offset, axes }, &inner)
}

/// Writes each position as digits, one for each axis of `inner`. If no digit ever carries into the
/// next, the address is linear in the position.
fn compose_merged(outer: &Layout, inner: &Layout) -> Option<Layout> {
    let axes = outer.axes.iter().map(|axis| Axis { size: axis.size, stride: 0 }).collect();
    let mut composed = Layout { offset: inner.offset, axes };
    let (lowest, highest) = bounds(outer);
    if lowest < 0 || highest >= inner.elements() as i128 {
        return None;
    }
    let mut weight = 1;
    for digit in inner.axes.iter().rev() {
        let radix = digit.size as i64;
        let first = outer.offset / weight % radix;
        let (mut low, mut high) = (first, first);
        composed.offset += first * digit.stride;
        for (axis, result) in outer.axes.iter().zip(&mut composed.axes) {
            let step = if axis.size == 1 { 0 } else { axis.stride / weight % radix };
            let reach = step * (axis.size as i64 - 1);
            low += reach.min(0);
            high += reach.max(0);
            result.stride += step * digit.stride;
        }
        if low < 0 || high >= radix {
            return None;
        }
        weight *= radix;
    }
    Some(composed)
}

/// The lowest and the highest address.
pub(crate) fn bounds(layout: &Layout) -> (i128, i128) {
    let offset = i128::from(layout.offset);
    layout.axes.iter().fold((offset, offset), |(low, high), axis| {
        let reach = i128::from(axis.stride) * (axis.size as i128 - 1);
        (low + reach.min(0), high + reach.max(0))
    })
}

/// Whether the strides alone show that no address comes twice.
pub(crate) fn is_injective(layout: &Layout) -> bool {
    let mut axes: Vec<&Axis> = layout.axes.iter().filter(|axis| axis.size > 1).collect();
    axes.sort_by_key(|axis| axis.stride.unsigned_abs());
    let mut reach = 0;
    axes.iter().all(|axis| {
        let stride = u128::from(axis.stride.unsigned_abs());
        let clears = stride > reach;
        reach += stride * (axis.size as u128 - 1);
        clears
    })
}

/// Calls `visit` with the address of each position in `positions`, in order.
pub(crate) fn for_each_address(
    layout: &Layout,
    positions: std::ops::Range<usize>,
    mut visit: impl FnMut(i64),
) {
    let last = layout.axes.last().copied().unwrap_or(Axis { size: 1, stride: 0 });
    let mut position = positions.start;
    while position < positions.end {
        let run = (last.size - position % last.size).min(positions.end - position);
        let first = layout.address(position);
        (0..run as i64).for_each(|step| visit(first + step * last.stride));
        position += run;
    }
}

#[cfg(test)]
mod tests {
    use rand_chacha::ChaCha8Rng;
    use rand_chacha::rand_core::{Rng, SeedableRng};

    use super::*;

    fn layout(offset: i64, axes: &[(usize, i64)]) -> Layout {
        Layout { offset, axes: axes.iter().map(|&(size, stride)| Axis { size, stride }).collect() }
    }

    fn addresses(layout: &Layout) -> Vec<i64> {
        let mut all = Vec::new();
        for_each_address(layout, 0..layout.elements(), |address| all.push(address));
        all
    }

    #[test]
    fn a_slice_of_a_transpose_is_one_layout() {
        let transposed = layout(0, &[(4, 1), (3, 4)]);
        assert_eq!(compose(&layout(6, &[(3, 1)]), &transposed), Some(layout(2, &[(3, 4)])));
    }

    #[test]
    fn flattening_a_transpose_needs_a_split() {
        let (flat, transposed) = (layout(0, &[(12, 1)]), layout(0, &[(4, 1), (3, 4)]));
        assert_eq!(compose(&flat, &transposed), None);
        assert_eq!(compose_split(&flat, &transposed), Some(transposed));
    }

    #[test]
    fn compositions_address_the_same_elements() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut random = || {
            let mut below = |n: u32| i64::from(rng.next_u32() % n);
            let axes: Vec<_> =
                (0..below(4)).map(|_| (1 + below(6) as usize, below(13) - 4)).collect();
            layout(below(8), &axes)
        };
        let mut composed = 0;
        for _ in 0..20_000 {
            let (outer, inner) = (random(), random());
            for result in [compose(&outer, &inner), compose_split(&outer, &inner)].iter().flatten()
            {
                let expected: Vec<i64> =
                    addresses(&outer).iter().map(|&at| inner.address(at as usize)).collect();
                assert_eq!(addresses(result), expected, "{outer:?} of {inner:?}");
                composed += 1;
            }
            let mut distinct = addresses(&outer);
            distinct.sort_unstable();
            distinct.dedup();
            assert!(!is_injective(&outer) || distinct.len() == outer.elements());
        }
        assert!(composed > 4000);
    }
}
