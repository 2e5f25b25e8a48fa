//! Reproduces the paper on the simulator, and fails if one of its bounds is broken.
//!
//! ```text
//! cargo run --release --features sim --example paper -- --quick
//! ```

mod experiments;

mod cast;
mod sampling;

mod plot;
mod text;

mod findings;

use std::error::Error;
use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;

use findings::Findings;
use sampling::Sampler;

/// Measures the paper's algorithms under its adversaries, and checks its bounds.
#[derive(Parser)]
#[command(name = "paper")]
struct Flags {
    /// Take fewer samples, with up to 4,096 callers in place of 65,536
    #[arg(long)]
    quick: bool,

    /// One seed always gives the same figures
    #[arg(long, default_value_t = 2012)]
    seed: u64,

    /// Also write every figure to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    /// Where the SVG plots go
    #[arg(long, value_name = "FOLDER", default_value = "target/paper")]
    plots: PathBuf,
}

fn main() -> ExitCode {
    match run(&Flags::parse()) {
        Ok(true) => ExitCode::SUCCESS,
        Ok(false) => ExitCode::FAILURE,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

/// Says whether every bound held.
fn run(flags: &Flags) -> Result<bool, Box<dyn Error>> {
    // A path that will not do is refused before the long part, and no file is emptied until after.
    fs::create_dir_all(&flags.plots).map_err(cannot_write(&flags.plots))?;
    if let Some(path) = &flags.csv {
        let probe = fs::File::options().create(true).append(true).open(path);
        probe.map_err(cannot_write(path))?;
    }

    let sampler = Sampler::new(flags.quick, flags.seed);
    let mut findings = Findings::default();
    experiments::run_all(&sampler, &mut findings)?;

    for figure in &findings.figures {
        let path = flags.plots.join(format!("{}.svg", figure.name));
        fs::write(&path, plot::svg(figure)?).map_err(cannot_write(&path))?;
    }
    if let Some(path) = &flags.csv {
        fs::write(path, text::csv(&findings)).map_err(cannot_write(path))?;
    }
    let (tables, seed, plots) = (text::tables(&findings), flags.seed, flags.plots.display());
    match writeln!(io::stdout(), "{tables}\nSeed {seed}. Plots are in {plots}.") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(findings.checks.iter().all(|check| check.holds)),
    }
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> String {
    move |error| format!("cannot write {}: {error}", path.display())
}
