//! What both programs need to know of etcd's members: their URLs, their versions and their errors.

use std::error::Error as _;

use etcd_client::Error;

/// The members that `--etcd` names, as `etcd-client` wants them spelled.
pub fn urls(given: &[String]) -> Result<Vec<String>, String> {
    let form = "--etcd takes http://HOST:PORT or https://HOST:PORT, with commas between";
    let spell = |url: &str| match url.split_once("://") {
        None => Ok(url.to_owned()),
        Some((scheme, rest)) => match &*scheme.to_ascii_lowercase() {
            scheme @ ("http" | "https") => Ok(format!("{scheme}://{rest}")),
            _ => Err(form.to_owned()),
        },
    };
    let urls = given.iter().map(|url| url.trim());
    let urls: Vec<_> = urls.filter(|url| !url.is_empty()).collect();
    if urls.is_empty() {
        return Err(format!("{form}, and was given none"));
    }
    urls.into_iter().map(spell).collect()
}

/// The first release of each series that has a fix, oldest first. Later series have it too.
pub struct Fix(pub &'static [[u64; 3]]);

impl Fix {
    pub fn is_in(&self, version: &str) -> bool {
        let numbers: Option<Vec<u64>> = version.split('.').map(|part| part.parse().ok()).collect();
        let Some(Ok(version)) = numbers.map(<[u64; 3]>::try_from) else {
            return false;
        };
        let series = self.0.iter().find(|first| first[..2] == version[..2]);
        series
            .or(self.0.last())
            .is_some_and(|&first| version >= first)
    }
}

/// A warning, if a member of this version may break the rule that elections rest on.
pub fn stale_reads(version: &str) -> Option<String> {
    let fix = Fix(&[[3, 4, 42], [3, 5, 28], [3, 6, 9]]);
    (!fix.is_in(version)).then(|| {
        format!(
            "etcd {} can answer a read with stale data after a member was paused, which can give \
             two winners; upgrade to 3.4.42, 3.5.28, 3.6.9 or later",
            version.escape_debug()
        )
    })
}

/// What TLS says, and what to do about it.
const MENDS: [(&[&str], &str); 4] = [
    (
        &["private key", "KeyMismatch"],
        "--etcd-key must be the private key of --etcd-cert, with no passphrase",
    ),
    (
        &["UnknownIssuer", "BadSignature"],
        "give --etcd-ca the authority that signed etcd's certificate",
    ),
    (
        &["BadCertificate", "CertificateRequired", "UnknownCA"],
        "give --etcd-cert and --etcd-key a certificate from the authority that etcd trusts",
    ),
    (
        &["InvalidContentType", "handshake eof"],
        "check that this port speaks https",
    ),
];

/// `etcd-client` hides the sources of its errors, and the outermost is often just "transport error".
pub fn explain(error: &Error) -> String {
    let (mut text, source) = match error {
        Error::GRpcStatus(status) => (status.message().to_owned(), status.source()),
        Error::TransportError(error) => (error.to_string(), error.source()),
        other => return other.to_string(),
    };
    for cause in std::iter::successors(source, |&cause| cause.source()) {
        let cause = cause.to_string();
        if !text.contains(&cause) {
            text = format!("{text}: {cause}");
        }
    }
    let text = text.trim_start_matches("transport error: ");
    let is_meant = |signs: &[&str]| signs.iter().any(|sign| text.contains(sign));
    match MENDS.iter().find(|(signs, _)| is_meant(signs)) {
        Some((_, mend)) => format!("{}; {mend}", text.trim_end_matches('.')),
        // TLS 1.3 refuses a client after the handshake, and the alert is often lost as the connection closes.
        None if source.is_some() && !is_meant(&["connect error", "dns error", "timed out"]) => {
            format!(
                "{text}; if that lasts, check the URL's scheme, and that etcd trusts --etcd-cert"
            )
        }
        None => text.to_owned(),
    }
}
