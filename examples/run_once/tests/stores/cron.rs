//! `run_once JOB -- COMMAND`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::ExitStatusExt;

use futures::future::join_all;

use crate::contender::{Contender, Site, run_once};
use crate::launchers::{BUCKET, start_moto, start_nginx};

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn only_the_winner_runs_the_command_and_has_its_output_and_status() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    let arguments = ["job", "--", "sh", "-c", "echo ran; exit 7"];
    let outputs = join_all([(); 6].map(|()| site.start(&arguments).output())).await;
    let ends = outputs
        .into_iter()
        .map(|it| (it.status.code(), it.stdout, it.stderr));
    let mut ends: Vec<_> = ends.collect();
    ends.sort();
    assert_eq!(ends.pop(), Some((Some(7), b"ran\n".into(), vec![])));
    assert_eq!(ends, vec![(Some(0), vec![], vec![]); 5]);
    assert_eq!(site.start(&["job"]).answer().await, "lost");

    let killed = site.start(&["next", "--", "sh", "-c", "kill -9 $$"]);
    assert_eq!(killed.output().await.status.signal(), Some(9));
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn arguments_reach_the_command_as_they_are() {
    let server = start_nginx();
    let words: [&[u8]; 7] = [b"a b", b"", b"$HOME;*", b"--rank", b"--", b"'\"\n", b"\xff"];
    for mode in [&[][..], &["--lease", "30s"]] {
        let mut command = Site::webdav(&server).command();
        command.args(mode).args(["job", "--", "printf", "%s|"]);
        let output = Contender::start(command.args(words.map(OsStr::from_bytes))).output();
        assert_eq!(
            output.await.stdout,
            [words.join(&b'|'), vec![b'|']].concat()
        );
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn command_that_cannot_run_leaves_the_election_to_others() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    let plain_file = server.folder().join("nginx.conf");
    for (program, status) in [("echo hello", 127), (plain_file.to_str().unwrap(), 126)] {
        let output = site.start(&["job", "--", program]).output().await;
        assert_eq!(output.status.code(), Some(status));
        assert!(String::from_utf8_lossy(&output.stderr).contains(program));
    }
    assert_eq!(site.start(&["job"]).answer().await, "won");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn each_worker_gets_its_rank_and_a_job_may_follow_the_dashes() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    assert_eq!(site.start(&["--rank", "--", "-job"]).answer().await, "0");
    assert_eq!(site.start(&["--", "-job"]).answer().await, "won");
    for rank in ["0", "1"] {
        let worker = site.start(&["job", "--rank", "--", "printenv", "RUN_ONCE_RANK"]);
        assert_eq!(worker.answer().await, rank);
    }
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn s3_address_may_have_a_scheme_and_a_folder() {
    let server = start_moto();
    let start = |address: &str, job: &str| {
        let mut command = run_once();
        command.env("AWS_ENDPOINT_URL", server.url());
        Contender::start(command.args(["--s3", address, job])).end()
    };
    let won = start(&format!("s3://{BUCKET}/team/"), "job").await;
    assert_eq!(won.as_deref(), Ok("won"));
    assert_eq!(start(BUCKET, "team/job").await.as_deref(), Ok("lost"));
    let refusal = start("no-such/team", "job").await.unwrap_err();
    let first_line = refusal.lines().next().unwrap();
    assert!(first_line.contains("no-such") && first_line.contains("does not exist"));
    let refusal = start(&server.url(), "job").await.unwrap_err();
    assert!(refusal.contains("AWS_ENDPOINT_URL"), "{refusal}");
}

#[tokio::test]
#[ignore = "needs protoc: run .ci/servers"]
async fn wrong_command_line_gets_its_mend() {
    for (line, mend) in [
        ("job", "--etcd"),
        ("--s3 b --webdav URL job", "cannot be used with"),
        ("--webdav URL", "name the job"),
        ("--webdav URL -- echo hello", "name the job"),
        ("--webdav URL job echo", "unexpected argument"),
        ("--webdav URL --lease 30s job", "needs a command"),
        ("--webdav URL --lease soon job -- true", "such as 500ms"),
        ("--webdav URL --lease 0 job -- true", "from 1 ms"),
        (
            "--webdav URL --lease 1s --rank job -- true",
            "cannot be used with",
        ),
        ("--webdav URL --lease 1.5 job -- true", "could not read"),
        ("--webdav http://a:secret@127.0.0.1:1 job", "//127.0.0.1:1"),
        ("--webdav URL --etcd-user a job", "cannot be used with"),
        ("--etcd URL --etcd-user a job", "ASYNC_TAS_ETCD_PASSWORD"),
        (
            "--etcd URL --etcd-user a:secret job",
            "other users can read",
        ),
        ("--etcd URL --etcd-ca ca.pem job", "https://"),
    ] {
        let line = line.replace("URL", "http://127.0.0.1:1");
        let refusal = Contender::start(run_once().args(line.split(' ')))
            .end()
            .await;
        let refusal = refusal.unwrap_err();
        assert!(refusal.contains(mend), "{line}: {refusal}");
        assert!(!refusal.contains("secret"), "{refusal}");
    }
}
