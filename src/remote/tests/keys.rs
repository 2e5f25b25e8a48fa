//! The spelling of keys and values.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::remote::Error;
use crate::remote::format::{Folder, Value};
use crate::sync::support::seed;

#[test]
fn prefixes_are_spelled_as_in_format_1() {
    for (prefix, spelled) in [
        ("jobs/backup-17", "jobs/backup-17"),
        ("../a/.", "_2e_2e/a/_2e"),
        ("/a//", "_/a/_/_"),
        ("A_b\\ %2f\0é", "_41_5fb_5c_20_252f_00_c3_a9"),
        ("a/election.tas", "a/election_2etas"),
    ] {
        let tas = Folder::of_tas(prefix).unwrap();
        assert_eq!(tas.key(12), format!("{spelled}/election.tas/12"));
        let rank = Folder::of_ranks(prefix).unwrap().part(34);
        assert_eq!(rank.key(12), format!("{spelled}/ranks.tas/34/12"));
    }
}

#[test]
fn prefixes_are_refused_just_past_each_limit() {
    let parts = "a/".repeat(383);
    for longest in ["a".repeat(255), "A".repeat(85), parts + "aa"] {
        let key = Folder::of_ranks(&longest).unwrap().part(usize::MAX);
        assert!(key.key(u64::MAX).len() < 1000);
        let error = Folder::of_tas(&(longest + "a")).unwrap_err();
        assert!(matches!(error, Error::InvalidPrefix { .. }), "{error}");
    }
}

#[test]
fn only_our_exact_bytes_decode() {
    for value in [Value::Word(1), Value::Word(3), Value::Id(u128::MAX)] {
        assert_eq!(Value::decode(&value.encode(), 2), Some(value));
    }
    assert_eq!(Value::decode(&Value::Word(2).encode(), 0), None);
    for foreign in [
        &b""[..],
        b"1",
        b"\xff",
        b"async-tas/2 word 1\n",
        b"async-tas/1 word 1",
        b"async-tas/1 word 1\n\n",
        b"async-tas/1 word 0\n",
        b"async-tas/1 word 4\n",
        b"async-tas/1 word +1\n",
        b"async-tas/1 id 1\n",
        b"async-tas/1 id 0000000000000000000000000000000A\n",
    ] {
        assert_eq!(Value::decode(foreign, 2), None, "{foreign:?}");
    }
}

/// Short strings of the pieces that could confuse two prefixes.
const TRICKY: &str = r"(a|A|_|_2e|/|\.|\\|0|(election|ranks|cell|lease)\.tas){1,3}";
type Kind = fn(&str) -> Result<Folder, Error>;
const KINDS: [Kind; 4] = [
    Folder::of_tas,
    Folder::of_ranks,
    Folder::of_cell,
    Folder::of_lease,
];

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(seed()),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_prefix_reaches_the_keys_of_another(first in TRICKY, other in TRICKY, extends: bool) {
        let second = if extends { format!("{first}/{other}") } else { other };
        let folders: Vec<_> = [&first, &second]
            .into_iter()
            .take(if first == second { 1 } else { 2 })
            .flat_map(|prefix| KINDS.map(|folder| folder(prefix).unwrap()))
            .map(|folder| folder.as_str().to_ascii_lowercase())
            .collect();
        for folder in &folders {
            let is_plain = |part| !matches!(part, "" | "." | "..");
            prop_assert!(folder.split_terminator('/').all(is_plain));
            let within = folders.iter().filter(|other| other.starts_with(folder));
            prop_assert_eq!(within.count(), 1);
        }
    }
}
