//! What the servers share: child processes, ports, and waiting for an answer.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use tempfile::TempDir;

/// How long to wait for something that must happen. It is reached only when a test fails.
pub const PATIENCE: Duration = Duration::from_secs(90);

/// A child process that is killed when dropped.
#[derive(Debug)]
pub struct Process(pub Child);

impl Process {
    /// Starts `command`, with its output added to the file `log`.
    pub fn logged(command: &mut Command, log: &Path) -> Self {
        let log = File::options().create(true).append(true).open(log).unwrap();
        command.stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        Self(command.spawn().unwrap_or_else(|error| {
            let program = command.get_program();
            panic!("cannot start {program:?}: {error}; .ci/servers installs it")
        }))
    }

    pub fn has_exited(&mut self) -> bool {
        self.0.try_wait().unwrap().is_some()
    }

    pub fn signal(&self, signal: Signal) {
        let pid = Pid::from_child(&self.0);
        kill_process(pid, signal).unwrap();
        // Until one thread has taken the signal, the others go on serving.
        if signal == Signal::STOP {
            let ends = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
            waitid(WaitId::Pid(pid), ends).unwrap();
        }
    }

    /// Kills it with no chance to tidy up, and waits until it is gone.
    pub fn kill(&mut self) {
        // These fail only if it is gone already.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// The id of a child that has not been waited for.
pub fn pid_of(child: &tokio::process::Child) -> Pid {
    Pid::from_raw(child.id().unwrap() as i32).unwrap()
}

/// A server of one process.
#[derive(Debug)]
pub struct Server {
    /// Declared first, to die before the folder goes.
    pub process: Process,
    pub(super) port: u16,
    folder: TempDir,
}

impl Server {
    /// Runs the command that `prepare` gives for a new folder and port, until `ready_path` answers.
    pub(super) fn start(ready_path: &str, prepare: impl Fn(&Path, u16) -> Command) -> Self {
        launch(|folder| {
            let ([port], log) = (free_ports(), folder.path().join("log"));
            let mut process = Process::logged(&mut prepare(folder.path(), port), &log);
            wait_for("a server to start", || {
                if process.has_exited() {
                    return Some(Err(read_log(&log)));
                }
                fetch(port, ready_path).map(Ok)
            })?;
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

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }
}

/// A command that no setting, credential or proxy in the user's environment reaches.
pub fn bare_command(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    command.env_clear();
    command.envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
    command
}

/// Debian puts servers outside an ordinary user's PATH.
pub(super) fn system_program(name: &str) -> PathBuf {
    let debian = Path::new("/usr/sbin").join(name);
    if debian.exists() { debian } else { name.into() }
}

/// Different loopback ports that were free a moment ago.
pub fn free_ports<const N: usize>() -> [u16; N] {
    let held = [(); N].map(|()| TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
    held.each_ref()
        .map(|port| port.local_addr().unwrap().port())
}

/// Calls `start` in a new folder until it works, since a port can be taken before a server binds
/// it.
pub(super) fn launch<T>(start: impl Fn(TempDir) -> Result<T, String>) -> T {
    let mut logs = String::new();
    for _ in 0..3 {
        match start(tempfile::tempdir().unwrap()) {
            Ok(server) => return server,
            Err(log) => logs = log,
        }
    }
    panic!("the server exited at each of three starts:\n{logs}");
}

pub(super) fn read_log(log: &Path) -> String {
    fs::read_to_string(log).unwrap_or_else(|error| format!("no log: {error}"))
}

/// Polls `check` until it gives a value.
pub(super) fn wait_for<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = check() {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(50));
    }
}

pub(super) fn fetch(port: u16, path: &str) -> Option<String> {
    request(port, "GET", path, "")
}

/// The body of a 2xx reply. It blocks, so that it works inside and outside a runtime.
pub(super) fn request(port: u16, method: &str, path: &str, body: &str) -> Option<String> {
    let mut stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).ok()?;
    stream.set_read_timeout(Some(Duration::from_secs(5))).ok()?;
    let headers = format!("Host: 127.0.0.1\r\nContent-Length: {}", body.len());
    let request = format!("{method} {path} HTTP/1.0\r\n{headers}\r\n\r\n{body}");
    stream.write_all(request.as_bytes()).ok()?;
    let mut reply = String::new();
    stream.read_to_string(&mut reply).ok()?;
    let (head, body) = reply.split_once("\r\n\r\n")?;
    let status = head.split(' ').nth(1)?;
    status.starts_with('2').then(|| body.to_owned())
}
