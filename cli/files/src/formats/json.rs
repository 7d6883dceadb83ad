//! JSON: a number, nested arrays, or an array of records. Numbers keep all their digits.

use std::collections::HashSet;
use std::fmt;

use serde::Deserializer as _;
use serde::de::{MapAccess, SeqAccess, Visitor};
use serde_json::Deserializer;
use serde_json::value::RawValue;

use super::number::{self, Flaw};
use super::rounding::Rounding;
use super::source::Loaded;
use super::target::{Target, at_index};
use crate::error::{Error, Result};
use crate::wording::{count, list};

/// Each level parses its text again, so the depth bounds the time.
const DEEPEST: usize = 32;

/// `fields` chooses from records. If it is empty, they give all their fields.
pub fn read(text: &str, fields: &[String], target: &Target) -> Result<Loaded> {
    let mut walk = Walk {
        target,
        fields: fields.to_vec(),
        chosen: !fields.is_empty(),
        words: Vec::new(),
        index: Vec::new(),
        lengths: Vec::new(),
        rank: None,
        records: false,
        rounding: Rounding::new(target),
        fields_are_columns: false,
    };
    walk.value(text.trim_start())?;
    if walk.chosen && !walk.records {
        return Err(Error::new(format!("there are no records to take {} from", list(fields))));
    }
    target.check_shape(&walk.lengths.into_iter().flatten().collect::<Vec<_>>())?;
    let field = |at: usize| format!("field `{}`", walk.fields[at].escape_debug());
    let warning = walk.rounding.warning(|at| walk.fields_are_columns.then(|| field(at)));
    Ok(Loaded { words: walk.words, note: None, warnings: Vec::from_iter(warning) })
}

/// The members of an object, in order and unparsed.
pub fn members(text: &str) -> Result<Vec<(String, &RawValue)>> {
    let mut parser = Deserializer::from_str(text);
    let members = parser.deserialize_map(Members).map_err(malformed)?;
    parser.end().map_err(malformed)?;
    let mut seen = HashSet::new();
    match members.iter().find(|(name, _)| !seen.insert(name)) {
        Some((name, _)) => Err(Error::new(format!("the key `{name}` comes twice"))),
        None => Ok(members),
    }
}

pub fn malformed(error: serde_json::Error) -> Error {
    if error.is_data() {
        // This kind of message would quote the value.
        return Error::new("expected a JSON object");
    }
    Error::new(format!("not valid JSON: {error}"))
        .hint("JSON has no NaN, no comments and no comma after the last value")
}

struct Walk<'a> {
    target: &'a Target<'a>,
    fields: Vec<String>,
    chosen: bool,
    words: Vec<u64>,
    index: Vec<usize>,
    /// The length of each axis, once one array at that depth is complete.
    lengths: Vec<Option<usize>>,
    /// The depth of the first number.
    rank: Option<usize>,
    records: bool,
    rounding: Rounding,
    fields_are_columns: bool,
}

impl Walk<'_> {
    fn value(&mut self, text: &str) -> Result<()> {
        match text.as_bytes().first() {
            Some(b'[' | b'{') if self.index.len() == DEEPEST => {
                Err(Error::new(format!("arrays are nested more than {DEEPEST} deep")))
            }
            Some(b'[') => self.array(text),
            Some(b'{') => self.record(text),
            _ if self.index.is_empty() && text.contains(['[', '{']) => {
                let reason = serde_json::from_str::<&RawValue>(text).err();
                Err(reason.map_or_else(|| self.target.encoder.explain(Flaw::NotANumber), malformed))
            }
            _ => self.number(text.trim_end()).map_err(|error| at_index(error, &self.index)),
        }
    }

    fn number(&mut self, text: &str) -> Result<()> {
        if *self.rank.get_or_insert(self.index.len()) != self.index.len() {
            return Err(Error::new("the value is nested differently from the first"));
        }
        // Programs that write 64-bit integers for JavaScript put them in strings.
        let text = text.strip_prefix('"').and_then(|text| text.strip_suffix('"')).unwrap_or(text);
        let encoder = &self.target.encoder;
        let missing = |flaw| if flaw == Flaw::Empty { Flaw::Missing } else { flaw };
        self.rounding.observe(self.words.len(), || number::size(text.trim()));
        self.words.push(encoder.text(text.trim()).map_err(|flaw| encoder.explain(missing(flaw)))?);
        Ok(())
    }

    fn array(&mut self, text: &str) -> Result<()> {
        let mut parser = Deserializer::from_str(text);
        let mut len = 0;
        let mut outcome = Ok(());
        let parsed = parser.deserialize_seq(Elements(|element: &RawValue| {
            outcome = self.element(len, element.get());
            len += 1;
            outcome.is_ok()
        }));
        outcome?;
        parsed.and_then(|()| parser.end()).map_err(malformed)?;
        self.end_axis(len)
    }

    fn record(&mut self, text: &str) -> Result<()> {
        let members = members(text).map_err(|error| at_index(error, &self.index))?;
        self.records = true;
        if self.fields.is_empty() {
            self.fields = members.iter().map(|(name, _)| name.clone()).collect();
        }
        if !self.chosen && members.len() > self.fields.len() {
            let error = Error::new("the record has more fields than the first");
            return Err(at_index(error, &self.index));
        }
        let is_nested = |(name, value): &(String, &RawValue)| {
            value.get().starts_with(['[', '{']) && self.fields.contains(name)
        };
        if self.words.is_empty() && !members.iter().any(is_nested) {
            self.rounding = Rounding::with_columns(self.fields.len(), self.target);
            self.fields_are_columns = true;
        }
        for position in 0..self.fields.len() {
            let field = &self.fields[position];
            let in_place = members.get(position).filter(|(name, _)| name == field);
            let member = in_place.or_else(|| members.iter().find(|(name, _)| name == field));
            let Some((name, value)) = member else {
                let error = Error::new(format!("the record has no field `{field}`"));
                return Err(at_index(error, &self.index));
            };
            self.element(position, value.get())
                .map_err(|error| error.at(format!("field `{name}`")))?;
        }
        self.end_axis(self.fields.len())
    }

    fn element(&mut self, position: usize, text: &str) -> Result<()> {
        self.index.push(position);
        self.value(text)?;
        self.index.pop();
        Ok(())
    }

    fn end_axis(&mut self, len: usize) -> Result<()> {
        let depth = self.index.len();
        if self.lengths.len() <= depth {
            self.lengths.resize(depth + 1, None);
        }
        match *self.lengths[depth].get_or_insert(len) {
            first if first == len => Ok(()),
            first => {
                let message = format!("has {}, but the first has {first}", count(len, "value"));
                Err(Error::new(format!("the array at {:?} {message}", self.index)))
            }
        }
    }
}

/// Hands over each element of an array, until the function returns false.
struct Elements<F>(F);

impl<'de, F: FnMut(&'de RawValue) -> bool> Visitor<'de> for Elements<F> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut elements: A) -> Result<(), A::Error> {
        while elements.next_element()?.is_some_and(&mut self.0) {}
        Ok(())
    }
}

struct Members;

impl<'de> Visitor<'de> for Members {
    type Value = Vec<(String, &'de RawValue)>;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| members.next_entry().transpose()).collect()
    }
}
