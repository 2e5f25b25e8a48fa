//! How a replica is told of etcd's members, and chooses among them.

use reqwest::Method;
use serde_json::json;

use crate::graves::replica_told;
use crate::launchers::{SecureEtcd, start_lone_etcd};
use crate::site::{Site, release, take};
use crate::support::{Home, eventually, pause, settled};

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn short_lease_is_renewed_past_a_first_member_that_hangs() {
    let site = Site::new();
    // A busy machine may cost a lease too, but a replica that waited 5 s would lose it every time.
    let mut round = 0;
    eventually("a lease that outlasts the member", async || {
        round += 1;
        let follower = (site.etcd.leader() + 1) % 3;
        let mut urls = site.etcd.endpoints();
        urls.rotate_left(follower);
        let replica = site.replica_at(&urls, &format!("--pool p{round}")).await;
        let lease = take(&replica, 3000).await;
        site.etcd.pause(follower);
        let mut is_kept = true;
        for _ in 0..8 {
            is_kept &= replica.api.renew(&lease).await.status == 200;
            pause(500).await;
        }
        release(&replica, &lease).await;
        is_kept &= replica.api.ask(json!({})).await.status == 201;
        site.etcd.resume(follower);
        is_kept.then_some(())
    })
    .await;
    assert!(site.home.log().contains("slow to answer"));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn urls_may_have_capitals_and_stray_commas_but_there_must_be_one() {
    let (etcd, home) = (start_lone_etcd(), Home::new());
    let url = etcd.url();
    for urls in [format!("{url},"), format!(",{}", url.to_uppercase())] {
        let replica = home.start_with(&format!("--etcd {urls}")).await;
        let ready = settled(replica.api.request(Method::GET, "/readyz")).await;
        assert_eq!(ready.status, 200);
    }
    home.assert_refused("--etcd ,", "was given none").await;
    home.assert_refused("--etcd=", "was given none").await;
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn wrong_certificates_get_their_cause_and_mend() {
    let (etcd, home) = (SecureEtcd::start(), Home::new());
    let flags = |cert: &str, key: &str| {
        let [url, cert, key] = [etcd.https_url().into(), etcd.file(cert), etcd.file(key)];
        let [url, cert, key] = [url.display(), cert.display(), key.display()];
        format!("--etcd {url} --etcd-cert {cert} --etcd-key {key}")
    };
    let mend = "--etcd-key must be the private key of --etcd-cert";
    for key in ["server.key", "client.pem"] {
        home.assert_refused(&flags("client.pem", key), mend).await;
    }
    let replica = home.start_with(&flags("client.pem", "client.key")).await;
    let reply = replica.api.get("/readyz").await;
    reply.assert_refused(503, "give --etcd-ca the authority");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn each_version_that_may_read_stale_data_is_warned_of_once() {
    let site = Site::new();
    let versions = ["3.5.28", "3.5.27", "3.5.27"];
    let (_replica, _gates) = replica_told(&site, &versions, "--trust-etcd-leases").await;
    let warning = "can answer a read with stale data";
    let log = async || Some(site.home.log()).filter(|log| log.contains(warning));
    let log = eventually("the warning", log).await;
    assert!(log.contains(&format!("etcd 3.5.27 {warning}")) && log.matches(warning).count() == 1);
}
