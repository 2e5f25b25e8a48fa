//! The S3 adapter, on a stand-in that shows each request, and can apply a put and then say that it
//! failed. moto, which the other tests of S3 use, cannot be made to do that.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use async_tas::remote::{Error, Objects, Tas};
use axum::Router;
use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::IntoResponse;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::client::ReqwestConnector;
use object_store::http::HttpBuilder;
use object_store::{ClientConfigKey, RetryConfig};

#[derive(Default)]
struct Bucket {
    objects: HashMap<String, Bytes>,
    puts: usize,
    /// That of each request.
    cache_controls: Vec<Option<String>>,
    /// This many puts take effect, and are then answered as if they had not.
    failing: usize,
}

type Shared = Arc<Mutex<Bucket>>;

async fn answer(
    State(bucket): State<Shared>,
    how: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> impl IntoResponse {
    let mut bucket = bucket.lock().unwrap();
    let header = headers.get("cache-control");
    let header = header.map(|it| it.to_str().unwrap().to_owned());
    bucket.cache_controls.push(header);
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

#[tokio::test]
async fn every_request_forbids_caching_unless_the_user_has_a_connector() {
    let (builder, bucket) = serve(0).await;
    let server = HttpBuilder::new()
        .with_url(builder.get_config_value(&Key::Endpoint).unwrap())
        .with_config(ClientConfigKey::AllowHttp, "true");
    let own = builder
        .clone()
        .with_http_connector(ReqwestConnector::default());
    let forbidden = Some("no-cache, no-store".to_owned());
    for (job, store, header) in [
        ("s3", Objects::s3(builder), forbidden.clone()),
        ("webdav", Objects::webdav(server), forbidden),
        ("own", Objects::s3(own), None),
    ] {
        let tas = Tas::new(store.unwrap(), job).unwrap();
        assert!(tas.test_and_set().await.unwrap().is_won());
        let sent = std::mem::take(&mut bucket.lock().unwrap().cache_controls);
        assert_eq!(sent, vec![header; 7], "{job}");
    }
}

#[tokio::test]
async fn setting_that_no_request_could_carry_is_an_error_that_names_it() {
    let (builder, _) = serve(0).await;
    for (key, value, named) in [
        (Key::Endpoint, "127.0.0.1:9000", "AWS_ENDPOINT_URL"),
        (Key::Endpoint, "localhost:9000", "AWS_ENDPOINT_URL"),
        (Key::Endpoint, "http://127.0.0.1:1 ", "AWS_ENDPOINT_URL"),
        (Key::Endpoint, "http://127.0.0.1:99999", "AWS_ENDPOINT_URL"),
        (Key::Endpoint, "", "AWS_ENDPOINT_URL"),
        (Key::S3Endpoint, "localhost", "AWS_ENDPOINT_URL_S3"),
        (Key::AccessKeyId, "s3cret\r", "AWS_ACCESS_KEY_ID"),
        (Key::Token, "s3cret\n", "AWS_SESSION_TOKEN"),
        (Key::Region, "eu-west-1\r", "AWS_REGION"),
        (Key::Bucket, "my bucket", "bucket's name"),
    ] {
        let error = Objects::s3(builder.clone().with_config(key, value)).unwrap_err();
        let said = error.to_string();
        assert!(said.contains(named) && !said.contains("s3cret"), "{said}");
    }
    let error = Objects::webdav(HttpBuilder::new().with_url("localhost:1/dav")).unwrap_err();
    assert!(error.to_string().contains("http://"), "{error}");
}
