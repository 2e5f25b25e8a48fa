//! Forbids every cache on the way to answer a request, or to keep its reply.
//!
//! The header is added by a connector, since to set it in a builder's `ClientOptions` would replace
//! the user's own.

use async_trait::async_trait;
use http::HeaderValue;
use http::header::CACHE_CONTROL;
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpRequest, HttpResponse, HttpService, ReqwestConnector,
};

/// A connector, or a client that it has made.
#[derive(Debug, Default)]
pub(super) struct Uncached<T = ReqwestConnector>(T);

impl HttpConnector for Uncached {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Uncached(self.0.connect(options)?)))
    }
}

#[async_trait]
impl HttpService for Uncached<HttpClient> {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        // One that the user set may be signed already. S3 needs no signature over ours.
        let forbid = HeaderValue::from_static("no-cache, no-store");
        request.headers_mut().entry(CACHE_CONTROL).or_insert(forbid);
        self.0.execute(request).await
    }
}
