//! Addresses, times and variables as operators write them, and stores that hang.

use rustix::process::Signal;

use crate::contender::{Contender, Site, run_once};
use crate::launchers::{BUCKET, Gate, start_lone_etcd, start_moto, start_nginx};

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn ttl_may_have_capitals() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    for (ttl, shown) in [
        ("30S", "30s"),
        ("1H", "1h"),
        ("2Min", "2m"),
        ("9500MS", "9s 500ms"),
    ] {
        site.start(&["--lease", ttl, "job", "--", "true"])
            .answer()
            .await;
        let status = site.start(&["--status", "job"]).answer().await;
        assert!(status.contains(&format!("\nttl: {shown}\n")), "{status}");
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn aws_variables_may_end_in_white_space_and_a_bad_endpoint_is_named() {
    let server = start_moto();
    let url = server.url();
    for (job, end) in ["\r", " ", " \r\n"].into_iter().enumerate() {
        let mut command = run_once();
        for (name, value) in [
            ("AWS_ENDPOINT_URL", &*url),
            ("AWS_ACCESS_KEY_ID", "dummy"),
            ("AWS_SECRET_ACCESS_KEY", "dummy"),
            ("AWS_SESSION_TOKEN", "dummy"),
            ("AWS_REGION", "us-east-1"),
            ("AWS_UNSIGNED_PAYLOAD", "false"),
        ] {
            command.env(name, format!("{value}{end}"));
        }
        command.args(["--s3", &format!("S3://{BUCKET}"), &job.to_string()]);
        assert_eq!(Contender::start(&mut command).answer().await, "won");
    }
    for endpoint in [&url["http://".len()..], "localhost:1", ""] {
        let site = Site::new("--s3", vec![endpoint.into()]);
        let output = site.start(&["job"]).output().await;
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(1) && said.contains("AWS_ENDPOINT_URL"),
            "{said}"
        );
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn etcd_urls_may_have_capitals_and_stray_commas() {
    let server = start_lone_etcd();
    let url = server.url();
    let spellings = [
        format!("{url},"),
        url.to_uppercase(),
        format!(", {url}/ ,,"),
    ];
    for (urls, answer) in spellings.into_iter().zip(["won", "lost", "lost"]) {
        let site = Site::new("--etcd", vec![urls]);
        assert_eq!(site.start(&["job"]).answer().await, answer);
    }
    let store = async_tas::remote::Etcd::connect([url.to_uppercase()], None).await;
    let tas = async_tas::remote::Tas::new(store.unwrap(), "job").unwrap();
    assert!(tas.is_set().await.unwrap());
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn etcd_that_may_read_stale_data_is_warned_of() {
    let server = start_lone_etcd();
    for (version, is_warned) in [
        ("3.3.99", true),
        ("3.4.41", true),
        ("3.4.42", false),
        ("3.5.27", true),
        ("3.5.28", false),
        ("3.6.08", true),
        ("3.6.09", false),
        ("3.7.00", false),
    ] {
        let gate = Gate::to(&server.url()).await;
        gate.rewrite_replies("3.4.23", version);
        let site = Site::new("--etcd", vec![gate.url.clone()]);
        // A member that is slow to say its version is not waited for.
        let mut said = String::new();
        for _ in 0..if is_warned { 20 } else { 1 } {
            let output = site.start(&[version]).output().await;
            assert!(output.status.success());
            said = String::from_utf8(output.stderr).unwrap();
            if !said.is_empty() {
                break;
            }
        }
        let warning = format!("warning: etcd {version} can answer a read with stale data");
        assert_eq!(said.contains(&warning), is_warned, "{version}: {said}");
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn store_that_hangs_gets_advice_that_the_command_line_can_follow() {
    let (etcd, webdav) = (start_lone_etcd(), start_nginx());
    for (flag, server) in [("--etcd", &etcd), ("--webdav", &webdav)] {
        server.process.signal(Signal::STOP);
        let site = Site::new(flag, vec![server.url()]);
        let said = site
            .start(&["--timeout", "50ms", "job"])
            .end()
            .await
            .unwrap_err();
        assert!(
            said.contains("no reply within 50ms; --timeout allows longer"),
            "{said}"
        );
        assert!(
            !said.contains("with_timeout") && !said.contains("call again"),
            "{said}"
        );
    }
}
