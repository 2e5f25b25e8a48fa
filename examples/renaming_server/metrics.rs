//! What `/metrics` shows. There is one pool in a process, so there is one set of counters.

use std::sync::LazyLock;
use std::sync::atomic::Ordering;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    registry: Registry,
    pub grants: Counter,
    pub retries: Counter,
    pub renewals: Counter,
    pub releases: Counter,
    pub expiries: Counter,
    pub refusals: Family<[(&'static str, &'static str); 1], Counter>,
    pub evictions: Counter,
    pub names: Gauge,
    pub leases: Gauge,
    pub held_back: Gauge,
    highest_token: Gauge,
    pub waiters: Gauge,
    pub connections: Gauge,
    pub grant_seconds: Histogram,
}

impl Metrics {
    fn new() -> Self {
        let mut registry = Registry::with_prefix("renaming");
        macro_rules! register {
            ($($name:ident $(= $metric:expr)?, $help:literal;)*) => {{
                $(
                    let $name = register!(@new $($metric)?);
                    registry.register(stringify!($name), $help, Clone::clone(&$name));
                )*
                Self { registry, $($name),* }
            }};
            (@new $metric:expr) => { $metric };
            (@new) => { Counter::default() };
        }
        register! {
            grants, "Leases granted";
            retries, "Requests that got their lease again by an Idempotency-Key";
            renewals, "Renewals that succeeded";
            releases, "Leases given back";
            expiries, "Leases that ended without a release";
            refusals = Family::default(), "Replies that were no success, by their code";
            evictions, "Connections closed to make room for another";
            names = Gauge::default(), "The size of the pool";
            leases = Gauge::default(), "Live leases";
            held_back = Gauge::default(), "Names that have no lease and are not yet free";
            highest_token = Gauge::default(), "No token that this server gave is higher";
            waiters = Gauge::default(), "Requests that wait for a name";
            connections = Gauge::default(), "Open connections";
            grant_seconds = Histogram::new(exponential_buckets(0.001, 4.0, 10)),
                "The time that a grant took, with its wait";
        }
    }

    pub fn note_token(&self, token: u64) {
        let highest = self.highest_token.inner();
        highest.fetch_max(token as i64, Ordering::Relaxed);
    }

    pub fn text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
