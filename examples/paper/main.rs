//! Reproduces the paper.

fn main() {}
