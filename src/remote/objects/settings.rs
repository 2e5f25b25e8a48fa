//! Refuses the settings that `object_store` accepts in a builder, and panics on at the first request.

use std::fmt::Debug;

use http::{HeaderValue, Uri};
use object_store::Error;
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::http::HttpBuilder;
use url::Url;

const URL_FORM: &str = "must be a URL that starts with http:// or https://, and has no spaces";

pub(super) fn check_s3(builder: &AmazonS3Builder) -> Result<(), Error> {
    let require = |key: Key, variable: &str, is_sound: fn(&str) -> bool, form: &str| {
        // The value is not quoted, since it may be a secret.
        match builder.get_config_value(&key) {
            Some(value) if !is_sound(&value) => Err(invalid(format!("{variable} {form}"))),
            _ => Ok(()),
        }
    };
    for (key, variable) in [
        (Key::AccessKeyId, "the key's id (AWS_ACCESS_KEY_ID)"),
        (Key::Token, "the session token (AWS_SESSION_TOKEN)"),
        (Key::Region, "the region (AWS_REGION or AWS_DEFAULT_REGION)"),
    ] {
        let fits_a_header = |value: &str| HeaderValue::from_str(value).is_ok();
        require(key, variable, fits_a_header, "has a control character")?;
    }
    let fits_a_path = |name: &str| is_url(&format!("http://host/{name}"));
    let form = "has a character that no URL may have";
    require(Key::Bucket, "the bucket's name", fits_a_path, form)?;

    // The first of these that is set gives the host.
    let is_set = |key| builder.get_config_value(&key).is_some();
    if is_set(Key::S3Endpoint) {
        let variable = "the endpoint (AWS_ENDPOINT_URL_S3)";
        require(Key::S3Endpoint, variable, is_url, URL_FORM)
    } else if is_set(Key::Endpoint) {
        let variable = "the endpoint (AWS_ENDPOINT_URL or AWS_ENDPOINT)";
        require(Key::Endpoint, variable, is_url, URL_FORM)
    } else {
        let variable = "the region (AWS_REGION or AWS_DEFAULT_REGION)";
        let fits_a_host = |name: &str| is_url(&format!("https://s3.{name}.amazonaws.com"));
        require(Key::Region, variable, fits_a_host, form)
    }
}

fn is_url(text: &str) -> bool {
    let is_http = |url: Url| matches!(url.scheme(), "http" | "https");
    text.parse::<Uri>().is_ok() && Url::parse(text).is_ok_and(is_http)
}

fn invalid(text: String) -> Error {
    Error::Generic {
        store: "object store",
        source: text.into(),
    }
}

// A builder shows these two settings only in its `Debug` text. If that changes, the tests of the
// adapters fail.

pub(super) fn check_webdav(builder: &HttpBuilder) -> Result<(), Error> {
    let shown = format!("{builder:?}");
    let url = shown.split_once("{ url: Some(\"").map(|(_, rest)| rest);
    match url.and_then(|rest| rest.split_once(':')) {
        // `host:8080/dav` parses, as a URL whose scheme is `host`.
        Some((scheme, _))
            if !scheme
                .to_ascii_lowercase()
                .trim_end_matches('s')
                .ends_with("http") =>
        {
            Err(invalid(format!("the WebDAV address {URL_FORM}")))
        }
        _ => Ok(()),
    }
}

pub(super) fn has_default_connector(builder: &impl Debug) -> bool {
    format!("{builder:?}").contains(" http_connector: None")
}
