//! Errors, in the words of the command line.

use std::error::Error;

/// The library's advice is for a program that calls it.
const REWORDED: [(&str, &str); 5] = [
    ("`with_timeout`", "--timeout"),
    ("`Lease::revoke`", "--revoke"),
    ("call again", "run it again"),
    ("under a new prefix", "under a new job name"),
    ("invalid prefix", "invalid job name"),
];

/// Prints `error`, and each of its causes that says something new.
pub fn complain(heading: &str, error: &(dyn Error + 'static)) {
    eprintln!("{heading}: {}", text(error));
    let mut said = String::new();
    for cause in std::iter::successors(error.source(), |&cause| cause.source()).map(text) {
        if !said.contains(&cause) {
            eprintln!("cause: {cause}");
            said += &cause;
        }
    }
}

fn text(error: &(dyn Error + 'static)) -> String {
    #[cfg(feature = "etcd")]
    if let Some(error) = error.downcast_ref() {
        return without_logins(&crate::etcd_members::explain(error));
    }
    let reword = |text: String, (from, to): &(&str, &str)| text.replace(from, to);
    without_logins(&REWORDED.iter().fold(error.to_string(), reword))
}

/// Errors quote URLs, which may have a `USER:PASSWORD@` in them.
fn without_logins(text: &str) -> String {
    let mut parts = text.split("://");
    let start = parts.next().into_iter();
    let rest = parts.map(|part| {
        let authority = part.split(['/', ' ']).next().unwrap_or_default();
        authority.rfind('@').map_or(part, |at| &part[at + 1..])
    });
    start.chain(rest).collect::<Vec<_>>().join("://")
}
