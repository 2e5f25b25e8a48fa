//! `run_once` on an etcd that wants TLS and a password.

use std::fs;

use crate::contender::{Contender, Site};
use crate::launchers::{PASSWORD, SecureEtcd};

const TLS: &str = "--etcd-ca ca.pem --etcd-cert client.pem --etcd-key client.key";

fn start(etcd: &SecureEtcd, password: &str, line: &str) -> Contender {
    let mut command = Site::new("--etcd", vec![etcd.https_url()]).command();
    command.current_dir(etcd.file("."));
    command.env("ASYNC_TAS_ETCD_PASSWORD", password);
    Contender::start(command.args(line.replace("TLS", TLS).split(' ')))
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn password_comes_from_the_environment_or_a_file_and_never_reaches_the_command() {
    let etcd = SecureEtcd::start();
    let environment = start(&etcd, PASSWORD, "TLS --etcd-user writer job -- env");
    let environment = environment.answer().await;
    assert!(environment.contains("PATH=") && !environment.contains(PASSWORD));

    let authority = fs::read_to_string(etcd.file("ca.pem")).unwrap();
    let from_windows = format!("\u{feff}{}", authority.replace('\n', "\r\n"));
    fs::write(etcd.file("ca.pem"), from_windows).unwrap();
    let line = "TLS --etcd-user writer --etcd-password-file secret job";
    for (before, after) in [("", ""), ("", "\n"), ("\u{feff}", "\r\n\r\n")] {
        fs::write(etcd.file("secret"), format!("{before}{PASSWORD}{after}")).unwrap();
        assert_eq!(start(&etcd, "unused", line).answer().await, "lost");
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn each_way_to_be_turned_away_names_its_cause() {
    let etcd = SecureEtcd::start();
    fs::write(etcd.file("latin"), b"s\xe9same").unwrap();
    for (password, line, cause) in [
        (
            "wrong",
            "TLS --etcd-user writer",
            "invalid user ID or password",
        ),
        (PASSWORD, "TLS --etcd-user reader", "nothing was written"),
        ("", "TLS", "permission denied"),
        ("", "--etcd-ca port", "not PEM"),
        (
            "",
            "--etcd-cert client.pem --etcd-key server.key",
            "--etcd-key must be the private key of --etcd-cert",
        ),
        (
            "",
            "--etcd-cert client.pem --etcd-key client.pem",
            "--etcd-key must be the private key of --etcd-cert",
        ),
        (
            "",
            "--etcd-ca ca.pem --etcd-cert stranger.pem --etcd-key stranger.key",
            "--etcd-cert",
        ),
        ("", "--etcd-ca missing", "cannot read"),
        ("", "--etcd-ca client.pem", "UnknownIssuer"),
        (
            PASSWORD,
            "--etcd-ca client.pem --etcd-user writer",
            "UnknownIssuer",
        ),
        (
            "",
            "TLS --etcd-user writer --etcd-password-file latin",
            "not UTF-8",
        ),
    ] {
        let refusal = start(&etcd, password, &format!("{line} job")).end().await;
        let refusal = refusal.unwrap_err();
        assert!(refusal.contains(cause), "{line}: {refusal}");
        assert!(!refusal.contains(PASSWORD), "{refusal}");
    }
    let winner = start(&etcd, PASSWORD, "TLS --etcd-user writer job");
    assert_eq!(winner.answer().await, "won");
}
