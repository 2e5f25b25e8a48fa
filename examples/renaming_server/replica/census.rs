//! Finds the runs of names that may have a free one, without reading the keys of those that are held.
//!
//! Each name that is leased or held back has a [mark](super::graves), and marks sort by name. etcd
//! counts a range of keys in its index alone, so a run with as many marks as names can be passed
//! over at little cost. Like a survey, this only chooses where to look.

use std::ops::Range;

use etcd_client::{Client, GetOptions};

use super::layout::Layout;
use super::members::Failure;
use super::reads::count_together;

/// How many parts one request counts. etcd takes 128 operations in a transaction.
const PARTS: usize = 32;

/// The parts of `names` that have fewer marks than names, lowest first.
pub async fn parts_with_room(
    client: Client,
    layout: &Layout,
    names: Range<usize>,
) -> Result<Vec<Range<usize>>, Failure> {
    let length = names.len().div_ceil(PARTS);
    let part = |start: usize| start..names.end.min(start + length);
    let parts: Vec<_> = names.clone().step_by(length).map(part).collect();
    let reads = parts.iter().map(|part| {
        let up_to = GetOptions::new().with_range(layout.marks(part.end));
        (layout.marks(part.start), up_to)
    });
    let marks = count_together(&client, reads).await?;
    let open = parts.into_iter().zip(marks);
    let open = open.filter(|(part, marks)| *marks < part.len());
    Ok(open.map(|(part, _)| part).collect())
}

/// Whether some mark has outlived its lease. Its name may be free, or have a second mark, so a part
/// that counts as full need not be.
pub async fn has_graves(client: Client, layout: &Layout) -> Result<bool, Failure> {
    let all = [layout.all_marks(), layout.all_records() + "/"];
    let reads = all.map(|prefix| (prefix, GetOptions::new().with_prefix()));
    let counts = count_together(&client, reads).await?;
    Ok(counts[0] > counts[1])
}
