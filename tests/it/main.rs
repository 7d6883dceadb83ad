//! Tests of the whole product.

mod costs;
mod gates;
mod harness;

mod answers;
mod compile;
mod deployment;
mod examples;
mod files;
mod library;
mod namespaces;
mod outages;
mod random;
mod run;
mod sandbox;
mod servers;
mod store;
mod optimiser;
mod run;
mod sandbox;
mod servers;
mod optimiser;
mod run;
mod sandbox;
mod servers;
mod shared_circuits;
