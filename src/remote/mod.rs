//! Elections among machines.
