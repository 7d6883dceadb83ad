//! The functions that the language cannot define itself. lang-spec/builtins.md describes them.

mod checks;
mod numbers;
mod openings;
mod rows;
mod sealed;
mod shapes;
mod tuples;

use super::call::{Argument, arrange};
use super::{Elaborator, Val};
use crate::check::Result;
use crate::check::graph::{Tensor, word};
use crate::check::limits::MAX_RANK;
use crate::diagnostic::{Fault, library_index};
use crate::ir::{Elem, Span};

type Body = for<'a> fn(&mut Call<'_, 'a>) -> Result<Val<'a>>;

pub struct Builtin {
    pub name: &'static str,
    /// One that ends in `?` is optional. A last one that ends in `..` takes all further arguments.
    parameters: &'static [&'static str],
    run: Body,
}

const fn builtin(name: &'static str, parameters: &'static [&'static str], run: Body) -> Builtin {
    Builtin { name, parameters, run }
}

/// The library has some of its own, which would let a program open values without saying so.
pub fn seen_from(file: u32) -> impl Iterator<Item = &'static Builtin> {
    let own = [rows::FOR_THE_LIBRARY, sealed::FOR_THE_LIBRARY];
    let own = own.into_iter().filter(move |_| library_index(file).is_some());
    [shapes::ALL, numbers::ALL, checks::ALL, tuples::ALL, openings::ALL]
        .into_iter()
        .chain(own)
        .flatten()
}

impl Builtin {
    pub(super) fn call<'a>(
        &self,
        elaborator: &mut Elaborator<'a>,
        mut arguments: Vec<Argument<'a>>,
        span: Span,
    ) -> Result<Val<'a>> {
        let open = self.parameters.last().is_some_and(|last| last.ends_with(".."));
        let more = if open {
            arguments.split_off(self.parameters.len().min(arguments.len()))
        } else {
            vec![]
        };
        if let Some(name) = more.iter().find_map(|argument| argument.name) {
            let hint = format!("It is called as `{}({})`.", self.name, self.parameters.join(", "));
            return Err(Fault::new(
                format!("`{}` takes no named arguments", self.name),
                name.span,
                "named here",
            )
            .explain(
                "`concat` and `stack` work on the last axis, and `concat_axis(axis, ..)` on any.",
            )
            .hint(hint));
        }
        let parameters =
            self.parameters.iter().map(|name| (name.trim_end_matches('?'), name.ends_with('?')));
        let mut slots = arrange(self.name, parameters, arguments, span)?;
        slots.extend(more.into_iter().map(Some));
        (self.run)(&mut Call { elaborator, name: self.name, slots, span })
    }
}

/// A call of a built-in, with ways to take its arguments by position.
struct Call<'e, 'a> {
    elaborator: &'e mut Elaborator<'a>,
    name: &'static str,
    slots: Vec<Option<Argument<'a>>>,
    span: Span,
}

impl<'a> Call<'_, 'a> {
    fn graph(&mut self) -> &mut crate::check::graph::Graph {
        &mut self.elaborator.graph
    }

    fn has(&self, index: usize) -> bool {
        self.slots[index].is_some()
    }

    fn value(&self, index: usize) -> &Val<'a> {
        self.slots[index].as_ref().map_or(&Val::Unit, |argument| &argument.value)
    }

    fn place(&self, index: usize) -> Span {
        self.slots[index].as_ref().map_or(self.span, |argument| argument.span)
    }

    fn refuse(
        &self,
        index: usize,
        label: impl Into<String>,
        hint: impl Into<String>,
    ) -> Box<Fault> {
        Fault::new(format!("bad argument for `{}`", self.name), self.place(index), label).hint(hint)
    }

    fn tensor(&self, index: usize) -> Result<Tensor> {
        self.value(index).clone().into_tensor(self.place(index))
    }

    /// An argument with each of its tensors changed, be it one tensor or tuples of them.
    fn each_tensor(
        &mut self,
        index: usize,
        mut change: impl FnMut(&mut Self, Tensor) -> Result<Tensor>,
    ) -> Result<Val<'a>> {
        let (whole, mut leaves) = (self.value(index).clone(), Vec::new());
        whole.leaves(&mut leaves);
        self.graph().charge(leaves.len())?;
        for leaf in leaves.iter_mut().filter(|leaf| !matches!(leaf, Val::Unit)) {
            let tensor = leaf.clone().into_tensor(self.place(index))?;
            *leaf = change(self, tensor)?.into();
        }
        Ok(whole.with_leaves(&mut leaves.into_iter()))
    }

    fn typed(&self, index: usize, elem: Elem) -> Result<Tensor> {
        let x = self.tensor(index)?;
        let (name, hint) = match elem {
            _ if x.elem == elem || x.is_empty() => return Ok(Tensor { elem, ..x }),
            Elem::Bit => ("bit", "Compare a number to get a bit, or split it with `bits`."),
            _ => ("int", "`as int` gives its value, and `raw` the encoding of a `fix`."),
        };
        Err(self.refuse(index, format!("expected `{name}`, found `{x}`"), hint))
    }

    fn number(&self, index: usize) -> Result<Tensor> {
        match self.tensor(index)? {
            x if x.elem == Elem::Bit => Err(self.refuse(
                index,
                format!("expected numbers, found `{x}`"),
                "Cast it with `as int`.",
            )),
            x => Ok(x),
        }
    }

    fn known(&mut self, index: usize, x: Tensor) -> Result<Tensor> {
        if x.known().is_some() {
            return Ok(x);
        }
        let (span, what) = (self.place(index), format!("this argument of `{}`", self.name));
        Err(self.graph().not_known(&x, span, &what))
    }

    fn int(&mut self, index: usize, what: &str) -> Result<i64> {
        self.elaborator.known_int(&self.tensor(index)?, self.place(index), what)
    }

    fn size(&mut self, index: usize) -> Result<usize> {
        self.elaborator.size(&self.tensor(index)?, self.place(index))
    }

    /// A known vector with an `int` for each axis. A scalar serves as a vector of one.
    fn ints(&mut self, index: usize) -> Result<Vec<i64>> {
        let list = self.typed(index, Elem::Int)?;
        if list.rank() > 1 || list.elements() > MAX_RANK {
            let hint =
                format!("Give one number for each of up to {MAX_RANK} axes, as in `[2, 3]`.");
            return Err(self.refuse(index, format!("this is `{list}`"), hint));
        }
        let list = self.known(index, list)?;
        Ok((0..list.elements())
            .filter_map(|at| list.known().map(|data| word(data, at) as i64))
            .collect())
    }

    fn shape(&mut self, index: usize) -> Result<Vec<usize>> {
        let sizes = if self.has(index) { self.ints(index)? } else { Vec::new() };
        let shape: Option<Vec<usize>> = sizes.iter().map(|&size| size.try_into().ok()).collect();
        let shape = shape.ok_or_else(|| {
            self.refuse(index, format!("this is {sizes:?}"), "Sizes cannot be negative.")
        })?;
        self.graph().admit(&shape)?;
        Ok(shape)
    }

    /// One of `rank` axes. A negative one counts from the end.
    fn axis(&mut self, index: usize, rank: usize) -> Result<usize> {
        let axis = if self.has(index) { self.int(index, "an axis")? } else { -1 };
        self.wrap_axis(index, axis, rank)
    }

    fn wrap_axis(&self, index: usize, axis: i64, rank: usize) -> Result<usize> {
        if (-(rank as i64)..rank as i64).contains(&axis) {
            return Ok(axis.rem_euclid(rank as i64) as usize);
        }
        let hint = match rank {
            0 => "A scalar has no axes. `[x]` makes it a vector.".to_owned(),
            _ => format!("The axes are 0 to {}, or -{rank} to -1 from the end.", rank - 1),
        };
        Err(Fault::new(
            format!("there is no axis {axis}"),
            self.place(index),
            format!("there are {rank}"),
        )
        .hint(hint))
    }

    fn text(&self, index: usize) -> Result<&'a str> {
        match self.value(index) {
            Val::Text(text) => Ok(text),
            other => Err(self.refuse(
                index,
                format!("this is {other}"),
                "Give a message between double quotes.",
            )),
        }
    }
}
