//! Files of inputs and outputs. In memory a tensor is one word for each element, row-major.

mod array;
mod date;
mod destination;
mod json;
mod long_double;
mod memory;
mod number;
mod numpy;
mod output;
mod records;
mod rounding;
mod safetensors;
mod source;
mod table;
mod target;
#[cfg(test)]
mod tests;
mod text;

pub use date::{Date, DateOrder};
pub use destination::{Destination, Readers, create_folder, sync_folder_of};
pub use memory::zeroed_words;
pub use numpy::write_header as write_npy_header;
pub use output::{Output, OutputFormat};
pub use records::{LoadedTable, OutputTable, Value};
pub use source::{Loaded, Source};
pub use table::{Dialect, Mark, Separator};
pub use target::type_name;
pub use text::decode_text;
