//! The ways in which a page packs its values. `None` means that it is damaged.

use super::schema::Physical;
use super::thrift::{size, zigzag};

const PLAIN: i64 = 0;
pub const RUNS: i64 = 3;
const DELTAS: i64 = 5;
const DELTA_LENGTHS: i64 = 6;
const SHARED_PREFIXES: i64 = 7;
const SPLIT_STREAMS: i64 = 9;

/// Hands `count` values to `visit`, each as its plain bytes.
pub fn values(
    encoding: i64,
    physical: Physical,
    mut data: &[u8],
    count: usize,
    visit: &mut dyn FnMut(&[u8]) -> Option<()>,
) -> Option<()> {
    let data = &mut data;
    match (encoding, physical, physical.width()) {
        (PLAIN, Physical::Boolean, _) => {
            (0..count).try_for_each(|at| visit(&[bits(data, at, 1)? as u8]))
        }
        (RUNS, Physical::Boolean, _) => {
            runs(with_length(data)?, 1, count)?.into_iter().try_for_each(|it| visit(&[it as u8]))
        }
        (PLAIN, _, Some(width)) => (0..count).try_for_each(|_| visit(data.split_off(..width)?)),
        (PLAIN, _, None) => (0..count).try_for_each(|_| visit(with_length(data)?)),
        (DELTAS, Physical::Int32 | Physical::Int64, Some(width)) => {
            deltas(data, count)?.into_iter().try_for_each(|it| visit(&it.to_le_bytes()[..width]))
        }
        (DELTA_LENGTHS | SHARED_PREFIXES, Physical::Bytes | Physical::Fixed(_), _) => {
            let prefixes =
                if encoding == SHARED_PREFIXES { deltas(data, count)? } else { Vec::new() };
            let mut value = Vec::new();
            deltas(data, count)?.into_iter().enumerate().try_for_each(|(at, len)| {
                let prefix = prefixes.get(at).map_or(0, |&it| it as u32 as usize);
                (prefix <= value.len()).then(|| value.truncate(prefix))?;
                value.extend(data.split_off(..len as u32 as usize)?);
                visit(&value)
            })
        }
        (SPLIT_STREAMS, _, Some(width)) if width.checked_mul(count) == Some(data.len()) => (0
            ..count)
            .try_for_each(|at| visit(&Vec::from_iter(data[at..].iter().step_by(count).copied()))),
        _ => None,
    }
}

/// Takes off four bytes of length, and that many more.
pub fn with_length<'a>(data: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = u32::from_le_bytes(data.split_off(..4)?.try_into().ok()?);
    data.split_off(..len as usize)
}

/// The number at this index, of those with `width` bits each. That is at most 64.
fn bits(data: &[u8], index: usize, width: usize) -> Option<u64> {
    let start = index.checked_mul(width)?;
    let bytes = data.get(start / 8..start.checked_add(width)?.div_ceil(8))?;
    let window = bytes.iter().rfold(0u128, |window, &byte| window << 8 | u128::from(byte));
    Some((window >> (start % 8) & ((1 << width) - 1)) as u64)
}

fn room<T>(count: usize) -> Option<Vec<T>> {
    let mut numbers = Vec::new();
    numbers.try_reserve_exact(count).ok().map(|()| numbers)
}

/// Runs of one number, mixed with packed ones.
pub fn runs(mut data: &[u8], width: usize, count: usize) -> Option<Vec<u32>> {
    let mut numbers = room(count).filter(|_| width <= 32)?;
    while let left @ 1.. = count - numbers.len() {
        let head = size(&mut data)?;
        if head & 1 == 0 {
            let number = bits(data.split_off(..width.div_ceil(8))?, 0, width)?;
            numbers.extend(std::iter::repeat_n(number as u32, left.min(head >> 1)));
        } else {
            for at in 0..left.min((head >> 1).checked_mul(8)?) {
                numbers.push(bits(data, at, width)? as u32);
            }
            data = data.get((head >> 1).checked_mul(width)?..).unwrap_or_default();
        }
    }
    Some(numbers)
}

/// Blocks of differences, each of several groups with a width of their own.
fn deltas(data: &mut &[u8], count: usize) -> Option<Vec<i64>> {
    let (block, groups, total) = (size(data)?, size(data)?, size(data)?);
    let group = block.checked_div(groups).filter(|&it| it > 0 && it % 8 == 0)?;
    let (mut last, mut numbers) = (zigzag(data)?, room(count).filter(|_| total == count)?);
    numbers.extend((count > 0).then_some(last));
    while numbers.len() < count {
        let least = zigzag(data)?;
        for &width in data.split_off(..groups)? {
            let (width, left) = (usize::from(width), count - numbers.len());
            if left == 0 {
                break;
            }
            for at in 0..left.min(group) {
                let delta = (width <= 64).then(|| bits(data, at, width))??;
                last = last.wrapping_add(least).wrapping_add(delta as i64);
                numbers.push(last);
            }
            *data = data.get((group / 8).checked_mul(width)?..).unwrap_or_default();
        }
    }
    Some(numbers)
}
