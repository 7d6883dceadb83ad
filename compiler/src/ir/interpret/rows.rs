//! Moving rows by positions, and making such positions.

use super::tensor::Tensor;

pub(super) fn permutation(len: usize, mut random: impl FnMut() -> i64) -> Tensor {
    let mut order: Vec<i64> = (0..len as i64).collect();
    order.sort_by_cached_key(|_| random());
    order.into()
}

/// The start of the row at this position, if a tensor of `len` elements has it.
fn start(position: i64, row: usize, len: usize) -> Option<usize> {
    usize::try_from(position).ok().filter(|&at| at < len / row).map(|at| at * row)
}

pub(super) fn take(x: &Tensor, positions: &Tensor, row: usize) -> Tensor {
    let source = |at: usize| Some(start(positions.words[at / row], row, x.words.len())? + at % row);
    let words = (0..positions.words.len() * row).map(|at| source(at).map_or(0, |it| x.words[it]));
    Tensor::from(words.collect::<Vec<_>>()).inherit(&[x, positions], |at| {
        positions.mark(at / row).or(source(at).and_then(|it| x.mark(it)))
    })
}

pub(super) fn scatter(x: &Tensor, positions: &Tensor, len: usize) -> Tensor {
    let (mut sums, row) = (Tensor::from(vec![0; len]), x.words.len() / positions.words.len());
    for (at, &term) in x.words.iter().enumerate() {
        if let Some(target) = start(positions.words[at / row], row, len).map(|it| it + at % row) {
            sums.words[target] = sums.words[target].wrapping_add(term);
            sums.set_mark(target, sums.mark(target).or(x.mark(at)));
        }
    }
    let misplaced = positions.first_mark(0..positions.words.len());
    sums.inherit(&[positions], |_| misplaced)
}

pub(super) fn scan(x: &Tensor, row: usize) -> Tensor {
    let mut sums = x.clone();
    for at in row..x.words.len() {
        sums.words[at] = sums.words[at].wrapping_add(sums.words[at - row]);
        sums.set_mark(at, sums.mark(at - row).or(x.mark(at)));
    }
    sums
}

pub(super) fn order(keys: &Tensor) -> Tensor {
    let mut order: Vec<i64> = (0..keys.words.len() as i64).collect();
    order.sort_by_key(|&at| keys.words[at as usize]);
    let spoiled = keys.first_mark(0..keys.words.len());
    Tensor::from(order).inherit(&[keys], |_| spoiled)
}
