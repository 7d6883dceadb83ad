//! Open sizes, as the shapes of the inputs give them.

use tetrad_bytecode::Element;
use tetrad_compiler::check::{InputAxis, OpenSizes};

use super::{Error, InputFault};

/// Each size found so far: its name, its value, and the input that gave it.
#[derive(Default)]
pub(crate) struct Sizes(pub Vec<(String, usize, String)>);

impl Sizes {
    /// `shape_of` gives the shape of an input's data, if there is any.
    pub fn of<E: From<Error>>(
        open: &OpenSizes,
        mut shape_of: impl FnMut(&str, Element) -> Result<Option<Vec<usize>>, E>,
    ) -> Result<Sizes, E> {
        let mut sizes = Sizes::default();
        for (name, element, axes) in &open.inputs {
            if axes.iter().any(|axis| matches!(axis, InputAxis::Open(_)))
                && let Some(shape) = shape_of(name, *element)?
            {
                sizes.learn(name, axes, &shape)?;
            }
        }
        Ok(sizes)
    }

    /// `rows_of` counts the rows of a table with these columns, if there is any data.
    pub fn with_tables<E: From<Error>>(
        mut self,
        open: &OpenSizes,
        mut rows_of: impl FnMut(&str, &[String]) -> Result<Option<usize>, E>,
    ) -> Result<Sizes, E> {
        for (name, size, columns) in &open.tables {
            match rows_of(name, columns)? {
                Some(0) => {
                    let text = format!(
                        "it has no rows, and `{size}` cannot be 0. A table with a maximum, as in `table[..=100]`, may be empty"
                    );
                    return Err(Error::Input {
                        name: name.clone(),
                        fault: InputFault::Unfit(text),
                    }
                    .into());
                }
                Some(rows) => self.learn(name, &[InputAxis::Open(size.clone())], &[rows])?,
                None => {}
            }
        }
        Ok(self)
    }

    fn learn(&mut self, input: &str, axes: &[InputAxis], shape: &[usize]) -> Result<(), Error> {
        let refuse = |fault| Err(Error::Input { name: input.to_owned(), fault });
        let sides = || shape.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ");
        let Some(sizes) = along(axes, shape) else {
            return match axes {
                [InputAxis::Open(name)] => refuse(InputFault::Unfit(format!(
                    "it is a vector of `{name}` values, but the data is {}: choose one column",
                    sides()
                ))),
                // It may be saved flat, which fits once the sizes are known.
                _ => Ok(()),
            };
        };
        for (axis, size) in axes.iter().zip(sizes) {
            let name = match axis {
                InputAxis::Open(name) => name,
                InputAxis::Fixed(fixed) if *fixed != size => {
                    let text =
                        format!("the data is {}, with {size} where {fixed} is declared", sides());
                    return refuse(InputFault::Unfit(text));
                }
                _ => continue,
            };
            match self.0.iter().find(|known| known.0 == *name) {
                None => self.0.push((name.clone(), size, input.to_owned())),
                Some((_, known, _)) if *known == size => {}
                Some((.., other)) if other == input => {
                    let text = format!("two of its axes are `{name}`, but the data is {}", sides());
                    return refuse(InputFault::Unfit(text));
                }
                Some((_, known, other)) => {
                    return refuse(InputFault::Unfit(format!(
                        "it makes the size `{name}` {size}, but input `{other}` makes it {known}"
                    )));
                }
            }
        }
        Ok(())
    }
}

/// The sizes of the first of these axes, where the data's shape leaves no doubt.
fn along(axes: &[InputAxis], shape: &[usize]) -> Option<Vec<usize>> {
    let elements: usize = shape.iter().product();
    let fixed =
        |axis: &InputAxis| if let InputAxis::Fixed(size) = axis { Some(*size) } else { None };
    match (axes, shape) {
        _ if axes.len() == shape.len() => Some(shape.to_vec()),
        // One row, one column or one value.
        ([_], _) => (elements == shape.iter().copied().max().unwrap_or(1)).then(|| vec![elements]),
        ([_, InputAxis::Open(_)], &[rows]) => Some(vec![rows, 1]),
        ([_, rest @ ..], &[rows, ..]) => {
            let row = rest.iter().try_fold(1usize, |row, axis| row.checked_mul(fixed(axis)?))?;
            (rows.checked_mul(row) == Some(elements)).then(|| vec![rows])
        }
        _ => None,
    }
}
