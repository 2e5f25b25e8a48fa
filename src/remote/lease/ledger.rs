//! A lease's keys in the store.
//!
//! ```text
//! seals/T        whether term T takes renewals. It is the only key that a past term needs
//! terms/T/N      register N of its election
//! terms/T/beat   its holder's last sign of life
//! latest         the term that was last renewed, which only shows that other keys are lost
//! ```

use std::sync::Arc;

use super::format::{Beat, Latest, Seal};
use crate::remote::doubling::{endless, first_open_after};
use crate::remote::driver::Driver;
use crate::remote::format::Folder;
use crate::remote::{Error, Store};

const LATEST: &str = "latest";

/// A term's number, counted from 1.
pub(super) type Token = u64;

#[derive(Debug)]
pub(super) struct Ledger<S> {
    pub(super) driver: Driver<Arc<S>>,
    pub(super) folder: Folder,
}

impl<S> Clone for Ledger<S> {
    fn clone(&self) -> Self {
        Self {
            driver: self.driver.clone(),
            folder: self.folder.clone(),
        }
    }
}

impl<S: Store> Ledger<S> {
    pub(super) fn election(&self, term: Token) -> Folder {
        self.folder.part("terms").part(term)
    }

    pub(super) fn beat_key(&self, term: Token) -> String {
        self.election(term).key("beat")
    }

    pub(super) fn seal_key(&self, term: Token) -> String {
        self.folder.part("seals").key(term)
    }

    pub(super) async fn beat(&self, term: Token) -> Result<Option<Beat>, Error> {
        self.driver.read_as(self.beat_key(term), Beat::decode).await
    }

    pub(super) async fn seal(&self, term: Token) -> Result<Option<Seal>, Error> {
        self.driver.read_as(self.seal_key(term), Seal::decode).await
    }

    /// A term that has had a beat, or 0. There may be later ones.
    pub(super) async fn latest(&self) -> Result<Token, Error> {
        let found = self.driver.read_as(self.folder.key(LATEST), Latest::decode);
        Ok(found.await?.map_or(0, |Latest(term)| term))
    }

    /// Writes `latest` too, and last.
    pub(super) async fn write_beat(&self, term: Token, beat: &Beat) -> Result<(), Error> {
        self.driver
            .write(self.beat_key(term), beat.encode())
            .await?;
        let latest = Latest(term).encode();
        self.driver.write(self.folder.key(LATEST), latest).await
    }

    pub(super) async fn write_seal(&self, term: Token, seal: Seal) -> Result<(), Error> {
        self.driver.write(self.seal_key(term), seal.encode()).await
    }

    /// The term after the last sealed one, given that those up to `sealed` are. Nobody enters a
    /// term before the one before it is sealed, so the sealed terms are always the first few.
    pub(super) async fn first_unsealed(&self, sealed: Token) -> Result<Token, Error> {
        let is_sealed = |term| async move { Ok(self.seal(term).await?.is_some()) };
        let found = first_open_after(sealed, is_sealed).await?;
        found.ok_or_else(|| endless(&self.folder))
    }
}
