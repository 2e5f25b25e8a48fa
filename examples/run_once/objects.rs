//! The stores of `--webdav` and `--s3`.

use std::collections::BTreeSet;
use std::env;

use async_tas::remote::{Objects, Store};
use futures::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey};
use object_store::http::{HttpBuilder, HttpStore};
use object_store::path::Path;
use object_store::prefix::PrefixStore;
use object_store::{ClientConfigKey, Error, ObjectStore, ObjectStoreExt};

use crate::Fallible;
use crate::flags::Flags;
use crate::upkeep::Folders;

/// A store whose keys all start with `root`.
pub struct Rooted {
    objects: Objects,
    root: String,
}

/// For the requests that a [`Store`] does not have.
pub enum Server {
    WebDav(HttpStore),
    S3(PrefixStore<AmazonS3>),
}

/// `object_store` has a limit of its own, which must not cut a longer `--timeout` short.
fn client_timeout(flags: &Flags) -> Option<String> {
    let limit = flags.timeout?.saturating_mul(2);
    Some(format!("{}s", limit.as_secs().max(30)))
}

pub fn webdav(url: &str, flags: &Flags) -> Fallible<(Objects, Server)> {
    let mut server = HttpBuilder::new()
        .with_url(url)
        .with_config(ClientConfigKey::AllowHttp, "true");
    if let Some(limit) = client_timeout(flags) {
        server = server.with_config(ClientConfigKey::Timeout, limit);
    }
    let objects = Objects::webdav(server.clone());
    let objects = objects.map_err(|error| format!("--webdav: {}", cause(error)))?;
    Ok((objects, Server::WebDav(server.build()?)))
}

pub fn s3(address: &str, flags: &Flags) -> Fallible<(Rooted, Server)> {
    let address = match address.trim().split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("s3") => rest,
        _ => address.trim(),
    };
    let (bucket, folder) = address.split_once('/').unwrap_or((address, ""));
    if bucket.is_empty() || bucket.contains(':') {
        return Err("--s3 takes a bucket's name; a server's URL goes in AWS_ENDPOINT_URL".into());
    }
    let folder = Path::parse(folder)?;
    let root: String = folder
        .parts()
        .map(|it| format!("{}/", it.as_ref()))
        .collect();
    // Plain http is used only if the user's endpoint says so.
    let mut bucket = from_environment()
        .with_allow_http(true)
        .with_bucket_name(bucket);
    if let Some(limit) = client_timeout(flags) {
        bucket = bucket.with_config(AmazonS3ConfigKey::Client(ClientConfigKey::Timeout), limit);
    }
    let rooted = Rooted {
        objects: Objects::s3(bucket.clone()).map_err(cause)?,
        root,
    };
    let bucket = PrefixStore::new(bucket.build()?, folder);
    Ok((rooted, Server::S3(bucket)))
}

/// An environment file from Windows leaves a carriage return on each value.
fn from_environment() -> AmazonS3Builder {
    let mut builder = AmazonS3Builder::new();
    for (name, value) in env::vars_os() {
        let name = name.to_str().filter(|name| name.starts_with("AWS_"));
        let key = name.and_then(|name| name.to_ascii_lowercase().parse().ok());
        if let (Some(key), Some(value)) = (key, value.to_str()) {
            builder = builder.with_config(key, value.trim());
        }
    }
    builder
}

/// Without the words "Generic error".
fn cause(error: Error) -> String {
    match error {
        Error::Generic { source, .. } => source.to_string(),
        other => other.to_string(),
    }
}

impl Store for Rooted {
    type Error = Error;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        self.objects.get(&format!("{}{key}", self.root)).await
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Error> {
        let key = format!("{}{key}", self.root);
        self.objects.put(&key, value).await
    }

    fn is_refusal(&self, error: &Error) -> bool {
        self.objects.is_refusal(error)
    }
}

impl Folders for Server {
    async fn within(&self, folder: &str) -> Fallible<BTreeSet<String>> {
        let folder = Path::parse(folder)?;
        let found = match self {
            Self::WebDav(server) => server.list_with_delimiter(Some(&folder)).await?,
            Self::S3(bucket) => bucket.list_with_delimiter(Some(&folder)).await?,
        };
        let names = found.common_prefixes.iter().filter_map(Path::filename);
        Ok(names.map(str::to_owned).collect())
    }

    async fn delete(&self, folder: &str) -> Fallible<()> {
        let folder = Path::parse(folder)?;
        match self {
            Self::WebDav(server) => server.delete(&folder).await?,
            // S3 has no folders, only keys.
            Self::S3(bucket) => {
                let keys = bucket.list(Some(&folder)).map_ok(|it| it.location).boxed();
                bucket.delete_stream(keys).try_collect::<Vec<_>>().await?;
            }
        }
        Ok(())
    }
}
