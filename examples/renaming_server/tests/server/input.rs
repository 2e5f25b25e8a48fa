//! What people really send, and what is refused.

use reqwest::Method;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::support::{Api, Home, LONG_MS, Reply};

/// As `curl -d` sends it.
async fn post(api: &Api, body: impl Into<Vec<u8>>) -> Reply {
    let request = api.request(Method::POST, "/leases").body(body.into());
    Reply::to(request.header("content-type", "application/x-www-form-urlencoded")).await
}

#[tokio::test]
async fn bodies_that_people_really_send_are_understood() {
    let home = Home::new();
    let server = home.start("").await;
    let api = &server.api;
    let bare = Reply::to(api.request(Method::POST, "/leases")).await;
    assert_eq!(bare.granted().ttl_ms, 30_000);
    let nulls = r#"{"ttl_ms":null,"wait_ms":null,"holder":null}"#;
    for nothing in ["", " \r\n", "{}", "null", "\u{feff}", nulls] {
        assert_eq!(post(api, nothing).await.granted().ttl_ms, 30_000);
    }

    let text = "\u{feff}{\r\n\t\"ttl_ms\": 250000.0, \"holder\": \"Zoë 𝄞\"\r\n}\r\n";
    let utf16 = |bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    for body in [
        text.into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ] {
        let body: Vec<u8> = body;
        assert_eq!(post(api, body).await.granted().ttl_ms, 250_000);
    }
    let leases = api.leases().await;
    assert_eq!(leases.iter().filter(|l| l["holder"] == "Zoë 𝄞").count(), 3);

    let longest = format!(r#"{{"holder":"{}"}}"#, r"\ud834\udd1e".repeat(256));
    post(api, longest).await.granted();
}

#[tokio::test]
async fn holder_stays_text_in_replies_and_logs() {
    let home = Home::new();
    let server = home.start("").await;
    let scripts = ["कार्यकर्ता", "עוֹבֵד", "ผู้ใช้", "工人-7", "👩‍🔧 <b>'x'</b>"];
    let forgery = "a\"\nERROR forged\u{1b}[2J\u{9b}\u{202e}";
    for (name, holder) in scripts.into_iter().chain([forgery]).enumerate() {
        let body = json!({ "holder": holder, "ttl_ms": LONG_MS });
        server.api.ask(body).await.granted();
        assert_eq!(server.api.leases().await[name]["holder"], holder);
    }
    let log = home.log();
    for holder in scripts {
        assert!(log.contains(&format!("holder=\"{holder}\"")), "{log}");
    }
    let escaped = r#"holder="a\"\nERROR forged\u{1b}[2J\u{9b}\u{202e}""#;
    assert!(log.contains(escaped), "{log}");
}

#[tokio::test]
async fn bad_body_is_refused_with_its_cause_and_changes_nothing() {
    let home = Home::new();
    let server = home.start("--max-ttl-ms 5000").await;
    let long_holder = json!({ "holder": "é".repeat(257) }).to_string();
    let range = "ttl_ms must be a whole number from 1 to 5000";
    let cases: [(&[u8], &str); 21] = [
        (br#"{"ttl_ms": 1"#, "malformed JSON"),
        (b"{ttl_ms: 1}", "malformed JSON"),
        (b"{} {}", "trailing characters"),
        (b"ttl_ms=100", "not a JSON object"),
        (b"[100, 0, null]", "not a JSON object"),
        (br#"{"ttl": 100}"#, "unknown field `ttl`"),
        (br#"{"ttl_ms": 1, "ttl_ms": 2}"#, "duplicate field `ttl_ms`"),
        (br#"{"ttl_ms": 0}"#, range),
        (br#"{"ttl_ms": 5001}"#, range),
        (br#"{"ttl_ms": 1.5}"#, range),
        (br#"{"ttl_ms": 1e30}"#, range),
        (br#"{"ttl_ms": "100"}"#, range),
        (br#"{"wait_ms": -1}"#, "wait_ms must be"),
        (br#"{"wait_ms": 300001}"#, "from 0 to 300000"),
        (br#"{"prefer": "7"}"#, "prefer must be a name"),
        (br#"{"prefer": -1}"#, "prefer must be a name"),
        (br#"{"holder": 7}"#, "holder must be a string"),
        (long_holder.as_bytes(), "the limit is 256"),
        (b"{\"holder\": \"Zo\xeb\"}", "not UTF-8"),
        (b"{\0}\0", "UTF-16 with no byte-order mark"),
        (b"\xff\xfe{\0}", "marked as UTF-16"),
    ];
    for (body, cause) in cases {
        let reply = post(&server.api, body).await;
        reply.assert_refused(400, cause);
        reply.assert_code(400, "bad_body");
    }
    let lease = post(&server.api, "").await.granted();
    assert_eq!((lease.name, lease.token, lease.ttl_ms), (0, 1, 5000));
}

#[tokio::test]
async fn options_in_the_wrong_place_are_refused_and_not_ignored() {
    let home = Home::new();
    let server = home.start("").await;
    let api = &server.api;
    let query = Reply::to(api.request(Method::POST, "/leases?ttl_ms=5")).await;
    query.assert_refused(400, "query string");
    query.assert_code(400, "bad_query");
    let lease = api.take(LONG_MS).await;
    let renew = |body| Reply::to(api.on(Method::PUT, &lease).body(body));
    let longer = renew(r#"{"ttl_ms": 5}"#).await;
    longer.assert_refused(400, "keeps the lease's TTL");
    assert_eq!(renew("{}").await.status, 200);

    api.get("/lease").await.assert_refused(404, "no such route");
    let peek = Reply::to(api.on(Method::GET, &lease)).await;
    peek.assert_refused(405, "does not take GET");
    assert_eq!(peek.headers["allow"], "PUT,DELETE");
}

#[tokio::test]
async fn large_body_is_refused_before_it_has_all_arrived() {
    let home = Home::new();
    let server = home.start("").await;
    post(&server.api, " ".repeat(4096)).await.granted();
    let over = post(&server.api, " ".repeat(4097)).await;
    over.assert_refused(413, "4096 bytes");
    over.assert_code(413, "body_too_large");

    let declared = "content-length: 1000000000\r\n\r\n".to_owned();
    let chunked = format!("transfer-encoding: chunked\r\n\r\n1001\r\n{:4097}\r\n", "");
    for unfinished in [declared, chunked] {
        let mut stream = TcpStream::connect(&server.api.address).await.unwrap();
        let request = format!("POST /leases HTTP/1.1\r\nhost: test\r\n{unfinished}");
        stream.write_all(request.as_bytes()).await.unwrap();
        let status = BufReader::new(stream).lines().next_line().await.unwrap();
        assert_eq!(status.unwrap(), "HTTP/1.1 413 Payload Too Large");
    }
}

#[tokio::test]
async fn times_that_were_computed_in_floating_point_are_rounded() {
    let home = Home::new();
    let server = home.start("").await;
    for (ttl_ms, rounded) in [
        (16.1 * 1000.0, 16_100),
        (1.001 * 1000.0, 1001),
        (10_000.0 / 3.0, 3333),
        (300_000.000_000_000_06, 300_000),
    ] {
        let body = json!({ "ttl_ms": ttl_ms, "wait_ms": 0.4 });
        assert_eq!(server.api.ask(body).await.granted().ttl_ms, rounded);
    }
}

#[tokio::test]
async fn compressed_body_is_refused_as_that() {
    let home = Home::new();
    let server = home.start("").await;
    let gzip = b"\x1f\x8b\x08\0\0\0\0\0\0\x03\xab\xae\x05\0\x43\xbf\xa6\xa3\x02\0\0\0";
    let deflate = b"\x78\x9c\xab\xae\x05\0\x01\x75\0\xf9";
    let send = |coding: &str, body: &[u8]| {
        let request = server.api.request(Method::POST, "/leases");
        Reply::to(
            request
                .header("content-encoding", coding)
                .body(body.to_vec()),
        )
    };
    for (reply, coding) in [
        (send("gzip", gzip).await, "gzip"),
        (post(&server.api, gzip).await, "gzip"),
        (send("Deflate", deflate).await, "deflate"),
    ] {
        reply.assert_refused(415, &format!("compressed with {coding}"));
        reply.assert_code(415, "compressed_body");
    }
    send("utf-8", b"{}").await.granted();
}

#[tokio::test]
async fn paths_may_end_in_a_slash_and_a_wrong_one_is_no_lost_lease() {
    let home = Home::new();
    let server = home.start("--names 1").await;
    let send = |method, path: String| Reply::to(server.api.request(method, &path));
    let lease = send(Method::POST, "/leases/".into()).await.granted().lease;
    for path in ["/leases/", "/healthz/", "/readyz/"] {
        assert_eq!(server.api.get(path).await.status, 200);
    }
    for (method, path, status, code) in [
        (Method::POST, "/leases".into(), 503, "no_free_name"),
        (Method::PUT, format!("/lease/{lease}"), 404, "no_route"),
        (
            Method::PUT,
            format!("/leases/{lease}/renew"),
            404,
            "no_route",
        ),
        (
            Method::PUT,
            format!("/leases/{lease}0"),
            404,
            "malformed_lease",
        ),
        (Method::DELETE, "/leases/0".into(), 404, "malformed_lease"),
        (
            Method::POST,
            format!("/leases/{lease}"),
            405,
            "wrong_method",
        ),
    ] {
        send(method, path).await.assert_code(status, code);
    }
    let path = format!("/leases/{lease}/");
    assert_eq!(send(Method::PUT, path.clone()).await.status, 200);
    assert_eq!(send(Method::DELETE, path.clone()).await.status, 204);
    send(Method::PUT, path).await.assert_code(404, "lease_lost");
}
