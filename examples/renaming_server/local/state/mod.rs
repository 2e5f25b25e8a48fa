//! The state on disk.
//!
//! A file is only ever changed by the process that made it. At each start, the whole state is
//! written to a draft, which is then renamed over the old file. That one step makes a new state,
//! migrates version 1, and mends a write that failed, and a kill before its end changes nothing.

mod database;
mod lock;
mod rows;
mod version_1;

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{self, Path, PathBuf};

use tracing::{error, info};

use database::Database;
use lock::{LockFile, is_at, lock_and_read, private};
pub use rows::{Changes, Hold, Retry, Row, Terms};
use rows::{State, Unreadable};

const START_ANEW: &str = "wait until every lease has run out, and start with --tokens-above the \
                          highest token ever given, which the metric renaming_highest_token showed";

pub struct StateFile {
    path: PathBuf,
    lock: LockFile,
    tokens_above: u64,
    /// What the file should say.
    state: State,
    current: Current,
}

/// What is at the path. It is locked too, in case someone deletes the lock file as stale.
enum Current {
    Nothing,
    Inherited {
        _locked: File,
    },
    Sound(Database),
    /// redb takes no write after one has failed.
    Failed {
        _locked: Database,
    },
}

impl StateFile {
    /// Locks the files and takes them over. A file that is refused is left as it was.
    ///
    /// The names of version 1's leases are held back for `rest_ms` more.
    pub fn open(given: &Path, tokens_above: Option<u64>, rest_ms: u64) -> Result<Self, String> {
        let shown = given.display();
        let cannot = |error: io::Error| match error.kind() {
            ErrorKind::WouldBlock => format!(
                "the state file {shown} is in use by another server; stop that one, or give \
                 another pool its own file with --state"
            ),
            _ => format!("cannot use the state file {shown}: {error}"),
        };
        let path = resolve(given).map_err(cannot)?;
        let lock = LockFile::take(beside(&path, ".lock")).map_err(cannot)?;
        let (current, mut state, has_leases) = match File::open(&path) {
            Ok(file) => {
                let bytes = lock_and_read(&file).map_err(cannot)?;
                let is_version_2 = database::is_one(&bytes);
                let state = match is_version_2 {
                    true => database::decode(&bytes),
                    false => version_1::decode(&bytes, lock.content(), rest_ms),
                };
                let state = match state {
                    Ok(state) => state,
                    Err(why) => return Err(refuse(given, why, &bytes, lock)),
                };
                (Current::Inherited { _locked: file }, state, is_version_2)
            }
            Err(error) if error.kind() == ErrorKind::NotFound => {
                may_start_anew(given, &lock, tokens_above)?;
                info!("there is no state file, so this is a new pool");
                (Current::Nothing, State::default(), false)
            }
            Err(error) => return Err(cannot(error)),
        };
        let tokens_above = tokens_above.unwrap_or(0);
        state.tokens_up_to = state.tokens_up_to.max(tokens_above);
        let mut this = Self {
            path,
            lock,
            tokens_above,
            state,
            current,
        };
        match this.save(Changes::default()) {
            Ok(()) => info!("the state file is {}", this.path.display()),
            // Renewals need no write, and a refusal to start would cost every lease.
            Err(error) if has_leases && is_full(&error) => {
                error!("cannot write the state, so only renewals work for now: {error}");
            }
            Err(error) => return Err(cannot(error)),
        }
        Ok(this)
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    /// After an error the file is whole, and may or may not have the changes. The next save that
    /// works has them.
    pub fn save(&mut self, changes: Changes) -> io::Result<()> {
        let names = changes.names();
        self.state.apply(changes);
        let written = self.lock.keep().and_then(|()| match &self.current {
            // A state file that is deleted or replaced under a running server comes back.
            Current::Sound(database) if is_at(&database.file, &self.path) => {
                database.write(&self.state, names.into_iter())
            }
            _ => self.replace(),
        });
        self.current = match std::mem::replace(&mut self.current, Current::Nothing) {
            Current::Sound(database) if written.is_err() => Current::Failed { _locked: database },
            same => same,
        };
        written?;
        let is_spent = self.tokens_above < self.state.tokens_up_to;
        self.lock.mark(is_spent.then_some(self.tokens_above))
    }

    fn replace(&mut self) -> io::Result<()> {
        let draft = beside(&self.path, ".tmp");
        // One that was left may be open to others, or a link.
        let _ = fs::remove_file(&draft);
        let file = private().create_new(true).open(&draft)?;
        let written = Database::create(file).and_then(|database| {
            database.write(&self.state, self.state.rows.keys().copied())?;
            fs::rename(&draft, &self.path)?;
            Ok(database)
        });
        // On a full disk, its space is wanted.
        self.current = Current::Sound(written.inspect_err(|_| drop(fs::remove_file(&draft)))?);
        match self.path.parent().filter(|_| cfg!(unix)) {
            Some(folder) => File::open(folder)?.sync_all(),
            None => Ok(()),
        }
    }
}

fn is_full(error: &io::Error) -> bool {
    use ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge)
}

/// A pool that forgot its state would give the names and tokens of live leases again.
fn may_start_anew(path: &Path, lock: &LockFile, tokens_above: Option<u64>) -> Result<(), String> {
    let path = path.display();
    let gone = format!("the state file {path} is gone, but {path}.lock shows that there was one");
    match tokens_above {
        _ if lock.content().is_empty() => Ok(()),
        None => Err(format!(
            "{gone}; move it back if it was only moved, or else {START_ANEW}"
        )),
        // As when the flag was left in a service's command line.
        Some(flag) if lock.spent_flag().is_some_and(|spent| flag <= spent) => Err(format!(
            "{gone}, which gave tokens above {flag}; {START_ANEW}"
        )),
        Some(_) => Ok(()),
    }
}

/// Follows links, so that every path to a file leads to one lock, and a save replaces no link.
fn resolve(path: &Path) -> io::Result<PathBuf> {
    match fs::canonicalize(path) {
        Ok(real) if real.is_file() => Ok(real),
        Ok(_) => Err(io::Error::other("it is not a regular file")),
        Err(error) if error.kind() != ErrorKind::NotFound => Err(error),
        Err(_) if path.is_symlink() => Err(io::Error::other("it is a link to nothing")),
        Err(_) => match path::absolute(path)? {
            new if new.parent().is_some_and(Path::is_dir) => Ok(new),
            _ => Err(io::Error::other("its folder does not exist")),
        },
    }
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// It advises to delete only a file that is surely ours: one that says so, or whose lock file does.
fn refuse(path: &Path, why: Unreadable, bytes: &[u8], lock: LockFile) -> String {
    let path = path.display();
    let name = format!("\"{}\"", rows::FORMAT);
    let is_ours = lock.shows_a_state() || bytes.windows(name.len()).any(|it| it == name.as_bytes());
    // A crash can leave a file so, and deleting it loses nothing.
    let is_blank = bytes.iter().all(|&byte| byte == 0);
    match why {
        Unreadable::Damaged(cause) if is_ours || is_blank => {
            format!("the state file {path} is damaged: {cause}; delete it, {START_ANEW}")
        }
        Unreadable::Damaged(_) | Unreadable::Foreign => {
            lock.leave_no_trace();
            format!("{path} is not a state file of this server; give another with --state")
        }
        Unreadable::Version(version) => format!(
            "the state file {path} has version {version}, which this server cannot read; \
             run the release that wrote it"
        ),
    }
}
