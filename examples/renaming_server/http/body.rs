//! Reads a request's body: any content type, any marked Unicode encoding, and only known fields.

use std::borrow::Cow;
use std::ops::RangeInclusive;
use std::time::Duration;

use axum::body::HttpBody;
use axum::extract::Request;
use axum::http::StatusCode;
use futures::StreamExt;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Problem;
use crate::pool::{Ask, Holder};

/// Room for the longest holder with every character written as a pair of `\u` escapes.
const MOST_BODY_BYTES: usize = 4096;
const MOST_HOLDER_CHARS: usize = 256;
const MOST_WAIT_MS: u64 = 300_000;
const BODY_TIMEOUT: Duration = Duration::from_secs(10);

const EXAMPLE: &str = r#"{"ttl_ms": 30000, "wait_ms": 0, "holder": "worker-a"}"#;

#[derive(Clone, Copy)]
pub struct Ttls {
    pub default: Duration,
    pub most_ms: u64,
}

/// The values stay untyped until each is checked, so that an error can name its field.
#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    ttl_ms: Option<Value>,
    wait_ms: Option<Value>,
    holder: Option<Value>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct NoFields {}

/// The body of a request for a lease.
pub async fn ask(request: Request, ttls: Ttls) -> Result<Ask, Problem> {
    let fields: Fields = parse(&read(request).await?)
        .map_err(|cause| Problem::bad(format!("{cause}; send nothing, or JSON like {EXAMPLE}")))?;
    Ok(Ask {
        ttl: duration("ttl_ms", fields.ttl_ms, 1..=ttls.most_ms)?.unwrap_or(ttls.default),
        wait: duration("wait_ms", fields.wait_ms, 0..=MOST_WAIT_MS)?.unwrap_or_default(),
        holder: fields.holder.map(holder).transpose()?,
    })
}

/// The body of a renewal. To ignore a `ttl_ms` here would leave its sender with a false deadline.
pub async fn nothing(request: Request) -> Result<(), Problem> {
    let parsed = parse::<NoFields>(&read(request).await?);
    parsed.map(drop).map_err(|cause| {
        Problem::bad(format!(
            "{cause}; a renewal needs no body, and keeps the lease's TTL"
        ))
    })
}

async fn read(request: Request) -> Result<Vec<u8>, Problem> {
    if request.uri().query().is_some_and(|query| !query.is_empty()) {
        return Err(Problem::bad(
            "a query string is not read; options go in the JSON body of POST /leases",
        ));
    }
    let too_large = || {
        let cause = format!("the body is over the limit of {MOST_BODY_BYTES} bytes");
        Problem::new(StatusCode::PAYLOAD_TOO_LARGE, cause)
    };
    let body = request.into_body();
    if body.is_end_stream() {
        return Ok(Vec::new());
    }
    if body.size_hint().lower() > MOST_BODY_BYTES as u64 {
        return Err(too_large());
    }
    let gather = async {
        let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|error| Problem::bad(format!("broken body: {error}")))?;
            if bytes.len() + chunk.len() > MOST_BODY_BYTES {
                return Err(too_large());
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    };
    let gathered = tokio::time::timeout(BODY_TIMEOUT, gather).await;
    gathered.unwrap_or_else(|_| {
        let cause = format!("the body did not arrive within {BODY_TIMEOUT:?}");
        Err(Problem::new(StatusCode::REQUEST_TIMEOUT, cause))
    })
}

fn parse<T: DeserializeOwned + Default>(bytes: &[u8]) -> Result<T, String> {
    let text = decode(bytes)?;
    match text.trim() {
        "" | "null" => Ok(T::default()),
        // serde would also fill a struct from an array, by position.
        object if object.starts_with('{') => serde_json::from_str(&text).map_err(|error| {
            if error.is_data() {
                error.to_string()
            } else {
                format!("malformed JSON: {error}")
            }
        }),
        _ => Err("the body is not a JSON object".into()),
    }
}

/// UTF-8, unless a byte-order mark says UTF-16, as in a file that Windows PowerShell wrote.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ if bytes.contains(&0) => {
            Err("the body has a zero byte, like UTF-16 with no byte-order mark; use UTF-8".into())
        }
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => std::str::from_utf8(rest)
            .map(Cow::Borrowed)
            .map_err(|error| format!("the body is not UTF-8: {error}")),
    }
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Cow<'static, str>, String> {
    let pairs = bytes.chunks(2).map(|pair| pair.try_into().ok().map(unit));
    let units: Option<Vec<u16>> = pairs.collect();
    let text = units.and_then(|units| String::from_utf16(&units).ok());
    text.filter(|text| !text.contains('\0'))
        .map(Cow::Owned)
        .ok_or_else(|| "the body is marked as UTF-16 but is not; use UTF-8".into())
}

/// Takes `1500.0` too, which is what `1.5 * 1000` gives in many languages.
fn duration(
    field: &str,
    value: Option<Value>,
    range: RangeInclusive<u64>,
) -> Result<Option<Duration>, Problem> {
    let Some(value) = value else {
        return Ok(None);
    };
    let whole = value.as_f64().filter(|ms| ms.fract() == 0.0 && *ms >= 0.0);
    match whole.map(|ms| ms as u64).filter(|ms| range.contains(ms)) {
        Some(ms) => Ok(Some(Duration::from_millis(ms))),
        None => Err(Problem::bad(format!(
            "{field} must be a whole number from {} to {}, not {value}",
            range.start(),
            range.end()
        ))),
    }
}

fn holder(value: Value) -> Result<Holder, Problem> {
    let Value::String(text) = value else {
        return Err(Problem::bad(format!(
            "holder must be a string, not {value}"
        )));
    };
    match text.chars().count() {
        ..=MOST_HOLDER_CHARS => Ok(Holder(text)),
        length => Err(Problem::bad(format!(
            "holder has {length} characters, and the limit is {MOST_HOLDER_CHARS}"
        ))),
    }
}
