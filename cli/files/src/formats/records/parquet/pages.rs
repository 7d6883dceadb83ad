//! The pages of one column in one row group.

use std::borrow::Cow;
use std::io::Read;

use super::encodings::{self, RUNS, runs, with_length};
use super::schema::Leaf;
use super::thrift::Value;
use super::{Checked, damaged};
use crate::error::{Error, Result};
use crate::formats::records::sheet::{Cells, Form};

const DATA: i64 = 0;
const DICTIONARY: i64 = 2;
const DATA_V2: i64 = 3;
/// The encodings that are indices into the dictionary.
const INDICES: [i64; 2] = [2, 8];

/// Adds a chunk's `rows` to `cells`.
pub fn read(file: &[u8], chunk: &Value, leaf: Leaf, rows: usize, cells: &mut Cells) -> Result<()> {
    let meta = chunk.field(3).sound()?;
    let (codec, data) = (meta.int(4).sound()?, meta.size(9).sound()?);
    let start = meta.size(11).filter(|&it| 0 < it && it < data).unwrap_or(data);
    let mut rest = file.get(start..).sound()?;
    let (mut dictionary, mut left) = (Cells::default(), rows);
    while left > 0 {
        let header = Value::read(&mut rest).sound()?;
        let mut body = rest.split_off(..header.size(3).sound()?).sound()?;
        if header.int(4).is_some_and(|sum| sum as u32 != crc32fast::hash(body)) {
            return Err(damaged());
        }
        let (size, plain) = (header.size(2).sound()?, Cow::Borrowed);
        let whole;
        let (page, encoding, levels, data) = match header.int(1).sound()? {
            DICTIONARY => {
                let count = header.field(7).and_then(|it| it.size(1)).sound()?;
                dictionary = decode(0, leaf, &inflate(codec, body, size)?, count)?;
                continue;
            }
            DATA => {
                let page = header.field(5).sound()?;
                whole = inflate(codec, body, size)?;
                let mut data = &whole[..];
                let levels = match leaf.is_optional {
                    true => with_length(&mut data).filter(|_| page.int(3) == Some(RUNS)).sound()?,
                    false => &[],
                };
                (page, page.int(2), levels, plain(data))
            }
            DATA_V2 => {
                let page = header.field(8).sound()?;
                let repeats = body.split_off(..page.size(6).sound()?).sound()?;
                let levels = body.split_off(..page.size(5).sound()?).sound()?;
                let size = size.checked_sub(repeats.len() + levels.len()).sound()?;
                let codec = if page.int(7) == Some(0) { 0 } else { codec };
                (page, page.int(4), levels, inflate(codec, body, size)?)
            }
            _ => continue,
        };
        let count = page.size(1).sound()?;
        left = left.checked_sub(count).sound()?;
        let levels = leaf.is_optional.then(|| runs(levels, 1, count).sound()).transpose()?;
        let is_known = |row: &usize| levels.as_ref().is_none_or(|levels| levels[*row] == 1);
        let (encoding, known) = (encoding.sound()?, (0..count).filter(is_known).count());
        let own;
        let (values, indices) = if known == 0 {
            (&dictionary, None)
        } else if INDICES.contains(&encoding) {
            let (&width, data) = data.split_first().sound()?;
            (&dictionary, Some(runs(data, width.into(), known).sound()?))
        } else {
            own = decode(encoding, leaf, &data, known)?;
            (&own, None)
        };
        let mut order = (0..known).map(|at| indices.as_ref().map_or(at, |it| it[at] as usize));
        for row in 0..count {
            let (form, text) = match is_known(&row) {
                true => order.next().and_then(|at| values.get(at)).sound()?,
                false => (Form::Null, ""),
            };
            cells.push(form, text)?;
        }
    }
    Ok(())
}

fn decode(encoding: i64, leaf: Leaf, data: &[u8], count: usize) -> Result<Cells> {
    let (mut cells, mut outcome) = (Cells::default(), Ok(()));
    let decoded = encodings::values(encoding, leaf.physical, data, count, &mut |bytes| {
        let (form, text) = leaf.cell(bytes)?;
        outcome = cells.push(form, &text);
        outcome.is_ok().then_some(())
    });
    outcome.and(decoded.sound()).map(|()| cells)
}

/// Memory is taken as data appears, and not on the header's word.
fn inflate(codec: i64, body: &[u8], size: usize) -> Result<Cow<'_, [u8]>> {
    /// Snappy's best is 64 bytes from 3.
    const MOST_GAIN: usize = 22;
    let read = |reader: &mut dyn Read| {
        let mut bytes = Vec::new();
        reader
            .take(size.min(i32::MAX as usize) as u64 + 1)
            .read_to_end(&mut bytes)
            .ok()
            .map(|_| bytes)
    };
    let bytes = match codec {
        _ if size == 0 => return Ok(Cow::Borrowed(&[])),
        0 => return Ok(body.into()),
        1 if size / MOST_GAIN > body.len()
            || snap::raw::decompress_len(body).ok() != Some(size) =>
        {
            None
        }
        1 => snap::raw::Decoder::new().decompress_vec(body).ok(),
        2 => read(&mut flate2::bufread::MultiGzDecoder::new(body)),
        6 => zstd::Decoder::with_buffer(body).ok().and_then(|mut it| read(&mut it)),
        3..=7 => {
            let name = match codec {
                3 => "LZO",
                4 => "Brotli",
                _ => "LZ4",
            };
            return Err(Error::new(format!("it is compressed with {name}, which cannot be read"))
                .hint("save it with snappy, zstd or gzip"));
        }
        _ => None,
    };
    bytes.filter(|it| it.len() == size).map(Cow::Owned).sound()
}
