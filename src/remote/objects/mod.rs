//! The store on the `object_store` crate.

mod settings;
mod uncached;

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{Error, ObjectStore, ObjectStoreExt, PutPayload, RetryConfig};

use self::uncached::Uncached;
use super::Store;
use super::error::{Diagnosis, chain};

/// A [`Store`] on S3, WebDAV or another object store, with plain GET and PUT.
///
/// `object_store` repeats a failed PUT up to ten times, which can give two winners, and a store
/// once built does not tell whether it will. So [`s3`](Self::s3) and [`webdav`](Self::webdav) take
/// the builder, and turn retries off whatever it said.
///
/// The server must be strongly consistent, with no cache and no retrying proxy in front of it.
/// `object_store` follows `http_proxy` and `https_proxy`, so those two constructors also add
/// `Cache-Control: no-cache, no-store` to each request. A builder that has an HTTP connector of yours
/// keeps it, and then you must add that header.
///
/// ```no_run
/// use async_tas::remote::{Objects, Tas};
/// use object_store::{ClientOptions, http::HttpBuilder};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let server = HttpBuilder::new()
///     .with_url("http://127.0.0.1:8080/dav")
///     .with_client_options(ClientOptions::new().with_allow_http(true));
/// let tas = Tas::new(Objects::webdav(server)?, "table/commits/42")?;
/// if tas.test_and_set().await?.is_won() {
///     println!("this writer commits version 42");
/// }
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Objects(Arc<dyn ObjectStore>);

fn no_retries() -> RetryConfig {
    RetryConfig {
        max_retries: 0,
        ..RetryConfig::default()
    }
}

impl Objects {
    /// Builds a client of S3 or a compatible store, with retries off and caching forbidden.
    ///
    /// # Errors
    ///
    /// If no request could be made of the endpoint, region, bucket or credentials, as when one ends
    /// in a carriage return. Also those of [`AmazonS3Builder::build`].
    pub fn s3(mut builder: AmazonS3Builder) -> Result<Self, Error> {
        settings::check_s3(&builder)?;
        if settings::has_default_connector(&builder) {
            builder = builder.with_http_connector(Uncached::default());
        }
        Ok(Self(Arc::new(builder.with_retry(no_retries()).build()?)))
    }

    /// Builds a WebDAV client, with retries off and caching forbidden.
    ///
    /// If the server refuses a PUT for want of a parent folder, with 404 or 409, the client makes
    /// the folder and puts again, also if a rival makes it first. That is safe, since the refused
    /// one can never take effect.
    ///
    /// # Errors
    ///
    /// If the URL has no scheme. Also those of [`HttpBuilder::build`].
    pub fn webdav(mut builder: HttpBuilder) -> Result<Self, Error> {
        settings::check_webdav(&builder)?;
        if settings::has_default_connector(&builder) {
            builder = builder.with_http_connector(Uncached::default());
        }
        Ok(Self(Arc::new(builder.with_retry(no_retries()).build()?)))
    }

    /// Wraps any other store, on your word that it **never repeats a put**.
    ///
    /// That is true of `InMemory` and `LocalFileSystem`, though the last needs `with_fsync(true)`
    /// to outlast a power cut. Any store that speaks HTTP must have been built with a
    /// [`RetryConfig`] whose `max_retries` is 0, or an election can have two winners. Give it the
    /// default header `Cache-Control: no-cache, no-store` as well.
    ///
    /// ```
    /// use std::sync::Arc;
    /// use async_tas::remote::{Objects, Tas};
    ///
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), async_tas::remote::Error> {
    /// let store = Objects::assume_no_retries(Arc::new(object_store::memory::InMemory::new()));
    /// assert!(Tas::new(store, "job")?.test_and_set().await?.is_won());
    /// # Ok(()) }
    /// ```
    #[must_use]
    pub fn assume_no_retries(store: Arc<dyn ObjectStore>) -> Self {
        Self(store)
    }
}

impl Store for Objects {
    type Error = Error;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        let error = match self.0.get(&Path::parse(key)?).await {
            Ok(object) => return Ok(Some(object.bytes().await?.into())),
            Err(error @ Error::NotFound { .. }) => error,
            Err(error) => return Err(error),
        };
        // `object_store` says "not found" of more than a missing key.
        let text = match Reply::of(&error) {
            Some(reply) if reply.element("Code") == Some("NoSuchBucket") => format!(
                "the bucket `{}` does not exist; create it, or check its name and the endpoint",
                reply.element("BucketName").unwrap_or(&self.0.to_string())
            ),
            Some(reply) if reply.status != 404 => format!(
                "the server answers a GET with {}; check that the URL is a WebDAV folder",
                reply.status
            ),
            _ => return Ok(None),
        };
        let source = error.into();
        Err(Error::Generic {
            store: "object store",
            source: Box::new(Diagnosis { text, source }),
        })
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Error> {
        let (path, payload) = (Path::parse(key)?, PutPayload::from(value));
        // Each race that is lost leaves one more of the key's folders made.
        let mut folders = key.matches('/');
        loop {
            match self.0.put(&path, payload.clone()).await {
                Err(error) if failed_to_make_folder(&error) && folders.next().is_some() => {}
                reply => return reply.map(drop),
            }
        }
    }

    fn is_refusal(&self, error: &Error) -> bool {
        // 408 and 429 ask for another try, and a proxy may give 499 for a request that it passed
        // on.
        let says_no = |reply: Reply| matches!(reply.status, 400..=407 | 409..=417 | 423 | 501);
        matches!(
            error,
            Error::PermissionDenied { .. } | Error::Unauthenticated { .. }
        ) || Reply::of(error).is_some_and(says_no)
    }
}

// `object_store` keeps the types of its HTTP errors private, which leaves their text. If that
// changes, a refusal counts as a crash, and the tests on real servers fail.

/// A server's answer to a request that failed.
struct Reply {
    status: u16,
    text: String,
}

impl Reply {
    fn of(error: &Error) -> Option<Self> {
        chain(error).find_map(|cause| {
            let text = cause.to_string();
            let rest = text.strip_prefix("Server returned non-2xx status code: ")?;
            let status = rest.get(..3)?.parse().ok()?;
            Some(Self { status, text })
        })
    }

    /// The text of an element of S3's error, which is flat XML.
    fn element(&self, name: &str) -> Option<&str> {
        let (_, rest) = self.text.split_once(&format!("<{name}>"))?;
        Some(rest.split_once('<')?.0)
    }
}

/// Whether a put ended while it was making a folder, which it does only once its PUT was refused.
/// Apache answers 405 or 403 to the caller that loses the race to make one.
fn failed_to_make_folder(error: &Error) -> bool {
    chain(error).any(|cause| cause.to_string().starts_with("Error performing MKCOL "))
}
