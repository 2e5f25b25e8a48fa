//! The single flight against asyncband's group.

use std::hint::black_box;
use std::sync::Arc;
use std::time::Duration;

use super::{Row, shared};

/// `tasks` tasks call in a loop, for one key or for one each. Where they are several, the work
/// yields once, so that others can join it.
macro_rules! calls {
    ($flights:ty, $run:ident, $tasks:expr, $distinct:expr) => {
        move |times| -> Duration {
            let (flights, started) = (Arc::new(<$flights>::new()), std::cell::Cell::new(0));
            shared($tasks, times, |each| {
                let flights = Arc::clone(&flights);
                let key: u64 = started.replace(started.get() + u64::from($distinct));
                async move {
                    for value in 0..each {
                        let work = move || async move {
                            if $tasks > 1 {
                                tokio::task::yield_now().await;
                            }
                            value
                        };
                        black_box(flights.$run(black_box(key), work).await);
                    }
                }
            })
        }
    };
}

pub fn rows() -> Vec<Row> {
    let row = |name: &str, tasks: u64, distinct: bool| {
        let ours = calls!(async_tas::SingleFlight<u64, u64>, run, tasks, distinct);
        let theirs = calls!(asyncband::singleflight::Group<u64, u64>, work, tasks, distinct);
        Row::new(name, ours).against("asyncband", Some(1.0), theirs)
    };
    vec![
        row("SingleFlight: one flight alone", 1, false),
        row("SingleFlight: 64 callers on one key", 64, false),
        row("SingleFlight: 64 callers on distinct keys", 64, true),
    ]
}
