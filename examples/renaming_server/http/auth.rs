//! The bearer token.

use std::path::Path;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::middleware::Next;
use axum::response::Response;
use tracing::warn;

use super::Problem;
use crate::secret::Digest;
use crate::text;

/// Only its hash is kept, so the time to compare does not even show its length.
#[derive(Clone, Copy)]
pub struct BearerToken(Digest);

impl BearerToken {
    pub fn read(file: &Path) -> Result<Self, String> {
        let text = text::read(file)?;
        let token = text.trim();
        if token.is_empty() || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!(
                "{} must hold one token, in ASCII with no spaces; `openssl rand -hex 32` makes one",
                file.display()
            ));
        }
        if let Some(extra) = likely_extra(token) {
            warn!(
                "all of {} is the token, with {extra}, so the bare token will get 401; if that is \
                 not meant, leave only the token in the file",
                file.display()
            );
        }
        Ok(Self(Digest::of(&[token.as_bytes()])))
    }
}

/// What a shell or an environment file would have taken away. Base64 has `=` only at its end.
fn likely_extra(token: &str) -> Option<&'static str> {
    let is_name = |name: &str| {
        name.bytes()
            .all(|it| it.is_ascii_alphanumeric() || it == b'_')
    };
    let assignment = token.trim_end_matches('=').split_once('=');
    let is_quoted = |quote: &char| token.starts_with(*quote) && token.ends_with(*quote);
    if assignment.is_some_and(|(name, _)| is_name(name)) {
        Some("its leading `NAME=`")
    } else {
        ['"', '\''].iter().any(is_quoted).then_some("its quotes")
    }
}

pub async fn require(
    State(BearerToken(expected)): State<BearerToken>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let header = request.headers().get(AUTHORIZATION);
    let parts = header.and_then(|value| value.to_str().ok()?.split_once(' '));
    let cause = match parts.filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer")) {
        Some((_, token)) if Digest::of(&[token.trim().as_bytes()]).matches(&expected) => {
            return Ok(next.run(request).await);
        }
        Some(_) => "the bearer token is not the one in the server's --auth-token-file",
        None => "this server needs the header `Authorization: Bearer TOKEN`",
    };
    Err(Problem::new(
        StatusCode::UNAUTHORIZED,
        "unauthorized",
        cause,
    ))
}
