//! `Notify` against tokio's.

use std::hint::black_box;
use std::sync::Arc;

use super::{Row, repeat, shared};

macro_rules! work {
    ($module:ident, $notify:ty) => {
        mod $module {
            use super::*;

            pub fn with_none(times: u64) -> std::time::Duration {
                let notify = <$notify>::new();
                repeat(times, || black_box(&notify).notify_one())
            }

            pub fn and_take_the_permit(times: u64) -> std::time::Duration {
                shared(1, times, |each| async move {
                    let notify = <$notify>::new();
                    for _ in 0..each {
                        black_box(&notify).notify_one();
                        notify.notified().await;
                    }
                })
            }

            /// Two tasks wake each other in turn.
            pub fn to_a_sleeper(times: u64) -> std::time::Duration {
                let pair = Arc::new([<$notify>::new(), <$notify>::new()]);
                let started = std::cell::Cell::new(0);
                pair[0].notify_one();
                shared(2, times, |each| {
                    let (pair, me) = (Arc::clone(&pair), started.replace(1));
                    async move {
                        for _ in 0..each {
                            pair[me].notified().await;
                            pair[1 - me].notify_one();
                        }
                    }
                })
            }
        }
    };
}
work!(ours, async_tas::sync::Notify);
work!(theirs, tokio::sync::Notify);

pub fn rows() -> Vec<Row> {
    macro_rules! row {
        ($name:expr, $bar:expr, $work:ident) => {
            Row::new($name, ours::$work).against("tokio", $bar, theirs::$work)
        };
    }
    vec![
        row!("notify_one with no waiter", Some(1.0), with_none),
        row!("notify_one, and take the permit", None, and_take_the_permit),
        row!("notify_one to a sleeper", Some(1.0), to_a_sleeper),
    ]
}
