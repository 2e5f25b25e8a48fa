//! The string that proves who holds a lease.

use crate::pool::Refusal;

const BYTES: usize = 24;

/// 192 bits from the operating system. It has no `Debug` or `Display`, so it cannot be logged by
/// accident.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Secret([u8; BYTES]);

impl Secret {
    pub fn new() -> Result<Self, Refusal> {
        let mut bytes = [0; BYTES];
        getrandom::fill(&mut bytes)
            .map_err(|error| Refusal::Unavailable(format!("no random numbers: {error}")))?;
        Ok(Self(bytes))
    }

    /// The inverse of [`reveal`](Self::reveal).
    pub fn parse(text: &str) -> Option<Self> {
        if text.len() != 2 * BYTES {
            return None;
        }
        let mut bytes = [0; BYTES];
        for (index, digit) in text.chars().enumerate() {
            bytes[index / 2] = (bytes[index / 2] << 4) | digit.to_digit(16)? as u8;
        }
        Some(Self(bytes))
    }

    /// In hexadecimal, which is safe in a URL and in a shell.
    pub fn reveal(&self) -> String {
        let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble & 15)]);
        let mut text = String::with_capacity(2 * BYTES);
        text.extend(self.0.iter().flat_map(|&b| [digit(b >> 4), digit(b)]));
        text
    }

    /// The id of the etcd lease behind this one. etcd may log it; the other 128 bits stay secret.
    #[cfg(feature = "etcd")]
    pub fn etcd_id(&self) -> i64 {
        let head = i64::from_be_bytes(std::array::from_fn(|index| self.0[index]));
        // Given 0, etcd would pick an id of its own.
        (head & i64::MAX).max(1)
    }

    /// Equality that does not stop at the first byte that differs.
    #[cfg(feature = "etcd")]
    pub fn matches(&self, other: &Self) -> bool {
        let pairs = self.0.iter().zip(other.0);
        pairs.fold(0, |seen, (a, b)| std::hint::black_box(seen | (a ^ b))) == 0
    }
}
