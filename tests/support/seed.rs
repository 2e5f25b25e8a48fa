//! Seeded randomness, with the seed printed.

use rand::SeedableRng;
use rand::rngs::SmallRng;

/// The seed in `ASYNC_TAS_SEED`, or a fixed one.
pub fn seed() -> u64 {
    let seed = std::env::var("ASYNC_TAS_SEED").map_or(2012, |seed| {
        seed.parse().expect("ASYNC_TAS_SEED must be a whole number")
    });
    println!("ASYNC_TAS_SEED={seed}");
    seed
}

pub fn rng() -> SmallRng {
    SmallRng::seed_from_u64(seed())
}
