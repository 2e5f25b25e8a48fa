//! Elections in fixed memory.
