//! Apache's `mod_dav`: a WebDAV server that makes no folder by itself.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use super::process::{Server, system_program};

/// Started by root, it becomes `nobody`.
const CONFIG: &str = "
LoadModule mpm_event_module /usr/lib/apache2/modules/mod_mpm_event.so
LoadModule authz_core_module /usr/lib/apache2/modules/mod_authz_core.so
LoadModule dav_module /usr/lib/apache2/modules/mod_dav.so
LoadModule dav_fs_module /usr/lib/apache2/modules/mod_dav_fs.so
ServerName 127.0.0.1
Listen 127.0.0.1:PORT
User nobody
Group nogroup
PidFile apache.pid
ErrorLog log
DocumentRoot root
DavLockDB locks/db
<Location />
    Dav On
</Location>
<Location /read-only>
    <LimitExcept GET>
        Require all denied
    </LimitExcept>
</Location>
";

/// One process with many threads, which serves an empty folder. `/read-only` in it takes no writes.
pub fn start_apache() -> Server {
    Server::start("/ready", |folder, port| {
        let config = CONFIG.replace("PORT", &port.to_string());
        fs::write(folder.join("apache.conf"), config).unwrap();
        for open in ["", "root", "locks"].map(|name| folder.join(name)) {
            fs::create_dir_all(&open).unwrap();
            fs::set_permissions(open, Permissions::from_mode(0o777)).unwrap();
        }
        fs::write(folder.join("root/ready"), "").unwrap();
        let mut command = Command::new(system_program("apache2"));
        command.args(["-X", "-f", "apache.conf", "-d"]).arg(folder);
        command
    })
}
