//! Pins format 1 of the lease. As in `golden.rs`, a failure here calls for a new version, not for
//! new figures.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::Chance;
use super::recorder::Recorder;
use crate::remote::driver::Caller;
use crate::remote::{Lease, Term};

const TTL: Duration = Duration::from_secs(20);

async fn acquire(store: &Arc<Recorder>) -> Term<Arc<Recorder>> {
    let lease = Lease::new(store.clone(), "job", TTL).unwrap();
    let coins = Chance(0);
    let term = lease.acquire_as("host a", Caller { id: 0, coins });
    term.await.unwrap()
}

#[tokio::test(start_paused = true)]
async fn lone_holder_makes_these_requests_and_counts_on_95_percent_of_its_ttl() {
    let store = Arc::default();
    let term = acquire(&store).await;
    assert_eq!(term.time_left(), Duration::from_secs(19));
    term.release().await.unwrap();

    let mut requests = store.take_log();
    let beat = "put job/lease.tas/terms/1/beat async-tas-lease/1 beat 00000000000000000001 20000 ";
    // The look for keys that are lost may change, since it only reads.
    let audit: Vec<_> = requests.drain(1..14).collect();
    assert!(audit.iter().all(|it| it.starts_with("get ")), "{audit:?}");
    let written: String = requests[9].drain(beat.len()..beat.len() + 20).collect();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis();
    assert!(
        now.abs_diff(written.parse().unwrap()) < 3_600_000,
        "{written}"
    );
    assert_eq!(
        requests,
        [
            r"get job/lease.tas/seals/1",
            r"get job/lease.tas/terms/1/0",
            r"put job/lease.tas/terms/1/1 async-tas/1 id 00000000000000000000000000000001\n",
            r"get job/lease.tas/terms/1/0",
            r"put job/lease.tas/terms/1/0 async-tas/1 word 1\n",
            r"get job/lease.tas/terms/1/1",
            r"put job/lease.tas/terms/1/2 async-tas/1 word 1\n",
            r"get job/lease.tas/terms/1/3",
            r"get job/lease.tas/latest",
            &format!(r"{beat}\nhost a\n"),
            r"put job/lease.tas/latest async-tas-lease/1 term 00000000000000000001\n",
            r"get job/lease.tas/seals/1",
            r"put job/lease.tas/seals/1 async-tas-lease/1 free\n",
        ]
    );
}

#[tokio::test(start_paused = true)]
async fn stored_terms_are_read_and_the_last_is_waited_out_and_sealed() {
    let beat = "async-tas-lease/1 beat 00000000000000000042 90000 00000001797000000000\nold host\n";
    let store = Arc::<Recorder>::default();
    let stored = [
        ("seals/1", "async-tas-lease/1 free\n"),
        ("seals/2", "async-tas-lease/1 seal\n"),
        ("terms/3/0", "async-tas/1 word 1\n"),
        ("terms/3/beat", beat),
    ];
    let stored = stored.map(|(key, value)| (format!("job/lease.tas/{key}"), value.into()));
    store.values.lock().unwrap().extend(stored);

    let lease = Lease::new(store.clone(), "job", TTL).unwrap();
    let holder = lease.holder().await.unwrap();
    assert_eq!(holder.as_deref(), Some("old host"));
    let start = Instant::now();
    assert_eq!(acquire(&store).await.token(), 4);
    assert_eq!(start.elapsed().as_secs(), 90);
    let first_put = store
        .take_log()
        .into_iter()
        .find(|it| it.starts_with("put"));
    let seal = r"put job/lease.tas/seals/3 async-tas-lease/1 seal\n";
    assert_eq!(first_put.as_deref(), Some(seal));
}
