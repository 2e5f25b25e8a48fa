//! The manual's commands for looking after a lease, and a lease whose keys were deleted.

use std::fs;

use crate::contender::{Contender, Site, run_once};
use crate::launchers::{BUCKET, start_apache, start_lone_etcd, start_moto, start_nginx};

const MANUAL: &str = include_str!("../../../../docs/run-once.md");
const JOB: &str = "scheduler";

/// Runs the manual's command that has `flag`, on this store and with this token.
async fn follow_manual(site: &Site, flag: &str, token: u64) -> Result<String, String> {
    let mut lines = MANUAL.lines();
    let line = lines.find_map(|it| {
        it.strip_prefix("run_once $STORE ")
            .filter(|it| it.contains(flag))
    });
    let line = line.unwrap().split('#').next().unwrap();
    let line = line.replace("402", &token.to_string());
    site.start(&Vec::from_iter(line.split_whitespace()))
        .end()
        .await
}

async fn serve_a_term(site: &Site) -> Result<String, String> {
    let arguments = ["--lease", "1h", JOB, "--", "printenv", "RUN_ONCE_TOKEN"];
    site.start(&arguments).end().await
}

/// It holds the lease until it is killed.
async fn holder(site: &Site, token: u64) -> Contender {
    let service = "echo $RUN_ONCE_TOKEN; exec sleep 200";
    let mut holder = site.start(&["--lease", "300d", JOB, "--", "sh", "-c", service]);
    assert_eq!(holder.line().await, token.to_string());
    holder
}

pub async fn lease_of_a_dead_holder_is_shown_and_revoked(site: Site) {
    let status = async || follow_manual(&site, "--status", 0).await.unwrap();
    assert_eq!(
        status().await,
        "state: never held\nkeys: scheduler/lease.tas/"
    );
    assert_eq!(serve_a_term(&site).await.unwrap(), "1");
    assert!(status().await.starts_with("state: free\ntoken: 1\n"));

    holder(&site, 2).await.kill().await;
    let host = rustix::system::uname();
    let held = format!(
        "state: taken\ntoken: 2\nholder: {} ",
        host.nodename().to_string_lossy()
    );
    let shown = status().await;
    assert!(
        shown.starts_with(&held) && shown.contains("\nrenewed: 20"),
        "{shown}"
    );

    let revoke = async {
        let refusal = follow_manual(&site, "--revoke", 1).await.unwrap_err();
        assert!(refusal.contains("the last token is 2"), "{refusal}");
        follow_manual(&site, "--revoke", 2).await.unwrap()
    };
    let (token, revoked) = tokio::join!(serve_a_term(&site), revoke);
    assert_eq!((&*token.unwrap(), &*revoked), ("3", "revoked: 2"));
}

/// Term 1 is a prefix of terms 10 and 11, as text.
async fn assert_pruned_beside_a_holder(site: &Site) {
    for _ in 1..11 {
        serve_a_term(site).await.unwrap();
    }
    let holder = holder(site, 11).await;
    for pruned in [10, 0] {
        let said = follow_manual(site, "--prune", 0).await.unwrap();
        assert_eq!(said, format!("past terms pruned: {pruned}"));
    }
    let status = follow_manual(site, "--status", 0).await.unwrap();
    assert!(
        status.starts_with("state: taken\ntoken: 11\nholder: "),
        "{status}"
    );
    holder.signal(rustix::process::Signal::TERM);
    holder.output().await;
    assert_eq!(serve_a_term(site).await.unwrap(), "12");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn past_terms_are_pruned_while_the_lease_is_held() {
    let (etcd, apache, moto) = (start_lone_etcd(), start_apache(), start_moto());
    // The first member is down.
    let members = vec!["http://127.0.0.1:1".into(), etcd.url()];
    assert_pruned_beside_a_holder(&Site::new("--etcd", members)).await;
    assert_pruned_beside_a_holder(&Site::s3(&moto)).await;
    assert_pruned_beside_a_holder(&Site::webdav(&apache)).await;
    let terms = fs::read_dir(apache.folder().join("root/scheduler/lease.tas/terms"));
    assert_eq!(terms.unwrap().count(), 2);

    let in_folder = async |line: &str| {
        let mut command = run_once();
        command.env("AWS_ENDPOINT_URL", moto.url());
        command.args(["--s3", &format!("{BUCKET}/my team")]);
        Contender::start(command.args(line.split(' ')))
            .answer()
            .await
    };
    for _ in 0..3 {
        in_folder("--lease 1h scheduler -- true").await;
    }
    assert_eq!(in_folder("--prune scheduler").await, "past terms pruned: 2");
    assert_eq!(in_folder("--prune scheduler").await, "past terms pruned: 0");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn server_with_no_listing_gets_the_folders_to_delete() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    for _ in 0..3 {
        serve_a_term(&site).await.unwrap();
    }
    let refusal = follow_manual(&site, "--prune", 0).await.unwrap_err();
    assert!(refusal.contains("`scheduler/lease.tas/terms/`") && refusal.contains("below 3"));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn command_does_not_start_beside_a_holder_whose_old_keys_are_gone() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    let keys = server.folder().join("root/scheduler/lease.tas");
    assert_eq!(serve_a_term(&site).await.unwrap(), "1");
    for (token, gone) in [(2, "seals/1"), (4, "terms/4/0")] {
        let holder = holder(&site, token).await;
        fs::remove_file(keys.join(gone)).unwrap();
        let refusal = serve_a_term(&site).await.unwrap_err();
        assert!(
            refusal.contains(&format!("{gone}` was deleted")),
            "{refusal}"
        );
        assert!(refusal.contains(&format!("token {token} ")) && refusal.contains("--revoke"));

        holder.kill().await;
        follow_manual(&site, "--revoke", token).await.unwrap();
        assert_eq!(serve_a_term(&site).await, Ok((token + 1).to_string()));
    }
}
