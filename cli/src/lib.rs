//! The commands.
#![allow(dead_code, unused_imports)]

mod failure;
mod formats;
mod os;
