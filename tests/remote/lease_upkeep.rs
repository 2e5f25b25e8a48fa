//! A `Lease` whose keys are deleted, and what its operator can do. Times are those of a paused clock.

use std::sync::Arc;
use std::time::Duration;

use async_tas::remote::{Error, Store, Term};
use futures::FutureExt;
use tokio::time::{Instant, sleep, timeout};

use crate::lease::{Host, REQUESTS, TTL};
use crate::memory::{Failure, Memory};

const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

fn key(name: &str) -> String {
    format!("job/lease.tas/{name}")
}

/// A holder that has renewed the term with this token a few times.
async fn holder_of(token: u64) -> (Host, Term<Arc<Memory>>) {
    let host = Host::first();
    for _ in 1..token {
        host.acquire().await.release().await.unwrap();
    }
    let term = host.acquire().await;
    sleep(TTL * 3 / 2).await;
    (host, term)
}

fn delete_all_but(host: &Host, youngest: usize) {
    for key in host.store.oldest_first().iter().rev().skip(youngest) {
        host.store.delete(key);
    }
}

/// Every call of a newcomer refuses, and writes nothing. Gives the token that they name.
async fn assert_refused(host: &Host, case: &str) -> u64 {
    let Host { store, lease } = host.rival(TTL);
    let errors = [
        timeout(TTL, lease.acquire("b")).await.expect(case).err(),
        lease.try_acquire("b").await.err(),
        lease.holder().await.err(),
        lease.last_term().await.err(),
    ];
    assert!(!store.take_log().contains(&true), "{case}");
    let tokens = errors.map(|error| match error {
        Some(Error::KeysLost { key, token, .. }) if !store.keys().contains(&key) => token,
        other => panic!("{case}: {other:?}"),
    });
    assert!(tokens.iter().all(|&token| token == tokens[0]));
    tokens[0]
}

#[tokio::test(start_paused = true)]
async fn newcomer_refuses_however_many_of_the_oldest_keys_are_gone() {
    for token in [1, 2, 3, 9] {
        let (host, term) = holder_of(token).await;
        let keys = host.store.oldest_first();
        let mut is_lost = false;
        for gone in &keys[..keys.len() - 1] {
            host.store.delete(gone);
            is_lost |= [key("seals/1"), key(&format!("terms/{token}/0"))].contains(gone);
            if is_lost {
                assert_eq!(assert_refused(&host, gone).await, token);
            } else {
                assert!(host.lease.try_acquire("b").await.unwrap().is_none());
            }
        }
        assert!(is_lost && term.is_held());
    }
}

#[tokio::test(start_paused = true)]
async fn newcomer_refuses_when_one_needed_key_is_gone() {
    for gone in ["seals/1", "seals/3", "terms/4/0", "terms/4/beat"] {
        let (host, _term) = holder_of(4).await;
        host.store.delete(&key(gone));
        assert_eq!(assert_refused(&host, gone).await, 4);
    }
}

#[tokio::test(start_paused = true)]
async fn loss_shows_in_the_other_keys_where_the_holder_writes_no_latest() {
    for (token, gone) in [(402, "seals/1"), (2, "seals/1"), (4, "terms/4/0")] {
        let (host, _term) = holder_of(token).await;
        host.store.delete(&key("latest"));
        assert!(host.lease.try_acquire("b").await.unwrap().is_none());
        let keys = host.store.oldest_first();
        let last = keys.iter().position(|it| *it == key(gone)).unwrap();
        let first = if gone == "seals/1" { 0 } else { last };
        keys[first..=last]
            .iter()
            .for_each(|it| host.store.delete(it));
        assert!(assert_refused(&host, gone).await <= token);
    }
}

#[tokio::test(start_paused = true)]
async fn latest_that_lags_behind_the_terms_is_no_loss() {
    let (host, term) = holder_of(9).await;
    term.release().await.unwrap();
    let lagging = format!("async-tas-lease/1 term {:020}\n", 2);
    host.store
        .put(&key("latest"), lagging.into())
        .await
        .unwrap();
    for past in host.store.keys().iter().filter(|it| it.contains("/terms/")) {
        host.store.delete(past);
    }
    assert_eq!(host.acquire().await.token(), 10);
}

#[tokio::test(start_paused = true)]
async fn standby_that_sees_a_beat_vanish_does_not_take_a_long_lease_for_over() {
    let host = Host::new(Memory::default(), YEAR);
    let term = host.acquire().await;
    host.store.delete(&key("latest"));
    let rival = host.rival(TTL);
    let delete = sleep(TTL).map(|()| host.store.delete(&key("terms/1/beat")));
    let (ended, ()) = tokio::join!(rival.lease.acquire("b"), delete);
    assert!(matches!(ended, Err(Error::KeysLost { token: 1, .. })) && term.is_held());
}

#[tokio::test(start_paused = true)]
async fn caller_that_stands_still_while_another_wins_and_old_keys_go_gets_no_term() {
    for step in 0..REQUESTS {
        let slow = Memory::failing(step..step + 1, Failure::Delay(TTL * 10));
        let mut slow = Host::new(slow, TTL);
        slow.lease = slow.lease.with_timeout(YEAR);
        let host = slow.rival(TTL);
        let overtake = async {
            let term = host.acquire().await;
            delete_all_but(&host, 2);
            term
        };
        let late = timeout(TTL * 20, slow.lease.acquire("b"));
        let (late, term) = tokio::join!(biased; late, overtake);
        assert!(!matches!(late, Ok(Ok(_))) && term.is_held(), "step {step}");
    }
}

#[tokio::test(start_paused = true)]
async fn seal_that_is_left_from_an_earlier_life_lets_nobody_past_the_holder() {
    let (host, _term) = holder_of(4).await;
    let stray = b"async-tas-lease/1 free\n".to_vec();
    host.store.put(&key("seals/7"), stray).await.unwrap();
    assert_eq!(assert_refused(&host, "a stray seal").await, 7);
}

#[tokio::test(start_paused = true)]
async fn revoke_mends_a_loss_given_the_highest_token_and_tokens_go_on() {
    let (host, term) = holder_of(9).await;
    drop(term);
    delete_all_but(&host, 1);
    let error = host.lease.revoke(8).await.unwrap_err();
    assert!(error.to_string().contains("token 9"), "{error}");

    // Its fourth write fails.
    let hasty = Host::new(host.store.view(6..7, Failure::Error), TTL);
    let error = hasty.lease.revoke(9).await.unwrap_err();
    assert!(matches!(error, Error::Interrupted { .. }), "{error}");
    assert_eq!(assert_refused(&host, "halfway").await, 9);

    assert!(host.lease.revoke(9).await.unwrap());
    assert_eq!(host.store.keys().len(), 9 + 1);
    assert_eq!(host.acquire().await.token(), 10);
}

#[tokio::test(start_paused = true)]
async fn last_term_names_a_dead_holder_and_only_its_token_revokes_it() {
    let host = Host::new(Memory::default(), YEAR);
    assert!(host.lease.last_term().await.unwrap().is_none());
    assert!(!host.lease.revoke(0).await.unwrap() && !host.lease.revoke(1).await.unwrap());
    host.acquire().await.release().await.unwrap();
    drop(host.lease.acquire("dead").await.unwrap());

    let last = host.lease.last_term().await.unwrap().unwrap();
    let seen = (last.token(), last.is_released(), last.holder(), last.ttl());
    assert_eq!(seen, (2, false, Some("dead"), Some(YEAR)));
    assert!(last.renewed().unwrap().elapsed().unwrap() < Duration::from_secs(3600));

    let revoke = async {
        sleep(TTL * 10).await;
        host.store.take_log();
        assert!(!host.lease.revoke(1).await.unwrap() && !host.lease.revoke(3).await.unwrap());
        assert!(!host.store.take_log().contains(&true));
        assert!(host.lease.revoke(2).await.unwrap());
        Instant::now()
    };
    let standby = host.rival(TTL);
    let (next, revoked) = tokio::join!(standby.acquire(), revoke);
    assert!(next.token() == 3 && revoked.elapsed() < TTL / 8);
    next.release().await.unwrap();
    let last = host.lease.last_term().await.unwrap().unwrap();
    assert_eq!((last.token(), last.is_released()), (3, true));
}
