//! Every reply that is not a success: a status, and `{"error": CAUSE}`.

use axum::Json;
use axum::http::header::RETRY_AFTER;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde_json::json;

use crate::pool::Refusal;

pub struct Problem {
    status: StatusCode,
    cause: String,
}

impl Problem {
    pub fn new(status: StatusCode, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self { status, cause }
    }

    pub fn bad(cause: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, cause)
    }
}

impl From<Refusal> for Problem {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Taken => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                "no name is free; try again, or wait for one with wait_ms",
            ),
            Refusal::Crowded(most) => Self::new(
                StatusCode::TOO_MANY_REQUESTS,
                format!("no name is free, and the limit of {most} waiters is reached; try again"),
            ),
            Refusal::NoSuchLease => Self::new(
                StatusCode::NOT_FOUND,
                "this lease is unknown or has expired; stop using its name and ask for a new one",
            ),
            Refusal::Unavailable(cause) => Self::new(StatusCode::SERVICE_UNAVAILABLE, cause),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut response = (self.status, Json(json!({ "error": self.cause }))).into_response();
        if let StatusCode::SERVICE_UNAVAILABLE | StatusCode::TOO_MANY_REQUESTS = self.status {
            // A name can be given back at any moment, so there is no better estimate.
            let soon = HeaderValue::from_static("1");
            response.headers_mut().insert(RETRY_AFTER, soon);
        }
        response
    }
}
