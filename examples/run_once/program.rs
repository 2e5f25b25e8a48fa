//! The user's command.

use std::error::Error;
use std::ffi::OsString;
use std::fmt::{self, Display};
use std::io::{self, ErrorKind};
use std::path::Path;
use std::process::{Command, ExitCode, ExitStatus};

use crate::etcd_login::PASSWORD_VARIABLE;

/// A command whose program exists, and can start.
pub struct Program(pub Command);

impl Program {
    /// `None` if there are no `words`.
    pub fn find(words: &[OsString]) -> Result<Option<Self>, Unrunnable> {
        let [name, arguments @ ..] = words else {
            return Ok(None);
        };
        let mut command = Command::new(name);
        command.args(arguments).env_remove(PASSWORD_VARIABLE);
        let path = Path::new(name);
        match which::which(name) {
            #[cfg(unix)]
            Ok(file) => match crate::interpreter::check(&file) {
                Ok(()) => Ok(Some(Self(command))),
                Err(cause) => {
                    let cause = io::Error::new(ErrorKind::NotFound, cause);
                    Err(Unrunnable::new(&command, cause))
                }
            },
            #[cfg(not(unix))]
            Ok(_) => Ok(Some(Self(command))),
            Err(_) if path.components().count() > 1 && path.exists() => Err(Unrunnable::new(
                &command,
                ErrorKind::PermissionDenied.into(),
            )),
            Err(_) => Err(Unrunnable::new(&command, ErrorKind::NotFound.into())),
        }
    }

    /// Adds a variable to its environment.
    pub fn with(mut self, name: &str, value: impl ToString) -> Self {
        self.0.env(name, value.to_string());
        self
    }

    /// Runs it in this process's place, so that it gets the terminal and the signals as they are.
    pub fn take_over(mut self) -> Result<ExitCode, Unrunnable> {
        #[cfg(unix)]
        let ended = Err(std::os::unix::process::CommandExt::exec(&mut self.0));
        #[cfg(not(unix))]
        let ended = self.0.status();
        ended
            .map(exit_code)
            .map_err(|cause| Unrunnable::new(&self.0, cause))
    }
}

/// The status as a shell reports it.
pub fn exit_code(status: ExitStatus) -> ExitCode {
    let code = status.code();
    #[cfg(unix)]
    let code = code.or(std::os::unix::process::ExitStatusExt::signal(&status).map(|it| 128 + it));
    let code = code.and_then(|code| u8::try_from(code).ok());
    code.map_or(ExitCode::FAILURE, ExitCode::from)
}

/// A program that could not be started.
#[derive(Debug)]
pub struct Unrunnable {
    name: OsString,
    cause: io::Error,
}

impl Unrunnable {
    pub fn new(command: &Command, cause: io::Error) -> Self {
        let name = command.get_program().to_owned();
        Self { name, cause }
    }

    /// As a shell gives.
    pub fn status(&self) -> ExitCode {
        let is_missing = self.cause.kind() == ErrorKind::NotFound;
        ExitCode::from(if is_missing { 127 } else { 126 })
    }
}

impl Display for Unrunnable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot run {:?}: {}", self.name, self.cause)?;
        // A cause in our own words has its mend.
        if self.cause.get_ref().is_some() {
            return Ok(());
        }
        f.write_str(
            "; name an executable file, by its path or on PATH. No shell reads the command, so for \
             a shell's syntax use `sh -c '...'`",
        )
    }
}

impl Error for Unrunnable {}
