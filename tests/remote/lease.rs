//! `Lease`. Times are those of tokio's paused clock.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use async_tas::remote::{Error, Lease, Store, Term};
use futures::FutureExt;
use tokio::time::{Instant, sleep, timeout};

use crate::memory::{Failure, Memory};

pub const TTL: Duration = Duration::from_secs(10);
/// The requests of a lone caller: 1 to find the term, 13 to see that no keys are lost, 7 to win it,
/// and 4 to begin it.
pub const REQUESTS: usize = 25;
/// A lease that has had a term needs no look ahead.
const LATER_REQUESTS: usize = REQUESTS - 10;

/// One machine: its own way to the store, and the lease as it sees it.
pub struct Host {
    pub store: Arc<Memory>,
    pub lease: Lease<Arc<Memory>>,
}

impl Host {
    pub fn new(store: Memory, ttl: Duration) -> Self {
        let store = Arc::new(store);
        let lease = Lease::new(store.clone(), "job", ttl).unwrap();
        Self { store, lease }
    }

    pub fn first() -> Self {
        Self::new(Memory::default(), TTL)
    }

    pub fn rival(&self, ttl: Duration) -> Self {
        Self::new(self.store.view(0..0, Failure::Error), ttl)
    }

    pub async fn acquire(&self) -> Term<Arc<Memory>> {
        self.lease.acquire("host").await.unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn term_renews_itself_in_the_same_keys_while_a_hasty_rival_waits() {
    let host = Host::first();
    assert_eq!(host.lease.holder().await.unwrap(), None);
    host.store.take_log();
    let term = host.lease.acquire("host-a\n é").await.unwrap();
    assert_eq!((term.token(), host.store.take_log().len()), (1, REQUESTS));
    let keys = host.store.keys();

    let rival = host.rival(TTL / 50);
    assert!(timeout(TTL * 30, rival.acquire()).await.is_err());
    assert!(term.is_held() && term.time_left() > TTL / 2);
    assert!(term.lost().now_or_never().is_none());
    assert_eq!(host.store.keys(), keys);
    assert!((267..=270).contains(&host.store.take_log().len()));
    assert!(!rival.store.take_log().contains(&true));
    assert_eq!(rival.lease.holder().await.unwrap().unwrap(), "host-a\n é");
}

#[tokio::test(start_paused = true)]
async fn dropped_term_stops_renewing_and_passes_on_after_the_holders_ttl() {
    for rivals_ttl in [TTL / 10, TTL, TTL * 100] {
        let host = Host::first();
        let term = host.acquire().await;
        let rival = host.rival(rivals_ttl);
        let die = async {
            sleep(TTL * 2 + TTL / 7).await;
            host.store.take_log();
            let promised = term.time_left();
            drop(term);
            (Instant::now(), promised)
        };
        let (next, (died, promised)) = tokio::join!(rival.acquire(), die);
        assert!((promised..TTL * 11 / 10).contains(&died.elapsed()));
        assert_eq!(next.token(), 2);
        assert!(host.store.take_log().is_empty());
    }
}

#[tokio::test(start_paused = true)]
async fn released_term_passes_on_at_once() {
    let host = Host::first();
    let (rival, start) = (host.rival(TTL), Instant::now());
    host.acquire().await.release().await.unwrap();
    assert_eq!(host.lease.holder().await.unwrap(), None);
    let term = rival.lease.try_acquire("b").await.unwrap().unwrap();
    assert_eq!((term.token(), start.elapsed()), (2, Duration::ZERO));

    let release = async {
        sleep(TTL).await;
        term.release().await.unwrap();
        Instant::now()
    };
    let (next, released) = tokio::join!(host.acquire(), release);
    assert!(released.elapsed() <= TTL / 16 + Duration::from_millis(1));
    assert_eq!(next.token(), 3);
}

#[tokio::test(start_paused = true)]
async fn holder_that_is_cut_off_loses_its_term_for_good_before_the_rival_gains_it() {
    for failure in [Failure::Error, Failure::Silence, Failure::Refusal] {
        let host = Host::first();
        let term = host.acquire().await;
        host.store.fail_next(usize::MAX, failure);
        let rival = host.rival(TTL);
        let lost = term.lost().map(|()| Instant::now());
        let (lost, next) = tokio::join!(lost, rival.acquire());
        assert!(lost.elapsed() >= TTL / 20, "{failure:?}");

        host.store.fail_next(0, failure);
        sleep(TTL * 3).await;
        assert!(!term.is_held() && next.is_held());
        // A stale release leaves the new term alone.
        term.release().await.unwrap();
        assert!(host.lease.try_acquire("a").await.unwrap().is_none());
        assert!(next.is_held());
    }
}

#[tokio::test(start_paused = true)]
async fn term_outlasts_a_few_failed_renewals() {
    for (requests, failure) in [(8, Failure::Error), (3, Failure::Silence)] {
        let host = Host::first();
        let term = host.acquire().await;
        host.store.fail_next(requests, failure);
        assert!(timeout(TTL * 3, term.lost()).await.is_err(), "{failure:?}");
    }
}

#[tokio::test(start_paused = true)]
async fn holder_that_finds_its_term_sealed_stops_at_that_renewal() {
    let host = Host::first();
    let term = host.acquire().await;
    let seal = b"async-tas-lease/1 seal\n".to_vec();
    host.store.put("job/lease.tas/seals/1", seal).await.unwrap();
    timeout(TTL / 2, term.lost()).await.unwrap();
    assert_eq!(term.time_left(), Duration::ZERO);
}

#[test]
fn term_runs_out_though_its_runtime_never_renews_it() {
    let runtime = || {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().build().unwrap()
    };
    let host = Host::new(Memory::default(), Duration::from_millis(300));
    let term = runtime().block_on(host.acquire());
    runtime().block_on(term.lost());
    assert!(!term.is_held());
}

#[tokio::test(start_paused = true)]
async fn try_acquire_gives_way_to_a_live_holder_at_once_and_takes_over_from_a_dead_one() {
    let host = Host::first();
    let term = host.acquire().await;
    sleep(TTL * 5).await;
    let start = Instant::now();
    let attempt = host.rival(TTL).lease.try_acquire("b").await.unwrap();
    assert!(attempt.is_none() && start.elapsed().is_zero());

    drop(term);
    sleep(TTL * 2).await;
    let attempt = host.rival(TTL).lease.try_acquire("b").await.unwrap();
    assert_eq!(attempt.unwrap().token(), 2);
}

#[tokio::test(start_paused = true)]
async fn try_acquire_with_a_wrong_calendar_waits_for_a_beat_and_takes_nothing() {
    let host = Host::first();
    let term = host.acquire().await;
    let from_1970 = format!("async-tas-lease/1 beat {:020} 10000 {:020}\nhost\n", 1, 0);
    let key = "job/lease.tas/terms/1/beat";
    host.store.put(key, from_1970.into()).await.unwrap();
    let rival = host.rival(TTL);
    let attempt = timeout(TTL / 2, rival.lease.try_acquire("b")).await;
    assert!(attempt.unwrap().unwrap().is_none() && term.is_held());
}

#[tokio::test(start_paused = true)]
async fn caller_that_crashes_at_any_step_costs_about_a_ttl() {
    for step in 0..REQUESTS {
        let crashed = Host::new(Memory::failing(step..step + 1, Failure::Silence), TTL);
        assert!(crashed.acquire().now_or_never().is_none());
        let next = timeout(TTL * 16 / 10, crashed.rival(TTL * 100).acquire()).await;
        assert!(next.unwrap().is_held(), "step {step}");
    }
}

#[tokio::test(start_paused = true)]
async fn lone_caller_outlasts_any_failed_request() {
    for failure in Failure::PASSING {
        for step in 0..REQUESTS {
            let host = Host::new(Memory::failing(step..step + 1, failure), TTL);
            assert!(host.acquire().await.is_held(), "{failure:?} at {step}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn winner_that_cannot_confirm_its_term_says_so_and_frees_it() {
    let seal_reads = REQUESTS - 1..REQUESTS + 3;
    let host = Host::new(Memory::failing(seal_reads, Failure::Error), TTL);
    let error = host.lease.acquire("a").await.unwrap_err();
    assert!(matches!(error, Error::Interrupted { .. }), "{error}");
    assert_eq!(host.lease.holder().await.unwrap(), None);
    assert!(host.lease.try_acquire("a").await.unwrap().is_some());
}

#[tokio::test(start_paused = true)]
async fn past_terms_need_only_their_seals_and_are_skipped_by_doubling() {
    let host = Host::first();
    for token in 1..=200_u64 {
        let term = host.acquire().await;
        let most = match token {
            1 => REQUESTS,
            _ => LATER_REQUESTS + 1 + 2 * token.ilog2() as usize,
        };
        assert!(host.store.take_log().len() <= most, "term {token}");
        assert_eq!(term.token(), token);
        let terms = format!("{}terms/", host.lease.key_prefix());
        let own = format!("{terms}{token}/");
        let is_kept = |key: &String, _: &mut _| !key.starts_with(&terms) || key.starts_with(&own);
        host.store.values.lock().unwrap().retain(is_kept);
        assert!(host.lease.try_acquire("b").await.unwrap().is_none());
        term.release().await.unwrap();
        host.store.take_log();
    }
    assert_eq!(host.store.keys().len(), 200 + 5);
}

#[tokio::test(start_paused = true)]
async fn bad_input_and_bad_stores_get_errors_that_name_the_cause() {
    for ttl in [Duration::ZERO, Duration::from_micros(999), Duration::MAX] {
        let error = Lease::new(Memory::default(), "job", ttl).err().unwrap();
        assert!(matches!(error, Error::InvalidTtl { .. }), "{error}");
    }

    let host = Host::first();
    let error = host.lease.acquire(&"x".repeat(1025)).await.unwrap_err();
    assert!(matches!(error, Error::TooLarge { .. }), "{error}");
    assert!(host.store.take_log().is_empty());

    host.store.fail_next(usize::MAX, Failure::Refusal);
    let error = host.lease.acquire("a").await.unwrap_err();
    assert!(matches!(error, Error::Refused { .. }), "{error}");

    host.store.fail_next(usize::MAX, Failure::Delay(TTL / 2));
    let error = host.lease.acquire("a").await.unwrap_err();
    let cause = std::error::Error::source(&error).unwrap().to_string();
    assert!(cause.contains("too long for a TTL of 10s"), "{cause}");

    for key in ["terms/1/beat", "seals/1", "latest"] {
        let (rival, key) = (Host::first(), format!("job/lease.tas/{key}"));
        drop(rival.acquire().await);
        rival.store.put(&key, b"mine\n".into()).await.unwrap();
        let error = rival.lease.acquire("a").await.unwrap_err();
        assert!(matches!(error, Error::ForeignValue { key: at, .. } if at == key));
    }
}

#[tokio::test(start_paused = true)]
async fn longest_label_and_ttl_fit_the_promised_size() {
    let host = Host::new(Memory::default(), Duration::from_secs(365 * 24 * 3600));
    let label = "x".repeat(1024);
    assert!(host.lease.acquire(&label).await.unwrap().is_held());
    assert_eq!(host.lease.holder().await.unwrap(), Some(label));
    let values = host.store.values.lock().unwrap();
    assert!(values.values().all(|value| value.len() < 2048));
}

#[tokio::test(flavor = "multi_thread")]
async fn spawned_rivals_take_turns_with_rising_tokens() {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let host = Host::new(Memory::default(), Duration::from_secs(4));
    let mut rivals = tokio::task::JoinSet::new();
    for lease in vec![host.lease; 6] {
        rivals.spawn(async move {
            for _ in 0..10 {
                let term = lease.acquire("task").await.unwrap();
                assert!(LAST.swap(term.token(), Ordering::SeqCst) < term.token());
                sleep(Duration::from_millis(1)).await;
                assert!(LAST.load(Ordering::SeqCst) == term.token() || !term.is_held());
                term.release().await.unwrap();
            }
        });
    }
    rivals.join_all().await;
}

#[test]
fn call_outside_tokio_is_an_error_and_sends_nothing() {
    let host = Host::first();
    let error = futures::executor::block_on(host.lease.acquire("a")).unwrap_err();
    assert!(matches!(error, Error::Environment { .. }), "{error}");
    assert!(host.store.take_log().is_empty());
}

/// Compiles only if a term and the futures are `Send` on every store.
fn _futures_are_send<S: Store + 'static>(lease: &Lease<S>, terms: [Term<S>; 2]) -> impl Send {
    let [kept, released] = terms;
    let lost = async move { kept.lost().await };
    let calls = (lease.acquire(""), lease.try_acquire(""), lease.holder());
    let upkeep = (lease.last_term(), lease.revoke(1));
    (calls, upkeep, lost, released.release())
}
