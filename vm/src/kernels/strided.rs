//! Reads and writes through strides.

use std::ops::Range;

use tetrad_bytecode::{Axis, Kind, Layout, span};

use super::bits;

/// Innermost axes are listed in a table while they have at most this many elements together.
const TABLE_ELEMENTS: usize = 256;
/// A shorter row does not repay the start of a loop.
const SHORT_ROW: usize = 8;

/// The addresses of some axes, arranged as blocks of rows and columns.
pub(crate) struct Walk {
    /// Each axis above the rows, with the number of elements under one of its steps.
    outer: Vec<(Axis, usize)>,
    rows: Axis,
    columns: Columns,
    len: usize,
    span: (i64, i64),
}

enum Columns {
    Strided(Axis),
    Listed(Vec<i64>),
}

/// Equal parts of consecutive rows.
struct Block {
    /// How many elements of the walked range came before.
    done: usize,
    /// Of column 0 in the first row.
    address: i64,
    rows: usize,
    columns: Range<usize>,
}

impl Walk {
    /// For validated axes.
    pub fn new(axes: &[Axis]) -> Walk {
        const SINGLE: Axis = Axis { size: 1, stride: 1 };
        let mut axes = Layout { offset: 0, axes: axes.to_vec() }.merged().axes;
        let size = |axes: &[Axis]| axes.iter().map(|axis| axis.size).product::<usize>();
        let (len, span) = (size(&axes), span(0, &axes));
        let first_listed = (0..axes.len()).find(|&i| size(&axes[i..]) <= TABLE_ELEMENTS);
        let columns = match (first_listed, &axes[..]) {
            (Some(first), [_, .., rows, last]) if len > 0 && rows.size * last.size <= 64 => {
                let listed = Layout { offset: 0, axes: axes.split_off(first) };
                Columns::Listed((0..listed.elements()).map(|i| listed.address(i)).collect())
            }
            _ => Columns::Strided(axes.pop().unwrap_or(SINGLE)),
        };
        let rows = axes.pop().unwrap_or(SINGLE);
        let under = |i: usize| size(&axes[i + 1..]) * rows.size * columns.len();
        let outer = axes.iter().enumerate().map(|(i, &axis)| (axis, under(i))).collect();
        Walk { outer, rows, columns, len, span }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_contiguous(&self) -> bool {
        self.outer.is_empty()
            && self.rows.size == 1
            && matches!(self.columns, Columns::Strided(Axis { stride: 1, .. }))
    }

    /// The lowest and highest address, from offset 0.
    pub fn span(&self) -> (i64, i64) {
        self.span
    }

    /// Whether every address from `offset` lies in a tensor of `len` elements.
    pub fn fits(&self, offset: i64, len: usize) -> bool {
        offset.saturating_add(self.span.0) >= 0 && offset.saturating_add(self.span.1) < len as i64
    }

    /// Replaces `out` by the addresses of the positions in `range`.
    pub fn list(&self, offset: i64, range: Range<usize>, out: &mut Vec<i64>) {
        out.clear();
        self.blocks(offset, range, |block| {
            for (_, start) in self.rows_of(&block) {
                out.extend(block.columns.clone().map(|j| start + self.columns.offset(j)));
            }
        });
    }

    /// Fills `dst` with the elements of `src` that the positions in `range` address.
    pub fn read(&self, kind: Kind, dst: &mut [u64], src: &[u64], offset: i64, range: Range<usize>) {
        self.blocks(offset, range, |block| match kind {
            Kind::Bit => self.read_bits(dst, src, block),
            Kind::Word => self.read_block(dst, src, block),
            Kind::Label => {
                self.read_block::<[u64; 2]>(dst.as_chunks_mut().0, src.as_chunks().0, block)
            }
        });
    }

    /// Writes the elements of `src` in `range`, in order, to their addresses in `dst`.
    pub fn write(
        &self,
        kind: Kind,
        dst: &mut [u64],
        src: &[u64],
        offset: i64,
        range: Range<usize>,
    ) {
        let first = range.start;
        self.blocks(offset, range, |block| {
            let block = Block { done: first + block.done, ..block };
            match kind {
                Kind::Bit => self.write_bits(dst, src, block),
                Kind::Word => self.write_block(dst, src, block),
                Kind::Label => {
                    self.write_block::<[u64; 2]>(dst.as_chunks_mut().0, src.as_chunks().0, block);
                }
            }
        });
    }

    fn blocks(&self, offset: i64, range: Range<usize>, mut visit: impl FnMut(Block)) {
        assert!(range.end <= self.len);
        if range.is_empty() {
            return;
        }
        let mut done = 0;
        self.descend(0, offset, range, &mut |address, rows, columns: Range<usize>| {
            let count = rows * columns.len();
            visit(Block { done, address, rows, columns });
            done += count;
        });
    }

    fn descend(
        &self,
        depth: usize,
        address: i64,
        range: Range<usize>,
        visit: &mut impl FnMut(i64, usize, Range<usize>),
    ) {
        if let Some(&(axis, under)) = self.outer.get(depth) {
            for step in range.start / under..range.end.div_ceil(under) {
                let first = step * under;
                let inside = range.start.saturating_sub(first)..(range.end - first).min(under);
                self.descend(depth + 1, address + step as i64 * axis.stride, inside, visit);
            }
            return;
        }
        let width = self.columns.len();
        if range.len() == self.rows.size * width {
            return visit(address, self.rows.size, 0..width);
        }
        let row_address = |row: usize| address + row as i64 * self.rows.stride;
        let (mut row, column) = (range.start / width, range.start % width);
        let (end_row, end_column) = (range.end / width, range.end % width);
        if row == end_row {
            return visit(row_address(row), 1, column..end_column);
        }
        if column > 0 {
            visit(row_address(row), 1, column..width);
            row += 1;
        }
        if row < end_row {
            visit(row_address(row), end_row - row, 0..width);
        }
        if end_column > 0 {
            visit(row_address(end_row), 1, 0..end_column);
        }
    }

    /// For each row, the elements before it and the address of its column 0.
    #[inline]
    fn rows_of(&self, block: &Block) -> impl Iterator<Item = (usize, i64)> + use<> {
        let (done, address, width) = (block.done, block.address, block.columns.len());
        let stride = self.rows.stride;
        (0..block.rows).map(move |row| (done + row * width, address + row as i64 * stride))
    }

    fn read_block<T: Copy>(&self, dst: &mut [T], src: &[T], block: Block) {
        let (first, width) = (block.columns.start as i64, block.columns.len());
        let stride = match &self.columns {
            Columns::Strided(axis) => axis.stride,
            Columns::Listed(table) => {
                for (done, start) in self.rows_of(&block) {
                    for (out, offset) in dst[done..].iter_mut().zip(&table[block.columns.clone()]) {
                        *out = src[(start + offset) as usize];
                    }
                }
                return;
            }
        };
        let transposes = stride.abs() >= 8 && self.rows.stride.abs() <= 1;
        if block.rows >= 4 && (width < SHORT_ROW || transposes) {
            // Going down the columns reads whole cache lines, and makes the inner loop the longer.
            let band_rows = if width < SHORT_ROW { 128 } else { 8 };
            let bands = dst[block.done..][..block.rows * width].chunks_mut(band_rows * width);
            for (band, (_, start)) in bands.zip(self.rows_of(&block).step_by(band_rows)) {
                let rows = band.len() / width;
                for j in 0..width {
                    let top = start + (first + j as i64) * stride;
                    for i in 0..rows {
                        band[i * width + j] = src[(top + i as i64 * self.rows.stride) as usize];
                    }
                }
            }
            return;
        }
        for (done, start) in self.rows_of(&block) {
            let (row, start) = (&mut dst[done..][..width], start + first * stride);
            match stride {
                0 => row.fill(src[start as usize]),
                1 => row.copy_from_slice(&src[start as usize..][..width]),
                // Pooling. A constant stride lets the loop use vectors.
                2 => {
                    let (pairs, last) = src[start as usize..][..2 * width - 1].as_chunks::<2>();
                    row.iter_mut().zip(pairs).for_each(|(out, pair)| *out = pair[0]);
                    row[width - 1] = last[0];
                }
                _ => (0..).zip(row).for_each(|(j, out)| *out = src[(start + j * stride) as usize]),
            }
        }
    }

    fn write_block<T: Copy>(&self, dst: &mut [T], src: &[T], block: Block) {
        let (first, width) = (block.columns.start, block.columns.len());
        for (done, start) in self.rows_of(&block) {
            let (row, next) = (&src[done..][..width], start + self.columns.offset(first));
            match self.columns.stride() {
                Some(1) if width >= SHORT_ROW => dst[next as usize..][..width].copy_from_slice(row),
                Some(stride @ 1..) => {
                    let span = &mut dst[next as usize..][..(width - 1) * stride as usize + 1];
                    span.iter_mut()
                        .step_by(stride as usize)
                        .zip(row)
                        .for_each(|(out, it)| *out = *it);
                }
                _ => {
                    for (j, &element) in (first..).zip(row) {
                        dst[(start + self.columns.offset(j)) as usize] = element;
                    }
                }
            }
        }
    }

    fn read_bits(&self, dst: &mut [u64], src: &[u64], block: Block) {
        let (first, width) = (block.columns.start, block.columns.len());
        for (done, start) in self.rows_of(&block) {
            let address = |j: usize| (start + self.columns.offset(first + j)) as usize;
            match self.columns.stride() {
                Some(0) => {
                    let repeated = bits::bit(src, start as usize).wrapping_neg();
                    if done == 0 && block.rows == 1 {
                        // One bit for a whole batch, such as a key's.
                        return dst[..width.div_ceil(64)].fill(repeated);
                    }
                    bits::write_with(dst, done, width, |_, _| repeated);
                }
                Some(1) => {
                    let start = start as usize + first;
                    bits::write_with(dst, done, width, |j, _| bits::read(src, start + j));
                }
                _ => bits::write_with(dst, done, width, |j, count| {
                    (0..count).fold(0, |word, i| word | bits::bit(src, address(j + i)) << i)
                }),
            }
        }
    }

    fn write_bits(&self, dst: &mut [u64], src: &[u64], block: Block) {
        let (first, width) = (block.columns.start, block.columns.len());
        for (done, start) in self.rows_of(&block) {
            if self.columns.stride() == Some(1) {
                let start = start as usize + first;
                bits::write_with(dst, start, width, |j, _| bits::read(src, done + j));
            } else {
                for j in 0..width {
                    let address = (start + self.columns.offset(first + j)) as usize;
                    bits::write(dst, address, 1, bits::bit(src, done + j));
                }
            }
        }
    }
}

impl Columns {
    #[inline]
    fn len(&self) -> usize {
        match self {
            Columns::Strided(axis) => axis.size,
            Columns::Listed(table) => table.len(),
        }
    }

    #[inline]
    fn stride(&self) -> Option<i64> {
        match self {
            Columns::Strided(axis) => Some(axis.stride),
            Columns::Listed(_) => None,
        }
    }

    #[inline(always)]
    fn offset(&self, column: usize) -> i64 {
        match self {
            Columns::Strided(axis) => column as i64 * axis.stride,
            Columns::Listed(table) => table[column],
        }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::kernels::{element, sample, seeded};

    pub fn axis(size: impl Strategy<Value = usize>) -> impl Strategy<Value = Axis> {
        let stride = prop_oneof![Just(1i64), Just(0), -3..4i64, -90..90i64];
        (size, stride).prop_map(|(size, stride)| Axis { size, stride })
    }

    proptest! {
        #![proptest_config(seeded(400))]
        #[test]
        fn follows_the_layout(
            axes in prop::collection::vec(axis(prop_oneof![4 => 1..6usize, 1 => 6..150usize]), 0..5),
            from in 0.0..0.6f64, to in 0.6..1.3f64, seed: u64,
        ) {
            let (low, high) = span(0, &axes);
            let (layout, len) = (Layout { offset: -low, axes }, (high - low + 1) as usize);
            let (walk, count) = (Walk::new(&layout.axes), layout.elements());
            prop_assume!(count < 20_000);
            prop_assert!(walk.fits(-low, len) && !walk.fits(-low - 1, len));
            prop_assert!(!walk.fits(-low, len - 1));
            let range = (from * count as f64) as usize..count.min((to * count as f64) as usize);
            let addresses: Vec<i64> = range.clone().map(|i| layout.address(i)).collect();
            let mut listed = vec![7];
            walk.list(layout.offset, range.clone(), &mut listed);
            prop_assert_eq!(&listed, &addresses);

            for kind in [Kind::Bit, Kind::Word, Kind::Label] {
                let mut tensor = sample(seed, kind.words(len));
                let mut view = sample(!seed, kind.words(range.len()));
                walk.read(kind, &mut view, &tensor, layout.offset, range.clone());
                for (i, &at) in addresses.iter().enumerate() {
                    prop_assert_eq!(element(kind, &view, i), element(kind, &tensor, at as usize));
                }

                let src = sample(seed ^ 1, kind.words(count));
                let mut expected: Vec<_> = (0..len).map(|i| element(kind, &tensor, i)).collect();
                for (i, &at) in range.clone().zip(&addresses) {
                    expected[at as usize] = element(kind, &src, i);
                }
                walk.write(kind, &mut tensor, &src, layout.offset, range.clone());
                prop_assert!((0..len).all(|i| element(kind, &tensor, i) == expected[i]));
            }
        }
    }
}
