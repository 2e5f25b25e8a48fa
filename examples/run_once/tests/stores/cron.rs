//! `run_once JOB -- COMMAND`.

use std::ffi::OsStr;
use std::fs::{self, Permissions};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::PermissionsExt;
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
async fn file_whose_interpreter_cannot_start_leaves_the_election_to_others() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    let run = |number: usize, content: &[u8]| {
        let file = server.folder().join(format!("program-{number}"));
        fs::write(&file, content).unwrap();
        fs::set_permissions(&file, Permissions::from_mode(0o755)).unwrap();
        let job = format!("job-{number}");
        site.start(&[&job, "--", file.to_str().unwrap()]).output()
    };
    let nested = format!("#!{}/program-0\n", server.folder().display());
    let mut binary = fs::read("/bin/true").unwrap();
    let loader = binary.windows(4).position(|it| it == b"/ld-").unwrap();
    binary[loader + 1] = b'x';
    let broken: [(&[u8], &str); 11] = [
        (b"#!/bin/sh\r\necho ran\r\n", "CRLF"),
        (b"#!/bin/sh -e\r\necho ran\r\n", "CRLF"),
        (b"#!/usr/bin/env sh\r\necho ran\r\n", "CRLF"),
        (b"#!/no/such\n", "interpreter \"/no/such\""),
        (b"#! /usr/bin/env no-such\n", "interpreter \"no-such\""),
        (b"#!/usr/bin/env -S no-such -u\n", "interpreter \"no-such\""),
        (b"#!/usr/bin/env sh -e\n", "write `env -S`"),
        (b"#!sh\n", "interpreter \"sh\""),
        (b"#!/etc/passwd\n", "not executable"),
        (nested.as_bytes(), "program-0\" has CRLF"),
        (&binary, "needs the loader"),
    ];
    for (number, (content, cause)) in broken.into_iter().enumerate() {
        let output = run(number, content).await;
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(127) && said.contains(cause),
            "{said}"
        );
        assert_eq!(
            site.start(&[&format!("job-{number}")]).answer().await,
            "won"
        );
    }
    let sound: [&[u8]; 5] = [
        b"echo ran\n",
        b"#!\necho ran\n",
        b"#! /bin/sh -e \necho ran\n",
        b"#!/usr/bin/env -S A=1 sh -e\necho ran\n",
        b"#!/usr/bin/perl -w\r\nprint \"ran\\n\";\r\n",
    ];
    for (number, content) in sound.into_iter().enumerate() {
        let output = run(100 + number, content).await;
        assert_eq!(output.stdout, b"ran\n", "{output:?}");
    }
    run(200, b"#!/usr/bin/env sh\necho ran\n").await;
    let mut command = site.command();
    command.env_remove("PATH").args(["no-path", "--"]);
    let contender = Contender::start(command.arg(server.folder().join("program-200")));
    assert_eq!(contender.answer().await, "ran");
}

#[tokio::test]
#[ignore = "needs servers: run .ci/servers"]
async fn command_with_no_job_is_a_usage_error_and_writes_nothing() {
    let server = start_nginx();
    let site = Site::webdav(&server);
    for arguments in [
        &["--", "./job.sh"][..],
        &["--", "/opt/job"],
        &["--", "true"],
        &["--rank", "--", "./job.sh"],
        &["", "--", "true"],
    ] {
        let output = site.start(arguments).output().await;
        assert_eq!(output.status.code(), Some(2), "{arguments:?}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("the job's name is missing"));
    }
    assert_eq!(
        fs::read_dir(server.folder().join("root")).unwrap().count(),
        1
    );
    assert_eq!(site.start(&["--", "nightly/7"]).answer().await, "won");
    assert_eq!(site.start(&["nightly/7"]).answer().await, "lost");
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
        ("--webdav URL --lease 2M job -- true", "ambiguous"),
        ("--webdav URL --lease 1h2M job -- true", "ambiguous"),
        ("--webdav URL --timeout 0 job", "above 0"),
        ("--webdav URL --status job -- true", "take no command"),
        ("--webdav URL --status --prune job", "cannot be used with"),
        ("--webdav localhost:1/dav job", "--webdav: "),
        ("--webdav 127.0.0.1/dav job", "starts with http://"),
        ("--etcd a:secret^@127.0.0.1:1 job", "bad --etcd URL"),
        ("--etcd , job", "was given none"),
        ("--etcd etcd://127.0.0.1:1 job", "http://HOST:PORT"),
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
