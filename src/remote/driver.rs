//! Runs one caller's machine on a store, with one request for each step.

use std::time::Duration;

use rand::rngs::{SysRng, Xoshiro256PlusPlus};
use rand::{SeedableRng, TryRng};

use super::error::Cause;
use super::format::{ALGORITHM, Folder, Value};
use super::{Error, Store};
use crate::algorithm::DOOR;
use crate::drive::Finish;
use crate::machine::{Access, Algorithm, Coins, Machine, Op, Word};
use crate::trace;

/// Generous, since a write that times out can cost the election its winner. etcd gives up on a
/// request after 7 s, and its own error says more than ours.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);

/// The pauses between the tries of one read. Together they outlast etcd's 1 s election timeout.
const READ_PAUSES_MS: [u64; 3] = [50, 250, 1250];

/// How much of a foreign value an error keeps.
const QUOTED: usize = 64;

/// The id and the coins of one call.
pub(super) struct Caller<C = Xoshiro256PlusPlus> {
    pub(super) id: u128,
    pub(super) coins: C,
}

impl Caller {
    /// Asks the system at every call. Two processes forked from one would share a generator's
    /// state, and two callers with one id can both stop at a splitter.
    pub(super) fn random() -> Result<Self, Error> {
        let mut id = [0; 16];
        SysRng.try_fill_bytes(&mut id).map_err(environment)?;
        Ok(Self {
            id: u128::from_le_bytes(id),
            coins: SeedableRng::try_from_rng(&mut SysRng).map_err(environment)?,
        })
    }
}

fn environment(source: impl Into<Cause>) -> Error {
    Error::Environment {
        source: source.into(),
    }
}

/// A store, and how long to wait for it.
#[derive(Clone, Debug)]
pub(super) struct Driver<S> {
    store: S,
    pub(super) timeout: Duration,
}

impl<S: Store> Driver<S> {
    pub(super) fn new(store: S) -> Self {
        Self {
            store,
            timeout: DEFAULT_TIMEOUT,
        }
    }

    /// Makes a whole call on the election in `folder`.
    pub(super) async fn run(
        &self,
        folder: &Folder,
        caller: &mut Caller<impl Coins>,
    ) -> Result<Finish, Error> {
        let label = caller.id as Word;
        let mut call = ALGORITHM.begin(&mut caller.coins);
        let mut steps = 0;
        let mut has_written = false;
        loop {
            let access = call.access(&ALGORITHM);
            has_written |= matches!(access.op, Op::Write(_) | Op::Sign);
            let seen = match self.perform(folder, access, caller.id).await {
                Err(Error::Unavailable { key, source }) if has_written => {
                    return Err(Error::OutcomeUnknown { key, source });
                }
                seen => seen?,
            };
            steps += 1;
            if trace::wants_steps() {
                trace::step(access, seen, label);
            }
            if let Some(outcome) = call.advance(&ALGORITHM, seen, &mut caller.coins) {
                trace::outcome(outcome, steps, label);
                return Ok(Finish { outcome, steps });
            }
        }
    }

    /// Whether the door of the election in `folder` is closed.
    pub(super) async fn is_closed(&self, folder: &Folder) -> Result<bool, Error> {
        let look = Access::new(DOOR, Op::Read);
        Ok(self.perform(folder, look, 0).await? != 0)
    }

    /// Makes one step for the caller `me`, and gives what its machine is to be shown.
    async fn perform(&self, folder: &Folder, access: Access, me: u128) -> Result<Word, Error> {
        // tokio's timers would panic.
        tokio::runtime::Handle::try_current().map_err(environment)?;
        let key = folder.key(access.register);
        let found = match access.op {
            Op::Write(word) => return self.write(key, Value::Word(word)).await.map(|()| 0),
            Op::Sign => return self.write(key, Value::Id(me)).await.map(|()| 0),
            Op::Read | Op::Verify => self.read(&key).await?,
        };
        let value = found
            .as_deref()
            .map(|bytes| Value::decode(bytes, access.register));
        match (access.op, value) {
            (Op::Read, None) => Ok(0),
            (Op::Read, Some(Some(Value::Word(word)))) => Ok(word),
            // A caller verifies only what it has signed, so that key cannot be missing.
            (Op::Verify, Some(Some(Value::Id(id)))) => Ok(Word::from(id == me)),
            _ => Err(Error::ForeignValue {
                key,
                found: found.map(|bytes| bytes[..bytes.len().min(QUOTED)].to_vec()),
            }),
        }
    }

    /// One try only. If a first copy landed after a second, it could put a caller's id back over a
    /// rival's, and both would stop at one splitter.
    async fn write(&self, key: String, value: Value) -> Result<(), Error> {
        let written = self.timed(self.store.put(&key, value.encode())).await;
        written.map_err(|source| Error::OutcomeUnknown { key, source })
    }

    async fn read(&self, key: &str) -> Result<Option<Vec<u8>>, Error> {
        let mut pauses = READ_PAUSES_MS.into_iter();
        loop {
            let source = match self.timed(self.store.get(key)).await {
                Ok(found) => return Ok(found),
                Err(source) => source,
            };
            let Some(pause) = pauses.next() else {
                let key = key.to_owned();
                return Err(Error::Unavailable { key, source });
            };
            tokio::time::sleep(Duration::from_millis(pause)).await;
        }
    }

    async fn timed<T>(
        &self,
        request: impl Future<Output = Result<T, S::Error>>,
    ) -> Result<T, Cause> {
        match tokio::time::timeout(self.timeout, request).await {
            Ok(reply) => reply.map_err(Into::into),
            Err(_) => Err(Box::new(std::io::Error::new(
                std::io::ErrorKind::TimedOut,
                format!(
                    "no reply within {:?}; `with_timeout` allows longer",
                    self.timeout
                ),
            ))),
        }
    }
}
