//! The once cell against tokio's and async-lock's.

use std::hint::black_box;

use super::{Row, at_once, repeat, shared};

macro_rules! first_init {
    ($cell:ty) => {
        |times| {
            shared(1, times, |each| async move {
                for value in 0..each {
                    let cell = <$cell>::new();
                    black_box(black_box(&cell).get_or_init(|| async move { value }).await);
                }
            })
        }
    };
}

macro_rules! first_init_at_once {
    ($cell:ty) => {
        |times| {
            repeat(times, || {
                let cell = <$cell>::new();
                black_box(at_once(black_box(&cell).get_or_init(|| async { 1 })));
            })
        }
    };
}

/// Eight reads a turn, since one costs less than the loop around it.
macro_rules! get_when_set {
    ($cell:ty) => {
        |times| {
            let cells = [0_u64; 8].map(<$cell>::from);
            repeat(times, || {
                for cell in black_box(&cells) {
                    black_box(cell.get());
                }
            }) / 8
        }
    };
}

type Ours = async_tas::OnceCell<u64>;
type Tokio = tokio::sync::OnceCell<u64>;
type AsyncLock = async_lock::OnceCell<u64>;

pub fn rows() -> Vec<Row> {
    vec![
        Row::new("new OnceCell and first get_or_init", first_init!(Ours))
            .against("tokio", Some(0.6), first_init!(Tokio))
            .against("async-lock", None, first_init!(AsyncLock)),
        Row::new(
            "first get_or_init, with now_or_never",
            first_init_at_once!(Ours),
        )
        .against("tokio", Some(0.6), first_init_at_once!(Tokio)),
        Row::new("OnceCell::get when set", get_when_set!(Ours)).against(
            "tokio",
            Some(1.1),
            get_when_set!(Tokio),
        ),
    ]
}
