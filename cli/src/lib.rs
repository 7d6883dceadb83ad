//! The three commands: arguments, file formats, model import and rendering.
