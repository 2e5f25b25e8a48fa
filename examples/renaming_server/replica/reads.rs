//! Reads of many keys at once.

use etcd_client::{Client, GetOptions, GetResponse, KeyValue, KvClient, Txn, TxnOp, TxnOpResponse};

use super::members::Failure;

/// For replies that can pass gRPC's default limit of 4 MiB.
pub fn bulk(client: &Client) -> KvClient {
    client.kv_client().max_decoding_message_size(usize::MAX)
}

/// What each of several reads finds, all as of one revision.
pub async fn read_together<const N: usize>(
    client: &Client,
    reads: [(String, Option<GetOptions>); N],
) -> Result<[Vec<KeyValue>; N], Failure> {
    let reads = reads.map(|(key, options)| TxnOp::get(key, options));
    let mut replies = together(client, reads.into()).await?;
    Ok(std::array::from_fn(|read| replies[read].take_kvs()))
}

/// How many keys each of several ranges has, all as of one revision.
pub async fn count_together(
    client: &Client,
    ranges: impl IntoIterator<Item = (String, GetOptions)>,
) -> Result<Vec<usize>, Failure> {
    let count = |(key, range): (_, GetOptions)| TxnOp::get(key, Some(range.with_count_only()));
    let replies = together(client, ranges.into_iter().map(count).collect()).await?;
    Ok(replies.iter().map(|it| it.count() as usize).collect())
}

/// One reply for each read.
async fn together(client: &Client, reads: Vec<TxnOp>) -> Result<Vec<GetResponse>, Failure> {
    let asked = reads.len();
    let replies = bulk(client).txn(Txn::new().and_then(reads)).await?;
    let found = replies.op_responses().into_iter();
    let found = found.filter_map(|reply| match reply {
        TxnOpResponse::Get(found) => Some(found),
        _ => None,
    });
    let found = Some(Vec::from_iter(found)).filter(|found| found.len() == asked);
    found.ok_or_else(|| Failure::Member("a read got no reply".into()))
}
