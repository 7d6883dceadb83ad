//! Tests of the whole product.

mod costs;
mod gates;
mod harness;

mod answers;
mod compile;
mod examples;
mod files;
mod library;
mod run;
mod sandbox;
mod servers;
