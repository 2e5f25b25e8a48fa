//! The simulator and the explorer.
