//! One file for each thing that the paper claims.

mod duel;
mod elected;
mod space;
mod steps;

use std::error::Error;

use crate::findings::Findings;
use crate::sampling::Sampler;

pub fn run_all(sampler: &Sampler, findings: &mut Findings) -> Result<(), Box<dyn Error>> {
    steps::run(sampler, findings)?;
    elected::run(sampler, findings)?;
    space::run(findings);
    duel::run(findings)?;
    Ok(())
}
