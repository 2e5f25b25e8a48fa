//! The store on the `object_store` crate.

use std::sync::Arc;

use object_store::aws::AmazonS3Builder;
use object_store::http::HttpBuilder;
use object_store::path::Path;
use object_store::{Error, ObjectStore, ObjectStoreExt, RetryConfig};

use super::Store;

/// A [`Store`] on S3, WebDAV or another object store, with plain GET and PUT.
///
/// `object_store` repeats a failed PUT up to ten times, which can give two winners, and a store
/// once built does not tell whether it will. So [`s3`](Self::s3) and [`webdav`](Self::webdav) take
/// the builder, and turn retries off whatever it said.
///
/// The server must be strongly consistent, with no cache and no retrying proxy in front of it.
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
    /// Builds a client of S3 or a compatible store, with retries off.
    ///
    /// # Errors
    ///
    /// Those of [`AmazonS3Builder::build`].
    pub fn s3(builder: AmazonS3Builder) -> Result<Self, Error> {
        Ok(Self(Arc::new(builder.with_retry(no_retries()).build()?)))
    }

    /// Builds a WebDAV client, with retries off.
    ///
    /// If the server refuses a PUT for want of a parent folder, with 404 or 409, the client makes
    /// the folder and puts again. That is safe, since the refused one can never take effect.
    ///
    /// # Errors
    ///
    /// Those of [`HttpBuilder::build`].
    pub fn webdav(builder: HttpBuilder) -> Result<Self, Error> {
        Ok(Self(Arc::new(builder.with_retry(no_retries()).build()?)))
    }

    /// Wraps any other store, on your word that it **never repeats a put**.
    ///
    /// That is true of `InMemory` and `LocalFileSystem`. Any store that speaks HTTP must have been
    /// built with a [`RetryConfig`] whose `max_retries` is 0, or an election can have two winners.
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
        match self.0.get(&Path::parse(key)?).await {
            Ok(object) => Ok(Some(object.bytes().await?.into())),
            Err(Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Error> {
        self.0.put(&Path::parse(key)?, value.into()).await.map(drop)
    }
}
