//! moto's stand-in for S3.

use super::process::{Server, bare_command, request};

pub const BUCKET: &str = "jobs";
/// Its policy denies every put.
pub const READ_ONLY_BUCKET: &str = "archive";

/// A server with the two buckets above. It takes any credentials.
pub fn start_moto() -> Server {
    let server = Server::start("/", |_, port| {
        let mut command = bare_command("python3");
        command.args(["-c", include_str!("serial_moto.py"), &port.to_string()]);
        command
    });
    let policy = serde_json::json!({
        "Version": "2012-10-17",
        "Statement": [{
            "Effect": "Deny",
            "Principal": "*",
            "Action": "s3:PutObject",
            "Resource": format!("arn:aws:s3:::{READ_ONLY_BUCKET}/*"),
        }],
    });
    for (path, body) in [
        (format!("/{BUCKET}"), String::new()),
        (format!("/{READ_ONLY_BUCKET}"), String::new()),
        (format!("/{READ_ONLY_BUCKET}?policy"), policy.to_string()),
    ] {
        request(server.port, "PUT", &path, &body).expect("moto should make the buckets");
    }
    server
}
