//! The command line.

use std::ffi::OsString;
use std::path::{Component, Path};
use std::time::Duration;

use clap::error::ErrorKind;
use clap::{ArgGroup, CommandFactory, Parser};

use crate::etcd_login::EtcdLogin;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// Runs a command in just one of the processes that give the same job name.
///
/// With no command, it prints `won` in that one and `lost` in the others.
#[derive(Parser)]
#[command(name = "run_once", group(ArgGroup::new("store").required(true)))]
#[command(group(ArgGroup::new("upkeep").conflicts_with_all(["rank", "lease"])))]
pub struct Flags {
    /// The job's name. Each name is one election, for good, or else one lease
    job: Option<String>,

    /// A program and its arguments, which no shell reads. Its exit status becomes ours
    #[arg(last = true)]
    pub command: Vec<OsString>,

    /// Print a number that no other worker of the job gets, counted from 0. A command runs in every
    /// worker, with that number in RUN_ONCE_RANK
    #[arg(long)]
    pub rank: bool,

    /// Wait for the job's lease, and run the command while it is held, with the fencing token in
    /// RUN_ONCE_TOKEN. If this process dies, a standby takes over after about TTL, such as `30s`
    #[arg(long, value_name = "TTL", value_parser = time, conflicts_with = "rank")]
    pub lease: Option<Duration>,

    /// Show who holds the job's lease, and with which token
    #[arg(long, group = "upkeep")]
    pub status: bool,

    /// Delete the keys that the job's lease no longer needs. It is safe while the lease is held
    #[arg(long, group = "upkeep")]
    pub prune: bool,

    /// Free the job's lease at once if it has this token. Its holder must be dead
    #[arg(long, value_name = "TOKEN", group = "upkeep")]
    pub revoke: Option<u64>,

    /// How long to wait for each request to the store [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = time)]
    pub timeout: Option<Duration>,

    /// The members of an etcd cluster (needs `--features etcd`, or `etcd-tls` for https)
    #[arg(
        long,
        value_name = "URL[,URL...]",
        value_delimiter = ',',
        group = "store"
    )]
    pub etcd: Vec<String>,

    /// A WebDAV folder (needs `--features object-store`)
    #[arg(long, value_name = "URL", group = "store")]
    #[arg(conflicts_with = "etcd_login")]
    pub webdav: Option<String>,

    /// An S3 bucket, set up by the AWS_* environment variables (needs `--features object-store`)
    #[arg(long, value_name = "[s3://]BUCKET[/FOLDER]", group = "store")]
    #[arg(conflicts_with = "etcd_login")]
    pub s3: Option<String>,

    #[command(flatten)]
    pub etcd_login: EtcdLogin,
}

impl Flags {
    /// Exits with a usage message if the command line is wrong.
    pub fn read() -> Self {
        let mut flags = Self::parse();
        // `-- JOB` is how to give a name that starts with a dash. But `$UNSET -- ./job.sh` has no name.
        if let (None, [word]) = (&flags.job, &flags.command[..]) {
            if flags.is_upkeep() || !is_program(Path::new(word)) {
                flags.job = word.to_str().map(str::to_owned);
                flags.command.clear();
            }
        }
        let fault = if flags.job().is_empty() {
            "the job's name is missing; name the job before any `--`, as in `run_once JOB -- COMMAND`"
        } else if flags.lease.is_some() && flags.command.is_empty() {
            "--lease needs a command, after `--`"
        } else if flags.is_upkeep() && !flags.command.is_empty() {
            "--status, --prune and --revoke take no command"
        } else if flags.timeout().is_zero() {
            "--timeout must be above 0"
        } else {
            return flags;
        };
        Self::command()
            .error(ErrorKind::MissingRequiredArgument, fault)
            .exit()
    }

    pub fn is_upkeep(&self) -> bool {
        self.status || self.prune || self.revoke.is_some()
    }

    pub fn timeout(&self) -> Duration {
        self.timeout.unwrap_or(DEFAULT_TIMEOUT)
    }

    pub fn job(&self) -> &str {
        self.job.as_deref().unwrap_or_default()
    }
}

/// Whether `word` names a program, or is written as only a file's path would be.
fn is_program(word: &Path) -> bool {
    let is_path = !matches!(word.components().next(), Some(Component::Normal(_)));
    is_path || which::which(word).is_ok()
}

/// A bare number is seconds, as for `sleep` and `timeout`.
fn time(text: &str) -> Result<Duration, String> {
    let text = text.trim();
    let mut units = text.split(|c: char| !c.is_alphabetic());
    if units.any(|unit| unit == "M") {
        return Err("`M` is ambiguous; write `m` for minutes, or `months`".into());
    }
    let time = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(&text.to_ascii_lowercase()).ok(),
    };
    time.ok_or_else(|| "give seconds, or a time such as 500ms, 30s or 2m".into())
}
