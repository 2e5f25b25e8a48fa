//! The flags for etcd's password and certificates. No secret is on the command line.

#![cfg_attr(not(feature = "etcd"), allow(dead_code))]

use std::path::PathBuf;

#[cfg(feature = "etcd")]
use etcd_client::{Client, ConnectOptions};

#[cfg(feature = "etcd")]
use crate::etcd_members::explain;
use crate::text;

/// Where the password may be, in place of a file.
pub const PASSWORD_VARIABLE: &str = "ASYNC_TAS_ETCD_PASSWORD";

#[derive(clap::Args)]
#[group(id = "etcd_login", requires = "etcd")]
pub struct EtcdLogin {
    /// The etcd user to log in as. The password is in ASYNC_TAS_ETCD_PASSWORD, or in a file
    #[arg(long, value_name = "NAME")]
    etcd_user: Option<String>,

    /// A file whose one line is that user's password
    #[arg(long, value_name = "FILE", requires = "etcd_user")]
    etcd_password_file: Option<PathBuf>,

    /// The authority to trust for etcd's https, in PEM, in place of the system's
    #[arg(long, value_name = "FILE")]
    etcd_ca: Option<PathBuf>,

    /// A client certificate for etcd, in PEM
    #[arg(long, value_name = "FILE", requires = "etcd_key")]
    etcd_cert: Option<PathBuf>,

    /// The private key of that certificate, in PEM
    #[arg(long, value_name = "FILE", requires = "etcd_cert")]
    etcd_key: Option<PathBuf>,
}

impl EtcdLogin {
    /// The options for members at `urls`. It checks those and the files, and sends nothing.
    #[cfg(feature = "etcd")]
    pub async fn options(&self, urls: &[String]) -> Result<ConnectOptions, String> {
        let login = self.etcd_user.as_ref();
        let login = login.map(|user| self.password(user).map(|password| (user, password)));
        let login = login.transpose()?;
        let mut options = ConnectOptions::new().with_auto_token_refresh(true);
        let has_files = self.etcd_ca.is_some() || self.etcd_cert.is_some();
        if has_files || urls.iter().any(|url| url.starts_with("https://")) {
            if urls.iter().any(|url| url.starts_with("http://")) {
                return Err("TLS needs https:// in every URL of --etcd".into());
            }
            options = self.with_tls(options)?;
        }
        for url in urls {
            // With no user this only parses the URL and the certificates.
            match Client::connect([url], Some(options.clone())).await {
                Ok(_) => {}
                Err(error @ etcd_client::Error::TransportError(_)) => {
                    return Err(format!("cannot set up TLS for etcd: {}", explain(&error)));
                }
                Err(error) if url.contains('@') => return Err(format!("bad --etcd URL: {error}")),
                Err(error) => return Err(format!("bad --etcd URL {url:?}: {error}")),
            }
        }
        Ok(match login {
            Some((user, password)) => options.with_user(user, password),
            None => options,
        })
    }

    fn password(&self, user: &str) -> Result<String, String> {
        let places = format!("put it in {PASSWORD_VARIABLE}, or give --etcd-password-file");
        // etcdctl takes `NAME:PASSWORD`.
        if user.contains(':') {
            return Err(format!(
                "other users can read a password in --etcd-user; {places}"
            ));
        }
        let password = match &self.etcd_password_file {
            Some(file) => text::read(file)?,
            None => std::env::var(PASSWORD_VARIABLE).unwrap_or_default(),
        };
        match password.trim_end_matches(['\r', '\n']) {
            "" => Err(format!("--etcd-user needs a password; {places}")),
            line if line.contains('\n') => Err("etcd's password must be a single line".into()),
            line => Ok(line.to_owned()),
        }
    }

    #[cfg(feature = "etcd-tls")]
    fn with_tls(&self, options: ConnectOptions) -> Result<ConnectOptions, String> {
        use etcd_client::{Certificate, Identity, TlsOptions};

        let read_pem = |file: &PathBuf| match text::read(file)? {
            pem if pem.contains("-----BEGIN ") => Ok(pem),
            _ => Err(format!(
                "{} is not PEM: it has no -----BEGIN line",
                file.display()
            )),
        };
        let mut tls = match &self.etcd_ca {
            Some(file) => TlsOptions::new().ca_certificate(Certificate::from_pem(read_pem(file)?)),
            None => TlsOptions::new().with_native_roots(),
        };
        if let (Some(certificate), Some(key)) = (&self.etcd_cert, &self.etcd_key) {
            tls = tls.identity(Identity::from_pem(read_pem(certificate)?, read_pem(key)?));
        }
        Ok(options.with_tls(tls))
    }

    #[cfg(all(feature = "etcd", not(feature = "etcd-tls")))]
    fn with_tls(&self, _: ConnectOptions) -> Result<ConnectOptions, String> {
        Err("this build has no TLS: build with `--features etcd-tls`".into())
    }
}
