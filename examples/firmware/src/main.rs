//! Four RISC-V harts with no atomic instructions race through elections and renamings.
//!
//! Run it with `cargo run --release` in this folder. QEMU exits with status 0 if every round had a
//! correct result, more than one hart won, and the contended path was reached; otherwise with 1.

#![no_std]
#![no_main]

mod barrier;
mod board;
mod contest;
mod play;
mod race;

use async_tas::algorithm::{Comb, LogLog, LogStar, RatRace, ReadWriteOblivious};
use async_tas::fixed::{GroupElection, Names, Tas};
use rand::SeedableRng;
use rand::rngs::Xoshiro128PlusPlus;

use board::{HARTS, say};
use play::{BATCH, Style};
use race::{JUDGE, Tally, race};

/// The board has no source of randomness. Each hart adds its number to this.
const SEED: u64 = 2012;

extern "C" fn main(hart: usize) {
    if hart == JUDGE {
        assert!(!board::has_atomics(), "run this with `-cpu rv32,a=false`");
        say(format_args!("{HARTS} harts, no A extension, seed {SEED}"));
        Tally::heading();
    }
    let mut rng = Xoshiro128PlusPlus::seed_from_u64(SEED + hart as u64);

    // Races in each style, and gives the judge the tally of the futures. The harts are sure to
    // overlap only in that style; in the others it is up to the host.
    macro_rules! races {
        ($label:literal, $object:ty) => {{
            static OBJECTS: [$object; BATCH] = [const { <$object>::new() }; BATCH];
            race(hart, $label, &OBJECTS, Style::Plain, &mut rng);
            race(hart, $label, &OBJECTS, Style::Interrupts, &mut rng);
            race(hart, $label, &OBJECTS, Style::Futures, &mut rng)
                .inspect(|tally| assert!(tally.winners() > 1, "one hart always won"))
        }};
    }

    // These two toss a coin only behind the fast lane or in a tied duel: when calls overlap.
    for tally in [races!("Tas", Tas<HARTS>), races!("Names", Names<HARTS>)] {
        assert!(
            tally.is_none_or(|tally| tally.tossed > 0),
            "the contended path was never reached"
        );
    }
    races!("Tas, LogStar", Tas<HARTS, LogStar>);
    races!("Tas, LogLog", Tas<HARTS, LogLog>);
    races!("Tas, RatRace", Tas<HARTS, RatRace>);
    races!("Tas, Comb<LogLog>", Tas<HARTS, Comb<LogLog>>);
    races!("Group, location", GroupElection<HARTS>);
    races!("Group, read/write", GroupElection<HARTS, ReadWriteOblivious>);

    if hart == JUDGE {
        say(format_args!("PASS"));
        board::exit(0);
    }
}

#[panic_handler]
fn fail(panic: &core::panic::PanicInfo<'_>) -> ! {
    say(format_args!("FAIL: {panic}"));
    board::exit(1)
}
