//! Files of inputs and outputs. In memory a tensor is one word for each element, row-major.

mod array;
mod destination;
mod json;
mod long_double;
mod number;
mod numpy;
mod rounding;
mod safetensors;
mod source;
mod table;
mod target;
mod tensor;
#[cfg(test)]
mod tests;
mod text;

pub use array::half;
pub use destination::{Destination, Readers, create_folder, sync_folder_of};
pub use numpy::write_header as write_npy_header;
pub use source::{Source, extension};
pub use table::{Dialect, Mark, Separator};
pub use target::type_name;
pub use tensor::Tensor;
pub use text::decode;
