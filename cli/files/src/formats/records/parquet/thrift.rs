//! Thrift's compact protocol, in which Parquet writes its footer and its pages' headers.

/// Parquet's own structures nest far less.
const DEEPEST: usize = 16;

pub enum Value<'a> {
    /// Also a truth value.
    Int(i64),
    Bytes(&'a [u8]),
    List(Vec<Value<'a>>),
    Struct(Vec<(i64, Value<'a>)>),
}

impl<'a> Value<'a> {
    /// Takes one structure off the front of `input`.
    pub fn read(input: &mut &'a [u8]) -> Option<Value<'a>> {
        value(input, 12, 0)
    }

    pub fn fields(&self) -> &[(i64, Value<'a>)] {
        if let Value::Struct(fields) = self { fields } else { &[] }
    }

    pub fn field(&self, id: i64) -> Option<&Value<'a>> {
        self.fields().iter().find(|it| it.0 == id).map(|it| &it.1)
    }

    pub fn int(&self, id: i64) -> Option<i64> {
        if let Value::Int(int) = self.field(id)? { Some(*int) } else { None }
    }

    pub fn size(&self, id: i64) -> Option<usize> {
        self.int(id)?.try_into().ok()
    }

    pub fn bytes(&self, id: i64) -> Option<&'a [u8]> {
        if let Value::Bytes(bytes) = self.field(id)? { Some(bytes) } else { None }
    }

    pub fn list(&self, id: i64) -> Option<&[Value<'a>]> {
        if let Value::List(list) = self.field(id)? { Some(list) } else { None }
    }
}

/// Every value takes up a byte or more, so the input's length bounds the work.
fn value<'a>(input: &mut &'a [u8], kind: u8, depth: usize) -> Option<Value<'a>> {
    Some(match kind {
        _ if depth > DEEPEST => return None,
        1..=3 => Value::Int((*input.split_off_first()?).into()),
        4..=6 => Value::Int(zigzag(input)?),
        7 => Value::Bytes(input.split_off(..8)?),
        8 => {
            let len = size(input)?;
            Value::Bytes(input.split_off(..len)?)
        }
        9 | 10 => {
            let head = *input.split_off_first()?;
            let len = if head >> 4 == 15 { size(input)? } else { usize::from(head >> 4) };
            Value::List(
                (0..len).map(|_| value(input, head & 15, depth + 1)).collect::<Option<_>>()?,
            )
        }
        12 => {
            let (mut fields, mut id) = (Vec::new(), 0i64);
            while let head @ 1.. = *input.split_off_first()? {
                id = if head >> 4 == 0 {
                    zigzag(input)?
                } else {
                    id.checked_add((head >> 4).into())?
                };
                fields.push(match head & 15 {
                    truth @ (1 | 2) => (id, Value::Int((truth == 1).into())),
                    kind => (id, value(input, kind, depth + 1)?),
                });
            }
            Value::Struct(fields)
        }
        _ => return None,
    })
}

fn varint(input: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *input.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

pub fn size(input: &mut &[u8]) -> Option<usize> {
    varint(input)?.try_into().ok()
}

pub fn zigzag(input: &mut &[u8]) -> Option<i64> {
    varint(input).map(|it| (it >> 1) as i64 ^ -((it & 1) as i64))
}
