//! The paper's `n` and its logarithms, clamped and rounded up so that every `n` works.

/// A number of callers, between 2 and [`Size::MOST`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Size(u32);

impl Size {
    /// More callers than fit in a machine's memory, and small enough that no index overflows.
    pub(crate) const MOST: u32 = 1 << 30;

    /// The `n` of `Tas::new()`. Untouched registers cost nothing, but a larger `n` spreads the
    /// touched ones further apart.
    pub(crate) const DEFAULT: usize = 1 << 20;

    pub(crate) const fn new(n: usize) -> Self {
        Self(if n < 2 {
            2
        } else if n as u64 > Self::MOST as u64 {
            Self::MOST
        } else {
            n as u32
        })
    }

    #[inline]
    pub(crate) const fn get(self) -> u32 {
        self.0
    }

    /// log n, rounded up: from 1 to 30.
    #[inline]
    pub(crate) const fn log(self) -> u32 {
        (self.0 - 1).ilog2() + 1
    }

    /// How often log must be applied to bring n down to 1.
    pub(crate) const fn log_star(self) -> u32 {
        match self.log() {
            1 => 1,
            log => 1 + Self(log).log_star(),
        }
    }
}

impl core::fmt::Debug for Size {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        self.0.fmt(f)
    }
}

#[cfg(test)]
mod tests {
    use super::Size;

    #[test]
    fn sizes_are_clamped_and_logarithms_round_up() {
        let table = [
            (0, 2, 1, 1),
            (2, 2, 1, 1),
            (3, 3, 2, 2),
            (4, 4, 2, 2),
            (5, 5, 3, 3),
            (16, 16, 4, 3),
            (17, 17, 5, 4),
            (65_536, 65_536, 16, 4),
            (65_537, 65_537, 17, 5),
            (usize::MAX, 1 << 30, 30, 5),
        ];
        for (n, clamped, log, log_star) in table {
            let size = Size::new(n);
            assert_eq!(
                (size.get(), size.log(), size.log_star()),
                (clamped, log, log_star)
            );
        }
    }
}
