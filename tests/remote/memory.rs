//! A store in memory, in which chosen requests fail.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use async_tas::remote::Store;

const REFUSAL: &str = "this user may only read";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Failure {
    #[default]
    Error,
    Silence,
    Refusal,
    /// A put takes effect, and is then reported as failed.
    LostReply,
    /// A put is acknowledged and dropped.
    Forgetting,
    /// The request takes this long, and then works.
    Delay(Duration),
}

impl Failure {
    /// Those that a sound store may give now and then.
    pub const PASSING: [Self; 4] = [Self::Error, Self::Silence, Self::Refusal, Self::LostReply];
}

#[derive(Default)]
pub struct Memory {
    pub values: Arc<Mutex<BTreeMap<String, Vec<u8>>>>,
    /// The key of each put that took effect, in order.
    written: Arc<Mutex<Vec<String>>>,
    /// Whether each request so far was a put.
    log: Mutex<Vec<bool>>,
    /// The requests that fail, counted from the start of the log.
    failing: Mutex<(Range<usize>, Failure)>,
}

impl Memory {
    pub fn failing(requests: Range<usize>, failure: Failure) -> Self {
        Self::default().view(requests, failure)
    }

    /// The same keys, as another machine reaches them.
    pub fn view(&self, failing: Range<usize>, failure: Failure) -> Self {
        Self {
            values: self.values.clone(),
            written: self.written.clone(),
            log: Mutex::default(),
            failing: Mutex::new((failing, failure)),
        }
    }

    /// Makes the next so many requests fail.
    pub fn fail_next(&self, requests: usize, failure: Failure) {
        self.take_log();
        *self.failing.lock().unwrap() = (0..requests, failure);
    }

    pub fn take_log(&self) -> Vec<bool> {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    pub fn keys(&self) -> Vec<String> {
        self.values.lock().unwrap().keys().cloned().collect()
    }

    /// The keys by the time of their last put, as a lifecycle rule sees them.
    pub fn oldest_first(&self) -> Vec<String> {
        let (mut keys, written) = (self.keys(), self.written.lock().unwrap());
        keys.sort_by_key(|key| written.iter().rposition(|it| it == key));
        keys
    }

    pub fn delete(&self, key: &str) {
        self.values.lock().unwrap().remove(key).expect(key);
    }

    /// Gives the failure that is left to the request itself, if any.
    async fn receive(&self, is_put: bool) -> Result<Option<Failure>, &'static str> {
        let number = {
            let mut log = self.log.lock().unwrap();
            log.push(is_put);
            log.len() - 1
        };
        let (requests, failure) = self.failing.lock().unwrap().clone();
        match requests.contains(&number).then_some(failure) {
            Some(Failure::Silence) => std::future::pending().await,
            Some(Failure::Error) => Err("the disk is on fire"),
            Some(Failure::Refusal) if is_put => Err(REFUSAL),
            Some(Failure::Delay(delay)) => {
                tokio::time::sleep(delay).await;
                Ok(None)
            }
            other => Ok(other),
        }
    }
}

impl Store for Memory {
    type Error = &'static str;

    async fn get(&self, key: &str) -> Result<Option<Vec<u8>>, Self::Error> {
        self.receive(false).await?;
        Ok(self.values.lock().unwrap().get(key).cloned())
    }

    async fn put(&self, key: &str, value: Vec<u8>) -> Result<(), Self::Error> {
        let failure = self.receive(true).await?;
        if failure != Some(Failure::Forgetting) {
            self.values.lock().unwrap().insert(key.into(), value);
            self.written.lock().unwrap().push(key.into());
        }
        match failure {
            Some(Failure::LostReply) => Err("connection reset"),
            _ => Ok(()),
        }
    }

    fn is_refusal(&self, error: &Self::Error) -> bool {
        *error == REFUSAL
    }
}
