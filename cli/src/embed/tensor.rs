//! The values that go into a run, and come out of it.

use std::fmt;

use tetrad_bytecode::{Element, Kind, OutputSpec};
use tetrad_vm::exec;

/// An input or an output: numbers or bits in row-major order, with a shape.
///
/// Make one with `From`, of an `i64`, an `f64` or a `bool`, or of a vector, array or slice of them.
/// Any of these serves for an input of any type that holds its values: `1` for a `fix` or a `bit`,
/// and `2.0` for an `int`. An `f64` is rounded to the nearest `fix`.
///
/// Clones share their elements. `Debug` shows only the type and the shape.
///
/// ```
/// let matrix = tetrad::Tensor::from([1, 2, 3, 4, 5, 6]).reshape(&[2, 3]).unwrap();
/// assert_eq!(matrix.shape(), [2, 3]);
/// assert_eq!(format!("{matrix:?}"), "Tensor(Int, [2, 3])");
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Tensor {
    pub(super) form: Form,
    shape: Vec<usize>,
    /// One word for each element.
    pub(super) words: exec::Tensor,
}

/// What the words of a tensor mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Int,
    Bit,
    /// With this many fractional bits.
    Fix(u32),
    /// The bits of an `f64`.
    Float,
}

impl Form {
    pub fn of(element: Element, frac_bits: u32) -> Form {
        match element {
            Element::Int => Form::Int,
            Element::Fix => Form::Fix(frac_bits),
            Element::Bit => Form::Bit,
        }
    }
}

pub(super) fn adopt(words: Vec<u64>) -> exec::Tensor {
    exec::Tensor::from_words(Kind::Word, words.len(), words)
}

impl Tensor {
    /// Adopts one word for each element, as the servers encode them.
    pub(crate) fn encoded(
        element: Element,
        frac_bits: u32,
        shape: Vec<usize>,
        words: Vec<u64>,
    ) -> Tensor {
        Tensor { form: Form::of(element, frac_bits), shape, words: adopt(words) }
    }

    pub(super) fn from_output(spec: &OutputSpec, frac_bits: u32, packed: exec::Tensor) -> Tensor {
        let bit = |bit: usize| packed.words()[bit / 64] >> (bit % 64) & 1;
        let words = match packed.kind() {
            Kind::Bit => adopt((0..packed.len()).map(bit).collect()),
            _ => packed,
        };
        Tensor { form: Form::of(spec.element, frac_bits), shape: spec.shape.clone(), words }
    }

    pub(crate) fn words(&self) -> &[u64] {
        self.words.words()
    }

    /// The same elements in another shape, or `None` if that holds more or fewer.
    pub fn reshape(self, shape: &[usize]) -> Option<Tensor> {
        let len = shape.iter().try_fold(1usize, |len, &axis| len.checked_mul(axis))?;
        (len == self.words.len()).then(|| Tensor { shape: shape.to_vec(), ..self })
    }

    /// The length of each axis. A scalar has none.
    pub fn shape(&self) -> &[usize] {
        &self.shape
    }

    /// The elements of an `int` tensor, or `None` for another type.
    pub fn as_i64(&self) -> Option<&[i64]> {
        (self.form == Form::Int).then(|| bytemuck::cast_slice(self.words()))
    }

    /// The exact elements of a `fix` output, each times 2 to the power of the second result, which
    /// is its fractional bits. It is `None` for another type.
    pub fn as_fixed(&self) -> Option<(&[i64], u32)> {
        let Form::Fix(frac_bits) = self.form else { return None };
        Some((bytemuck::cast_slice(self.words()), frac_bits))
    }

    /// The elements of a `bit` tensor, or `None` for another type.
    pub fn to_bool(&self) -> Option<Vec<bool>> {
        (self.form == Form::Bit).then(|| self.words().iter().map(|&bit| bit == 1).collect())
    }

    /// The elements of a tensor of any type. Those of more than 53 significant bits are rounded.
    pub fn to_f64(&self) -> Vec<f64> {
        let unit = match self.form {
            Form::Float => return bytemuck::cast_slice(self.words()).to_vec(),
            Form::Fix(frac_bits) => 0.5f64.powi(frac_bits as i32),
            Form::Int | Form::Bit => 1.0,
        };
        self.words().iter().map(|&word| word.cast_signed() as f64 * unit).collect()
    }
}

macro_rules! tensors_of {
    ($scalar:ty, $form:expr, $to_word:expr) => {
        impl From<Vec<$scalar>> for Tensor {
            fn from(values: Vec<$scalar>) -> Tensor {
                let shape = vec![values.len()];
                let words = adopt(values.into_iter().map($to_word).collect());
                Tensor { form: $form, shape, words }
            }
        }

        impl From<&[$scalar]> for Tensor {
            fn from(values: &[$scalar]) -> Tensor {
                values.to_vec().into()
            }
        }

        impl<const N: usize> From<[$scalar; N]> for Tensor {
            fn from(values: [$scalar; N]) -> Tensor {
                values.to_vec().into()
            }
        }

        impl From<$scalar> for Tensor {
            fn from(value: $scalar) -> Tensor {
                Tensor { shape: Vec::new(), ..Tensor::from([value]) }
            }
        }
    };
}

tensors_of!(i64, Form::Int, i64::cast_unsigned);
tensors_of!(f64, Form::Float, f64::to_bits);
tensors_of!(bool, Form::Bit, u64::from);

impl fmt::Debug for Tensor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Tensor({:?}, {:?})", self.form, self.shape)
    }
}
