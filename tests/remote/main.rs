//! The public API of `remote`, on a store in memory.

#![cfg(feature = "remote")]

mod cell;
mod lease;
mod lease_upkeep;
mod tas;

mod memory;
