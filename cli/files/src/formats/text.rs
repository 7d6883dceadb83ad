//! Bytes to text, in whichever encoding they were saved.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::error::{Error, Result};

/// The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, without its byte-order mark.
pub fn decode_text(bytes: &[u8]) -> Result<Cow<'_, str>> {
    decode(bytes, None).map(|(text, _)| text)
}

/// The text, and the name of its encoding. A byte-order mark wins over `label`.
pub fn decode<'a>(bytes: &'a [u8], label: Option<&str>) -> Result<(Cow<'a, str>, &'static str)> {
    if let Some(text) = utf32(bytes) {
        return Ok((text.into(), "UTF-32"));
    }
    let named = label.and_then(|label| Encoding::for_label(label.as_bytes()));
    let (encoding, mark) =
        Encoding::for_bom(bytes).unwrap_or_else(|| (named.unwrap_or_else(|| guess(bytes)), 0));
    // Digits survive a bad byte elsewhere, and a number with one in it is refused later.
    let (text, _) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if text.contains('\0') {
        return Err(Error::new("this is neither text nor a known binary format")
            .hint("save it as .csv, .tsv, .txt, .json, .npy, .npz or .safetensors")
            .hint("if it is text, take the NUL characters out of it"));
    }
    Ok((text, encoding.name()))
}

/// Code pages never differ in digits, so a wrong guess cannot change a number.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let start = &bytes[..bytes.len().min(4096)];
    let zeros = |parity| start.iter().skip(parity).step_by(2).filter(|&&byte| byte == 0).count();
    match (zeros(0), zeros(1)) {
        (even, odd) if odd > even && odd * 8 > start.len() => UTF_16LE,
        (even, odd) if even > odd && even * 8 > start.len() => UTF_16BE,
        _ if str::from_utf8(bytes).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    }
}

fn utf32(bytes: &[u8]) -> Option<String> {
    let (unit, rest): (fn([u8; 4]) -> u32, _) = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => (u32::from_le_bytes, rest),
        [0, 0, 0xfe, 0xff, rest @ ..] => (u32::from_be_bytes, rest),
        _ => return None,
    };
    rest.as_chunks().0.iter().map(|&bytes| char::from_u32(unit(bytes))).collect()
}

/// Without what tools leave around a file's text: further byte-order marks, and DOS's end mark.
pub fn trim(text: &str) -> &str {
    text.trim_start_matches('\u{feff}').trim_end_matches('\u{1a}')
}
