//! The adapters, called in this process, on servers that race, hang and refuse.

use std::time::Duration;

use async_tas::remote::{Error, Etcd, Lease, Objects, OnceCell, Store, Tas};
use etcd_client::{Client, ConnectOptions};
use futures::future::{join_all, try_join_all};
use object_store::ClientOptions;
use object_store::aws::AmazonS3Builder;
use object_store::http::HttpBuilder;
use tokio::time::{sleep, timeout};

use crate::launchers::{
    BUCKET, EtcdCluster, PASSWORD, READ_ONLY_BUCKET, SecureEtcd, Server, start_apache, start_moto,
    start_nginx,
};

const MIB: usize = 1 << 20;

fn options() -> ClientOptions {
    // With a proxy named, the client ignores any in the environment.
    let options = ClientOptions::new().with_proxy_url("http://127.0.0.1:1");
    options
        .with_proxy_excludes("127.0.0.1")
        .with_allow_http(true)
}

fn webdav(server: &Server, folder: &str) -> Objects {
    let builder = HttpBuilder::new().with_url(server.url() + folder);
    Objects::webdav(builder.with_client_options(options())).unwrap()
}

fn s3(server: &Server, bucket: &str) -> Objects {
    let builder = AmazonS3Builder::new()
        .with_endpoint(server.url())
        .with_client_options(options())
        .with_bucket_name(bucket)
        .with_access_key_id("dummy")
        .with_secret_access_key("dummy");
    Objects::s3(builder).unwrap()
}

async fn etcd(cluster: &EtcdCluster) -> Etcd {
    Etcd::connect(cluster.endpoints(), None).await.unwrap()
}

async fn assert_one_winner(stores: &[impl Store], job: &str) {
    let call = async |store| Tas::new(store, job)?.test_and_set().await;
    let outcomes = try_join_all(stores.iter().map(call)).await.unwrap();
    assert_eq!(outcomes.iter().filter(|it| it.is_won()).count(), 1, "{job}");
}

/// Rivals propose values of different lengths, up to the longest.
async fn assert_cells_agree(store: impl Store) {
    for round in 0..10 {
        let cell = OnceCell::new(&store, &format!("table/v{round}")).unwrap();
        let value = |caller| vec![caller as u8; [MIB, 0, 100, 5000][(caller + round) % 4]];
        let calls = (0..4).map(|caller| cell.set(value(caller)));
        let ends = try_join_all(calls).await.unwrap();
        let owners: Vec<_> = (0..4).filter(|&caller| ends[caller].is_ours()).collect();
        assert_eq!(owners.len(), 1);
        assert!(ends.iter().all(|end| end.value() == value(owners[0])));
        assert!(cell.get().await.unwrap() == Some(value(owners[0])));
    }
    let cell = OnceCell::new(&store, "longest").unwrap();
    assert!(cell.set(vec![1; MIB]).await.unwrap().is_ours());
    assert_eq!(cell.get().await.unwrap().unwrap().len(), MIB);
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn cells_agree_on_every_store() {
    assert_cells_agree(etcd(&EtcdCluster::start_steady()).await).await;
    assert_cells_agree(webdav(&start_nginx(), "")).await;
    assert_cells_agree(webdav(&start_apache(), "")).await;
    assert_cells_agree(s3(&start_moto(), BUCKET)).await;
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs servers: run .ci/servers"]
async fn callers_that_race_to_make_apaches_folders_have_one_winner() {
    let server = start_apache();
    for race in 0..200 {
        let stores = vec![webdav(&server, ""); 2 + race % 3];
        assert_one_winner(&stores, &format!("new-{race}/and/deep")).await;
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn etcd_member_that_hangs_costs_no_election() {
    let cluster = EtcdCluster::start();
    // Each member is first in some caller's list, and one of them leads.
    for member in 0..3 {
        let warm = [etcd(&cluster).await, etcd(&cluster).await];
        assert_one_winner(&warm, &format!("before-{member}")).await;
        cluster.pause(member);
        for race in 0..10 {
            let mut endpoints = cluster.endpoints();
            endpoints.rotate_left(race % 3);
            let cold = Etcd::connect(endpoints, None).await.unwrap();
            let stores = [warm[race % 2].clone(), cold];
            assert_one_winner(&stores, &format!("job-{member}-{race}")).await;
        }
        cluster.resume(member);
        cluster.wait_until_healthy();
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn lease_outlasts_its_etcd_member_hanging_or_dying() {
    let mut cluster = EtcdCluster::start();
    let ttl = Duration::from_secs(12);
    let follower = (cluster.leader() + 1) % 3;
    let mut endpoints = cluster.endpoints();
    endpoints.rotate_left(follower);
    let acquire = async |job| {
        let store = Etcd::connect(&endpoints, None).await.unwrap();
        let lease = Lease::new(store, job, ttl).unwrap();
        lease.acquire("host").await.unwrap()
    };
    let term = acquire("hung").await;
    cluster.pause(follower);
    assert!(timeout(ttl, term.lost()).await.is_err());
    cluster.resume(follower);
    cluster.wait_until_healthy();

    let term = acquire("dead").await;
    cluster.kill(follower);
    assert!(timeout(ttl, term.lost()).await.is_err());
}

/// Reading works, and each type's first write is refused.
async fn assert_refuses(store: impl Store + Clone + 'static) {
    let tas = Tas::new(&store, "job").unwrap();
    let cell = OnceCell::new(&store, "job").unwrap();
    let lease = Lease::new(store.clone(), "job", Duration::from_secs(9)).unwrap();
    for error in [
        tas.test_and_set().await.unwrap_err(),
        cell.set(vec![1]).await.unwrap_err(),
        lease.acquire("host").await.unwrap_err(),
    ] {
        assert!(matches!(error, Error::Refused { .. }), "{error:?}");
        let text = error.to_string();
        assert!(text.contains("refused") && text.contains("nothing was written"));
    }
    assert!(!tas.is_set().await.unwrap());
}

fn login(user: &str) -> ConnectOptions {
    ConnectOptions::new().with_user(user, PASSWORD)
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn refused_first_write_is_no_crash_on_any_store() {
    let nginx = start_nginx();
    assert_refuses(webdav(&nginx, "/read-only")).await;
    assert_refuses(webdav(&nginx, "/no-dav")).await;
    assert_refuses(webdav(&start_apache(), "/read-only")).await;
    assert_refuses(s3(&start_moto(), READ_ONLY_BUCKET)).await;
    let server = SecureEtcd::start();
    let store = Etcd::connect([server.http_url()], Some(login("reader")));
    assert_refuses(store.await.unwrap()).await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn value_that_nginx_finds_too_large_is_refused_and_leaves_the_cell_free() {
    let server = start_nginx();
    let cell = OnceCell::new(webdav(&server, "/small"), "job").unwrap();
    let error = cell.set(vec![0; MIB]).await.unwrap_err();
    assert!(matches!(error, Error::Refused { .. }), "{error:?}");
    assert!(cell.set(vec![1]).await.unwrap().is_ours());
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn missing_bucket_or_folder_that_serves_no_get_is_no_empty_store() {
    let (moto, nginx) = (start_moto(), start_nginx());
    let cases = [
        (s3(&moto, "no-such-bucket"), "no-such-bucket"),
        (webdav(&nginx, "/no-get"), "405"),
    ];
    let check = async |(store, cause): (Objects, &str)| {
        let (tas, cell) = (Tas::new(&store, "job"), OnceCell::new(&store, "job"));
        let lease = Lease::new(store.clone(), "job", Duration::from_secs(9));
        let (tas, cell, lease) = (tas.unwrap(), cell.unwrap(), lease.unwrap());
        let ends = tokio::join!(tas.is_set(), cell.get(), lease.holder());
        for error in [
            ends.0.unwrap_err(),
            ends.1.unwrap_err(),
            ends.2.unwrap_err(),
        ] {
            assert!(error.to_string().contains(cause), "{error}");
        }
    };
    join_all(cases.map(check)).await;
}

async fn assert_logs_in_again(server: &SecureEtcd, spoil_tokens: impl Future<Output = ()>) {
    let client = || Client::connect([server.http_url()], Some(login("writer")));
    let own = Etcd::connect([server.http_url()], Some(login("writer"))).await;
    let stores = [own.unwrap(), Etcd::new(&client().await.unwrap())];
    let mut bare = client().await.unwrap();
    spoil_tokens.await;
    assert!(
        bare.get("key", None).await.is_err(),
        "its token is still good"
    );
    for store in stores {
        store.put("key", vec![1]).await.unwrap();
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn etcd_login_outlasts_its_token_and_a_change_of_roles() {
    let expiry = async { sleep(Duration::from_secs(4)).await };
    assert_logs_in_again(&SecureEtcd::start(), expiry).await;
    let server = SecureEtcd::start_with_jwt();
    assert_logs_in_again(&server, async { server.add_a_role() }).await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn etcd_client_of_the_users_passes_over_a_dead_member() {
    let mut cluster = EtcdCluster::start();
    cluster.kill((cluster.leader() + 1) % 3);
    let client = Client::connect(cluster.endpoints(), None).await.unwrap();
    for race in 0..10 {
        let stores = [Etcd::new(&client), Etcd::new(&client)];
        assert_one_winner(&stores, &format!("job-{race}")).await;
    }
}

#[tokio::test]
async fn etcd_endpoints_are_checked_before_any_request() {
    for endpoints in [&[][..], &["http://127.0.0.1:1", "http://not a host"]] {
        assert!(Etcd::connect(endpoints, None).await.is_err());
    }
}
