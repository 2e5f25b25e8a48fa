//! What a lease's own keys hold. Nothing here may change without a new version in [`TAG`].

use std::ops::RangeInclusive;
use std::time::Duration;

const TAG: &str = "async-tas-lease/1";

pub(super) const TTLS: RangeInclusive<Duration> =
    Duration::from_millis(1)..=Duration::from_secs(365 * 24 * 3600);

pub(super) const LONGEST_NAME: usize = 1024;

/// Why a term takes no more renewals.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Seal {
    /// A rival has given up on the holder, whose last renewal may still be running.
    Forced,
    /// The holder has stopped.
    Released,
}

impl Seal {
    pub(super) fn encode(self) -> Vec<u8> {
        let word = match self {
            Self::Forced => "seal",
            Self::Released => "free",
        };
        format!("{TAG} {word}\n").into_bytes()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut seals = [Self::Forced, Self::Released].into_iter();
        seals.find(|seal| seal.encode() == bytes)
    }
}

/// The term that was last renewed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Latest(pub(super) u64);

impl Latest {
    pub(super) fn encode(self) -> Vec<u8> {
        format!("{TAG} term {:020}\n", self.0).into_bytes()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (_, term) = std::str::from_utf8(bytes).ok()?.rsplit_once(' ')?;
        let latest = Self(term.trim_end().parse().ok()?);
        (latest.encode() == bytes).then_some(latest)
    }
}

/// A holder's sign of life.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Beat {
    /// New for each write, so that a key that reads the same twice was not written in between.
    pub(super) count: u64,
    /// Whole milliseconds.
    pub(super) ttl: Duration,
    /// The holder's calendar, in milliseconds since 1970. It is only a hint.
    pub(super) written: u64,
    pub(super) holder: String,
}

impl Beat {
    pub(super) fn encode(&self) -> Vec<u8> {
        let (count, ttl, written) = (self.count, self.ttl.as_millis(), self.written);
        let holder = &self.holder;
        format!("{TAG} beat {count:020} {ttl} {written:020}\n{holder}\n").into_bytes()
    }

    /// Accepts only the exact bytes that a holder could have written.
    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let (line, holder) = std::str::from_utf8(bytes).ok()?.split_once('\n')?;
        let mut numbers = line.split(' ').skip(2).map(|field| field.parse().ok());
        let beat = Self {
            count: numbers.next()??,
            ttl: Duration::from_millis(numbers.next()??),
            written: numbers.next()??,
            holder: holder.strip_suffix('\n')?.to_owned(),
        };
        (TTLS.contains(&beat.ttl) && beat.encode() == bytes).then_some(beat)
    }
}
