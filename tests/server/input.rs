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
    let cases: [(&[u8], &str); 19] = [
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
        (br#"{"holder": 7}"#, "holder must be a string"),
        (long_holder.as_bytes(), "the limit is 256"),
        (b"{\"holder\": \"Zo\xeb\"}", "not UTF-8"),
        (b"{\0}\0", "UTF-16 with no byte-order mark"),
        (b"\xff\xfe{\0}", "marked as UTF-16"),
    ];
    for (body, cause) in cases {
        post(&server.api, body).await.assert_refused(400, cause);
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
