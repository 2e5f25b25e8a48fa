//! Random programs with the default skip delay: each ends, and calls that are polled together keep their order.

use crate::programs::{
    Ours, Together, Tokios, check_on_two_workers, check_under_a_paused_clock, run_paused,
};

#[test]
fn programs_end_on_tokio_and_keep_the_order_that_is_asked_of_ours() {
    check_under_a_paused_clock(4000, |program| {
        run_paused::<Tokios>(program, Together::InATask).fault
    });
}

#[test]
fn programs_end_and_keep_order_under_a_paused_clock() {
    check_under_a_paused_clock(20_000, |program| {
        run_paused::<Ours>(program, Together::InACombinator).fault
    });
}

#[test]
fn programs_end_and_keep_order_on_two_workers() {
    check_on_two_workers(2400, Together::InACombinator);
}
