//! Runs batch after batch of rounds on all the harts, and judges each round.

use core::array;

use rand::Rng;

use crate::barrier::meet;
use crate::board::{HARTS, say};
use crate::contest::Contest;
use crate::play::{BATCH, Entry, Style, Turn};

/// The hart that checks the answers, resets the objects and prints.
pub const JUDGE: usize = 0;

static ENTRIES: [[Entry; BATCH]; HARTS] = [const { [const { Entry::new() }; BATCH] }; HARTS];

/// Counts of rounds.
#[derive(Default)]
pub struct Tally {
    rounds: usize,
    /// Those in which each hart won, or got name 0.
    firsts: [usize; HARTS],
    /// Those in which a coin was tossed.
    pub tossed: usize,
    /// Those in which a handler's call was admitted.
    by_handler: usize,
}

/// Plays one style on `objects`. Every hart calls this, and only the judge gets the tally.
pub fn race<T: Contest>(
    hart: usize,
    label: &str,
    objects: &[T; BATCH],
    style: Style,
    rng: &mut impl Rng,
) -> Option<Tally> {
    const BATCHES: usize = 10;
    let skew = if cfg!(feature = "sabotage") { hart } else { 0 };
    let turn = Turn {
        hart,
        objects: array::from_fn(|at| &objects[(at + skew) % BATCH]),
        entries: &ENTRIES[hart],
    };
    let mut tally = Tally::default();
    for _ in 0..BATCHES {
        turn.play(style, rng);
        meet(hart);
        if hart == JUDGE {
            for (at, object) in objects.iter().enumerate() {
                tally.judge::<T>(label, at);
                // SAFETY: every hart has finished its calls, and `play` starts with a barrier.
                unsafe { object.reset() };
            }
        }
    }
    (hart == JUDGE).then(|| {
        tally.report(label, style);
        tally
    })
}

impl Tally {
    fn judge<T: Contest>(&mut self, label: &str, at: usize) {
        let entries: [_; HARTS] = array::from_fn(|hart| ENTRIES[hart][at].take());
        let answers = entries.map(|entry| entry.answer);
        assert!(T::allows(answers), "{label}: wrong answers {answers:?}");
        self.rounds += 1;
        for (firsts, answer) in self.firsts.iter_mut().zip(answers) {
            *firsts += usize::from(answer == 0);
        }
        self.tossed += usize::from(entries.iter().any(|entry| entry.tossed));
        self.by_handler += usize::from(entries.iter().any(|entry| entry.by_handler));
    }

    /// How many harts came first at least once.
    pub fn winners(&self) -> usize {
        self.firsts.iter().filter(|&&firsts| firsts > 0).count()
    }

    pub fn heading() {
        say(format_args!(
            "object              calls       rounds  tossed  handler  first, by hart"
        ));
    }

    fn report(&self, label: &str, style: Style) {
        let calls = match style {
            Style::Plain => "plain",
            Style::Futures => "futures",
            Style::Interrupts => "interrupts",
        };
        say(format_args!(
            "{label:<20}{calls:<10}{:>8}{:>8}{:>9}  {:?}",
            self.rounds, self.tossed, self.by_handler, self.firsts
        ));
    }
}
