//! Tests of the whole product.

mod answers;
mod balance;
mod bugs;
mod cheating;
mod compile;
mod costs;
mod deployment;
mod examples;
mod files;
mod gates;
mod harness;
mod ids;
mod library;
mod namespaces;
mod networks;
mod numbers;
mod optimiser;
mod outages;
mod random;
mod ranges;
mod released;
mod run;
mod sandbox;
mod servers;
mod shared_circuits;
mod store;
