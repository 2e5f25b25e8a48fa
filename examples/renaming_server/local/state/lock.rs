//! The lock file. It keeps a second server out, and is the witness that there was a state.
//!
//! It is empty until there is one. Version 1 then filled it with records. Version 2 writes
//! [`MARK`], and a line with the highest `--tokens-above`, or 0, that a token has passed.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};

const MARK: &str = "async-tas renaming server, version 2\n";
const SPENT: &str = "has given tokens above ";

pub struct LockFile {
    path: PathBuf,
    file: File,
    content: Vec<u8>,
    /// Whether this process made the file.
    is_new: bool,
}

impl LockFile {
    pub fn take(path: PathBuf) -> io::Result<Self> {
        let is_new = !path.exists();
        let file = private().create(true).truncate(false).open(&path)?;
        let content = lock_and_read(&file)?;
        Ok(Self {
            path,
            file,
            content,
            is_new,
        })
    }

    /// Takes it anew if it has been deleted or replaced.
    pub fn keep(&mut self) -> io::Result<()> {
        if !is_at(&self.file, &self.path) {
            *self = Self::take(self.path.clone())?;
        }
        Ok(())
    }

    pub fn content(&self) -> &[u8] {
        &self.content
    }

    /// Whether it has what a server wrote. Other programs have lock files too, which are text.
    pub fn shows_a_state(&self) -> bool {
        // The time in a record of version 1 has zero bytes.
        self.content.starts_with(MARK.as_bytes()) || self.content.contains(&0)
    }

    /// For one that was made beside a file that is not ours.
    pub fn leave_no_trace(self) {
        if self.is_new && self.content.is_empty() {
            let _ = std::fs::remove_file(&self.path);
        }
    }

    /// A `--tokens-above` that is known to be too low.
    pub fn spent_flag(&self) -> Option<u64> {
        let Some(line) = self.content.strip_prefix(MARK.as_bytes()) else {
            // Version 1 wrote records only for a grant.
            return self.content.first().map(|_| 0);
        };
        let line = std::str::from_utf8(line).ok()?.strip_prefix(SPENT)?;
        line.trim_end().parse().ok()
    }

    /// Call it only once the state file has format 2, since it overwrites the records.
    pub fn mark(&mut self, spent_flag: Option<u64>) -> io::Result<()> {
        let line = spent_flag
            .max(self.spent_flag())
            .map(|flag| format!("{SPENT}{flag}\n"));
        let content = (MARK.to_owned() + &line.unwrap_or_default()).into_bytes();
        if content != self.content {
            // In this order it is never empty.
            self.file.rewind()?;
            self.file.write_all(&content)?;
            self.file.set_len(content.len() as u64)?;
            self.file.sync_all()?;
            self.content = content;
        }
        Ok(())
    }
}

/// Whether `path` still leads to `file`, and not to nothing or to a copy.
#[cfg(unix)]
pub fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let id = |of: io::Result<std::fs::Metadata>| of.ok().map(|it| (it.dev(), it.ino()));
    id(path.metadata()).is_some_and(|found| Some(found) == id(file.metadata()))
}

#[cfg(not(unix))]
pub fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}

/// For a file that only its owner may read.
pub fn private() -> std::fs::OpenOptions {
    let mut options = File::options();
    options.read(true).write(true);
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options
}

/// The system drops the lock when the process ends, however it ends.
pub fn lock_and_read(mut file: &File) -> io::Result<Vec<u8>> {
    fs4::FileExt::try_lock(file)?;
    let mut bytes = Vec::new();
    file.read_to_end(&mut bytes)?;
    Ok(bytes)
}
