//! The stack that a large initializer takes, beside tokio's cell.
//!
//! It matters most without optimization, so `.ci/run` runs this at level 0 too.

use std::cell::Cell;
use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Waker};

use async_tas::SingleFlight;

const LARGE: usize = 64 * 1024;

thread_local!(static DEEPEST: Cell<usize> = const { Cell::new(usize::MAX) });

/// Notes how far down the stack has come.
#[inline(never)]
fn sound() -> usize {
    let here = black_box(&mut 0_u8) as *mut u8 as usize;
    DEEPEST.set(DEEPEST.get().min(here));
    here
}

/// Sounds the stack when it is made, polled and dropped.
struct Large([u8; LARGE]);

impl Future for Large {
    type Output = Result<u8, ()>;

    fn poll(self: std::pin::Pin<&mut Self>, _: &mut Context<'_>) -> std::task::Poll<Self::Output> {
        sound();
        Ok(black_box(&self.0)[0]).into()
    }
}

impl Drop for Large {
    fn drop(&mut self) {
        sound();
    }
}

fn large() -> Large {
    sound();
    Large([1; LARGE])
}

/// In units of the initializer's size.
fn depth(program: fn()) -> f64 {
    let measure = move || {
        let top = sound();
        program();
        (top - DEEPEST.get()) as f64 / LARGE as f64
    };
    let thread = std::thread::Builder::new().stack_size(100 * LARGE);
    thread.spawn(measure).unwrap().join().unwrap()
}

macro_rules! depths {
    ($cell:ident, $call:expr) => {
        [depths!(@ async_tas::OnceCell<_>, $cell, $call), depths!(@ tokio::sync::OnceCell<_>, $cell, $call)]
    };
    (@ $type:ty, $cell:ident, $call:expr) => {
        depth(|| {
            let $cell = <$type>::new();
            let task = pin!(async { _ = $call.await });
            assert!(task.poll(&mut Context::from_waker(Waker::noop())).is_ready());
        })
    };
}

#[test]
fn large_flight_takes_no_more_stack_than_tokios_cell() {
    let [_, tokios] = depths!(cell, cell.get_or_init(large));
    let [ours, _] = depths!(cell, {
        static FLIGHTS: SingleFlight<(), Result<u8, ()>> = SingleFlight::new();
        cell.set(()).unwrap();
        FLIGHTS.run((), large)
    });
    assert!(ours > 0.9 && ours < tokios + 0.1, "{ours} for {tokios}");
}

#[test]
fn large_initializer_takes_no_more_stack_than_with_tokio() {
    for [ours, tokios] in [
        depths!(cell, cell.get_or_init(large)),
        depths!(cell, cell.get_or_try_init(large)),
        depths!(cell, cell.get_or_init(async || large().await)),
        depths!(cell, {
            let captured = large();
            cell.get_or_init(move || captured)
        }),
    ] {
        println!("ours {ours:.2}, tokio's {tokios:.2}");
        assert!(ours > 0.9 && ours < tokios + 0.1);
    }
}
