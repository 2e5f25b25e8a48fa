//! The S3 adapter, on a stand-in that applies a put and then says that it failed. moto, which the
//! other tests of S3 use, cannot be made to do that.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use async_tas::remote::{Error, Objects, Tas};
use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{Method, StatusCode, Uri};
use axum::response::IntoResponse;
use object_store::RetryConfig;
use object_store::aws::AmazonS3Builder;

#[derive(Default)]
struct Bucket {
    objects: HashMap<String, Bytes>,
    puts: usize,
    /// This many puts take effect, and are then answered as if they had not.
    failing: usize,
}

type Shared = Arc<Mutex<Bucket>>;

async fn answer(
    State(bucket): State<Shared>,
    how: Method,
    uri: Uri,
    body: Bytes,
) -> impl IntoResponse {
    let mut bucket = bucket.lock().unwrap();
    let (status, body) = if how == Method::PUT {
        bucket.objects.insert(uri.path().into(), body);
        bucket.puts += 1;
        match bucket.puts <= bucket.failing {
            true => (StatusCode::SERVICE_UNAVAILABLE, Bytes::new()),
            false => (StatusCode::OK, Bytes::new()),
        }
    } else {
        let found = bucket.objects.get(uri.path()).cloned();
        found.map_or((StatusCode::NOT_FOUND, Bytes::new()), |it| {
            (StatusCode::OK, it)
        })
    };
    let modified = "Thu, 01 Jan 2026 00:00:00 GMT";
    (
        status,
        [("etag", "\"1\""), ("last-modified", modified)],
        body,
    )
}

/// The builder asks for ten retries.
async fn serve(failing: usize) -> (AmazonS3Builder, Shared) {
    let bucket = Shared::default();
    bucket.lock().unwrap().failing = failing;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let builder = AmazonS3Builder::new()
        .with_endpoint(format!("http://{}", listener.local_addr().unwrap()))
        .with_allow_http(true)
        .with_bucket_name("bucket")
        .with_access_key_id("test")
        .with_secret_access_key("test")
        .with_retry(RetryConfig::default());
    let routes = Router::new().fallback(answer).with_state(bucket.clone());
    tokio::spawn(axum::serve(listener, routes).into_future());
    (builder, bucket)
}

#[tokio::test]
async fn failed_put_is_not_repeated_whatever_the_builder_says() {
    let (builder, bucket) = serve(1).await;
    let tas = Tas::new(Objects::s3(builder).unwrap(), "job").unwrap();
    let error = tas.test_and_set().await.unwrap_err();
    assert!(matches!(error, Error::OutcomeUnknown { .. }), "{error}");
    assert_eq!(bucket.lock().unwrap().puts, 1);

    // The same client, left to itself, does repeat it.
    let (builder, bucket) = serve(1).await;
    let store = Objects::assume_no_retries(Arc::new(builder.build().unwrap()));
    Tas::new(store, "job")
        .unwrap()
        .test_and_set()
        .await
        .unwrap();
    assert_eq!(bucket.lock().unwrap().puts, 3 + 1);
}
