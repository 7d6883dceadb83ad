//! Tests of the whole product.

mod harness;
