//! One etcd member that wants TLS, a client certificate and a password.

use std::fs;
use std::path::{Path, PathBuf};

use super::etcd::lone_member;
use super::process::{Server, bare_command, free_ports};

/// Of the users `writer` and `reader`.
pub const PASSWORD: &str = "open sesame: é";

const SET_UP: [&str; 9] = [
    "user add root:root",
    "user grant-role root root",
    "role add writer",
    "role grant-permission writer readwrite --from-key !",
    "user grant-role writer writer",
    "role add reader",
    "role grant-permission reader read --from-key !",
    "user grant-role reader reader",
    "auth enable",
];

#[derive(Debug)]
pub struct SecureEtcd {
    server: Server,
    tls_port: u16,
}

fn run(folder: &Path, program: &str, arguments: &[&str]) {
    let mut command = bare_command(program);
    let output = command.current_dir(folder).args(arguments).output();
    let output = output.unwrap_or_else(|error| panic!("cannot start {program}: {error}"));
    assert!(output.status.success(), "{arguments:?}: {output:?}");
}

/// Makes `NAME.pem` and `NAME.key`.
fn certify(folder: &Path, name: &str, more: &str) {
    let line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /O={name} \
         -out {name}.pem -keyout {name}.key {more}"
    );
    let words: Vec<_> = line.split_whitespace().collect();
    run(folder, "openssl", &words);
}

impl SecureEtcd {
    /// A login's token lasts for one second.
    pub fn start() -> Self {
        Self::start_with("--auth-token-ttl=1")
    }

    /// A login's token lasts until the users or roles change.
    pub fn start_with_jwt() -> Self {
        Self::start_with("--auth-token=jwt,priv-key=jwt.key,sign-method=HS256,ttl=1h")
    }

    pub fn add_a_role(&self) {
        let endpoint = format!("--endpoints={}", self.http_url());
        let words = [&endpoint, "--user=root:root", "role", "add", "another"];
        run(self.server.folder(), "etcdctl", &words);
    }

    fn start_with(token_flag: &str) -> Self {
        let server = Server::start("/health", |folder, port| {
            let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \
                        -addext subjectAltName=IP:127.0.0.1";
            for (name, more) in [
                ("ca", ""),
                ("server", leaf),
                ("client", leaf),
                ("stranger", ""),
            ] {
                certify(folder, name, more);
            }
            fs::write(folder.join("jwt.key"), "only for this test").unwrap();
            let [tls] = free_ports();
            fs::write(folder.join("port"), tls.to_string()).unwrap();
            let clients = format!("http://127.0.0.1:{port},https://127.0.0.1:{tls}");
            let flags = "--cert-file server.pem --key-file server.key --trusted-ca-file ca.pem \
                         --client-cert-auth --bcrypt-cost 4";
            let mut command = lone_member(folder, &clients);
            command.args(flags.split_whitespace()).arg(token_flag);
            command
        });
        let endpoint = format!("--endpoints={}", server.url());
        let etcdctl =
            |words: &[&str]| run(server.folder(), "etcdctl", &[&[&*endpoint], words].concat());
        for user in ["writer", "reader"] {
            etcdctl(&["user", "add", user, "--new-user-password", PASSWORD]);
        }
        for line in SET_UP {
            etcdctl(&line.split(' ').collect::<Vec<_>>());
        }
        let tls_port = fs::read_to_string(server.folder().join("port")).unwrap();
        let tls_port = tls_port.parse().unwrap();
        Self { server, tls_port }
    }

    /// It needs a password, but no TLS.
    pub fn http_url(&self) -> String {
        self.server.url()
    }

    pub fn https_url(&self) -> String {
        format!("https://127.0.0.1:{}", self.tls_port)
    }

    /// The path of `ca.pem`, `client.pem` or `client.key`, of a `stranger` pair that no
    /// authority signed, or of a file of the test's own.
    pub fn file(&self, name: &str) -> PathBuf {
        self.server.folder().join(name)
    }
}
