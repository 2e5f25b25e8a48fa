//! nginx's WebDAV module: a store with no conditional put.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::process::{Process, fetch, free_ports, launch, read_log, wait_for};

/// One process with no workers, so that killing it leaves nothing behind. Uploads land on the file
/// system of the root, which makes a PUT one atomic rename.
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
    }
}
";

/// An nginx process that serves an empty folder.
#[derive(Debug)]
pub struct WebDav {
    /// Declared first, to die before the folder goes.
    process: Process,
    port: u16,
    folder: TempDir,
}

impl WebDav {
    /// Returns once it answers.
    pub fn start() -> Self {
        launch(|folder| {
            let [port] = free_ports();
            let [config, log, root] = ["nginx.conf", "log", "root"].map(|f| folder.path().join(f));
            fs::write(&config, CONFIG.replace("PORT", &port.to_string())).unwrap();
            fs::create_dir(&root).unwrap();
            fs::write(root.join("ready"), "").unwrap();

            // Debian puts it outside an ordinary user's PATH.
            let debian = "/usr/sbin/nginx";
            let is_debian = Path::new(debian).exists();
            let mut command = Command::new(if is_debian { debian } else { "nginx" });
            command.arg("-p").arg(folder.path()).arg("-c").arg(config);
            let mut process = Process::logged(&mut command, &log);
            wait_for("nginx to start", || {
                if process.has_exited() {
                    return Some(Err(read_log(&log)));
                }
                fetch(port, "/ready").map(Ok)
            })?;
            fs::remove_file(root.join("ready")).unwrap();
            Ok(Self {
                process,
                port,
                folder,
            })
        })
    }

    pub fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// The folder that it serves.
    pub fn root(&self) -> PathBuf {
        self.folder.path().join("root")
    }
}
