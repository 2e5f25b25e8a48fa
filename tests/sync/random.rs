//! Random programs in which nobody stays parked. After each step, ours must have done what tokio's has.

use futures::FutureExt;
use futures::future::LocalBoxFuture;
use rand::RngExt;

use crate::support::{Task, current_thread, effort, rng};

/// What to do, and to which of the futures.
type Step = (u8, usize);

/// Futures that are numbered as they come, and a record of what they gave.
#[derive(Default)]
struct Tasks<'a> {
    all: Vec<Option<Task<LocalBoxFuture<'a, String>>>>,
    log: Vec<String>,
}

impl<'a> Tasks<'a> {
    fn add(&mut self, future: impl Future<Output: std::fmt::Debug> + 'a) {
        let future = future.map(|output| format!("{output:?}"));
        self.all.push(Some(Task::new(future.boxed_local())));
    }

    fn start(&mut self, future: impl Future<Output: std::fmt::Debug> + 'a) {
        self.add(future);
        self.poll(self.all.len() - 1);
    }

    fn poll(&mut self, which: usize) {
        if let Some(output) = (self.all.get_mut(which)).and_then(|it| it.as_mut()?.poll()) {
            self.log.push(format!("{which}: {output}"));
            self.all[which] = None;
        }
    }

    /// The one that is so many before the newest.
    fn recent(&self, age: usize) -> usize {
        self.all.len().wrapping_sub(1 + age)
    }

    fn cancel(&mut self, which: usize) {
        self.all.get_mut(which).map(Option::take);
    }

    fn settle(&mut self) {
        let is_woken = |task: &Option<Task<_>>| task.as_ref().is_some_and(Task::is_woken);
        while let Some(which) = self.all.iter().position(is_woken) {
            self.poll(which);
        }
        self.log.push("settled".into());
    }
}

on_both! {
    pub fn notify(steps: &[Step]) -> Vec<String> {
        let notify = sync::Notify::new();
        let mut tasks = Tasks::default();
        for &(step, age) in steps {
            match step {
                0..4 => tasks.start(notify.notified()),
                4 => tasks.add(notify.notified()),
                5 => {
                    let mut future = Box::pin(notify.notified());
                    tasks.log.push(future.as_mut().enable().to_string());
                    tasks.add(future);
                }
                6 | 7 => notify.notify_one(),
                8 | 9 => notify.notify_last(),
                10 if age < 2 => notify.notify_waiters(),
                10..13 => tasks.poll(tasks.recent(age)),
                13 | 14 => tasks.cancel(tasks.recent(age)),
                _ => tasks.settle(),
            }
        }
        tasks.log
    }

    pub fn channel(steps: &[Step]) -> Vec<String> {
        let (sender, mut receiver) = sync::mpsc::channel(1 + steps[0].1 % 4);
        let (mut tasks, mut permits, sender) = (Tasks::default(), Vec::new(), &sender);
        for (number, &(step, size)) in steps.iter().enumerate() {
            let note = match step {
                0..4 => format!("{:?}", tasks.start(sender.send(number))),
                4 | 5 => {
                    let several = sender.reserve_many(size % 4);
                    let fill = move |all: sync::mpsc::PermitIterator<'_, _>| all.for_each(|it| it.send(number));
                    format!("{:?}", tasks.start(several.map(move |all| all.map(fill))))
                }
                6 => format!("{:?}", sender.try_send(number)),
                7 => format!("{:?}", sender.try_reserve().map(|it| permits.push(it))),
                8 => format!("{:?}", permits.pop().map(|it| (size % 2 == 0).then(|| it.send(number)))),
                9..12 => format!("{:?}", receiver.try_recv().ok()),
                12 => {
                    let mut all = Vec::new();
                    receiver.recv_many(&mut all, size).now_or_never();
                    format!("{all:?}")
                }
                13 => format!("{:?}", tasks.poll(tasks.recent(size))),
                14 => format!("{:?}", tasks.cancel(tasks.recent(size))),
                _ => format!("{:?}", (number > 40 && size == 0).then(|| receiver.close())),
            };
            tasks.settle();
            tasks.log.push(format!("{note}, {:?}", [receiver.len(), sender.capacity()]));
        }
        tasks.log
    }
}

/// A paused runtime that is never run keeps the ticks, and so real time, out of it.
fn agree(ours: fn(&[Step]) -> Vec<String>, tokios: fn(&[Step]) -> Vec<String>) {
    let (mut rng, mut endings) = (rng(), 0);
    for _ in 0..effort(40_000) {
        let runtime = current_thread(true);
        let _entered = runtime.enter();
        let step = |_| (rng.random_range(0..16), rng.random_range(0..6));
        let steps: Vec<Step> = (0..60).map(step).collect();
        let log = ours(&steps);
        assert_eq!(log, tokios(&steps), "{steps:?}");
        endings += log.iter().filter(|line| line.contains(": ")).count();
    }
    assert!(endings > 5 * effort(40_000), "{endings}");
}

#[test]
fn notify_does_what_tokios_does() {
    agree(ours::notify, tokios::notify);
}

#[test]
fn channel_does_what_tokios_does() {
    agree(ours::channel, tokios::channel);
}
