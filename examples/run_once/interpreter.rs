//! Finds out whether the system will find what an executable file needs to start.
//!
//! It would otherwise say "No such file" of a file that is there, and only once the election is won.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use elf::ElfStream;
use elf::abi::PT_INTERP;
use elf::endian::AnyEndian;

/// Linux reads this much of a script's first line, and follows this many scripts in a row.
const LONGEST_LINE: u64 = 256;
const MOST_SCRIPTS: usize = 4;
const LONGEST_PATH: u64 = 4096;

/// They take a carriage return after their options for a space.
const READ_CRLF: [&str; 2] = ["perl", "ruby"];

/// An error is the cause and the mend. A file that cannot be read gets the benefit of the doubt.
pub fn check(program: &Path) -> Result<(), String> {
    let mut file = program.to_owned();
    for _ in 0..MOST_SCRIPTS {
        match first_line(&file) {
            Some(line) => file = interpreter(&file, &line)?,
            None => break,
        }
    }
    match loader(&file).filter(|loader| !loader.exists()) {
        Some(loader) => Err(format!(
            "{file:?} needs the loader {loader:?}, which is missing; use a build for this system"
        )),
        None => Ok(()),
    }
}

/// What follows `#!`, if that names anything.
fn first_line(file: &Path) -> Option<Vec<u8>> {
    let mut start = Vec::new();
    let mut file = File::open(file).ok()?.take(LONGEST_LINE);
    file.read_to_end(&mut start).ok()?;
    let line = start.strip_prefix(b"#!")?.split(|&it| it == b'\n').next()?;
    words(line).next().map(|_| line.to_vec())
}

/// A carriage return is no space to the system.
fn words(line: &[u8]) -> impl Iterator<Item = &OsStr> {
    let words = line.split(|byte| b" \t\0".contains(byte));
    words.filter(|word| !word.is_empty()).map(OsStr::from_bytes)
}

/// The program that will read `script`, whose first line is `line`.
fn interpreter(script: &Path, line: &[u8]) -> Result<PathBuf, String> {
    let words: Vec<_> = words(line).collect();
    let (name, options) = (Path::new(words[0]), &words[1..]);
    let is_env = name.ends_with("env");
    let stem = name.file_name().unwrap_or_default().to_string_lossy();
    let reads_crlf = match options.first() {
        None => false,
        // As with `env -S`, which splits its argument at any white space.
        Some(first) if is_env => !is_plain(first),
        Some(_) => READ_CRLF.iter().any(|it| stem.starts_with(it)),
    };
    if line.ends_with(b"\r") && !reads_crlf {
        return Err(format!(
            "{script:?} has CRLF line ends, which spoil its #! line; save it with LF, as `dos2unix` does"
        ));
    }
    let missing = |name: &OsStr| {
        format!(
            "{script:?} needs the interpreter {name:?}, which is missing or not executable; install \
             it, or mend the #! line"
        )
    };
    // The system does not search PATH for it, and `env` does.
    let found = which::which(Path::new(".").join(name)).map_err(|_| missing(words[0]))?;
    // With no PATH, `env` has a default of its own.
    if !is_env || std::env::var_os("PATH").is_none() {
        return Ok(found);
    }
    match options {
        [name] if is_plain(name) => which::which(name).map_err(|_| missing(name)),
        [split, name, ..] if *split == "-S" && is_plain(name) => {
            let name = OsStr::from_bytes(name.as_bytes().trim_ascii_end());
            which::which(name).map_err(|_| missing(name))
        }
        [name, _, ..] if cfg!(target_os = "linux") && is_plain(name) => Err(format!(
            "{script:?} gives `env` several words, which Linux passes as one; write `env -S`"
        )),
        _ => Ok(found),
    }
}

/// Whether `env` takes it for the name of a program, as it stands.
fn is_plain(word: &OsStr) -> bool {
    let word = word.as_bytes();
    !word.starts_with(b"-") && !word.iter().any(|byte| b"=$\\\"'".contains(byte))
}

/// The dynamic loader that a binary names. One for another processor may be run by an emulator,
/// which looks for it elsewhere.
fn loader(binary: &Path) -> Option<PathBuf> {
    let open = |path: &Path| ElfStream::<AnyEndian, _>::open_stream(File::open(path).ok()?).ok();
    let (theirs, ours) = (open(binary)?, open(&std::env::current_exe().ok()?)?);
    let is_native = theirs.ehdr.e_machine == ours.ehdr.e_machine;
    let mut segments = theirs.segments().iter();
    let segment = segments.find(|it| is_native && it.p_type == PT_INTERP)?;
    let mut path = vec![0; segment.p_filesz.min(LONGEST_PATH) as usize];
    let file = File::open(binary).ok()?;
    file.read_exact_at(&mut path, segment.p_offset).ok()?;
    Some(OsStr::from_bytes(path.strip_suffix(b"\0")?).into())
}
