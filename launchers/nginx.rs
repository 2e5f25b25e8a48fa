//! nginx's WebDAV module: a store with no conditional put.

use std::fs;
use std::process::Command;

use super::process::{Server, system_program};

/// One process with no workers, so that killing it leaves nothing behind. Each location is a
/// mistake that users make.
const CONFIG: &str = "
daemon off;
master_process off;
pid nginx.pid;
error_log stderr;
events {}
http {
    access_log off;
    log_not_found off;
    client_body_temp_path uploads;
    fastcgi_temp_path unused;
    proxy_temp_path unused;
    scgi_temp_path unused;
    uwsgi_temp_path unused;
    server {
        listen 127.0.0.1:PORT;
        root root;
        dav_methods PUT DELETE;
        create_full_put_path on;
        client_max_body_size 2m;
        location /read-only { limit_except GET { deny all; } }
        location /no-dav { dav_methods off; }
        location /no-get { return 405; }
        location /small { client_max_body_size 1m; }
    }
}
";

/// It serves the folder `root`, which is empty but for one file.
pub fn start_nginx() -> Server {
    Server::start("/ready", |folder, port| {
        let config = folder.join("nginx.conf");
        fs::write(&config, CONFIG.replace("PORT", &port.to_string())).unwrap();
        fs::create_dir(folder.join("root")).unwrap();
        fs::write(folder.join("root/ready"), "").unwrap();
        let mut command = Command::new(system_program("nginx"));
        command.arg("-p").arg(folder).arg("-c").arg(config);
        command
    })
}
