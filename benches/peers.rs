//! This crate and its peers side by side, under criterion.

mod work;

use std::time::Duration;

use criterion::{Criterion, SamplingMode};

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    for row in work::rows() {
        let mut group = criterion.benchmark_group(&row.name);
        group.sampling_mode(SamplingMode::Flat);
        group.bench_function("async-tas", |bencher| bencher.iter_custom(&row.ours));
        for peer in &row.peers {
            group.bench_function(peer.name, |bencher| bencher.iter_custom(&peer.work));
        }
    }
    criterion.final_summary();
}
