//! Runs a program, and checks the order in which its calls are served.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::{BoxFuture, join_all, select_all};
use futures::stream::{self, BoxStream, FuturesOrdered, FuturesUnordered};
use futures::{FutureExt, StreamExt};
use tokio::task::coop::{consume_budget, has_budget_remaining};
use tokio::task::{JoinSet, yield_now};
use tokio::time::{Instant, sleep, timeout};

use super::generate::{Break, Guards, Kind, Program, Step};
use super::objects::{Object, Objects};
use crate::support::locks::Held;

/// Which calls must be served in the order in which they began.
#[derive(Clone, Copy, PartialEq)]
pub enum Together {
    /// Those that are polled together: none is paused unless all are.
    InACombinator,
    InATask,
}

#[derive(Debug, Default, PartialEq)]
pub struct Outcome {
    pub fault: Option<String>,
    /// Where each call that was served is in the program, and when it was.
    pub served: Vec<(Path, Duration)>,
    /// How many were served while a later call of their group was waiting for the same units.
    pub served_before_a_sibling: usize,
}

type Path = Vec<usize>;

#[derive(Clone, PartialEq)]
struct Call {
    path: Path,
    group: Path,
    object: Object,
    units: u32,
}

#[derive(Default)]
struct Log {
    /// Oldest first.
    waiting: Vec<Call>,
    outcome: Outcome,
}

/// Where a step is in a run.
struct Place<O> {
    objects: Arc<O>,
    log: Arc<Mutex<Log>>,
    together: Together,
    started: Instant,
    unit: Duration,
    path: Path,
    group: Path,
}

/// A call that has begun, and has not been served or dropped.
struct Waiting(Arc<Mutex<Log>>, Call);

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.lock().unwrap().waiting.retain(|it| *it != self.1);
    }
}

impl<O: Objects> Place<O> {
    fn child(&self, index: usize) -> Self {
        Self {
            objects: self.objects.clone(),
            log: self.log.clone(),
            path: [&self.path[..], &[index]].concat(),
            group: self.group.clone(),
            ..*self
        }
    }

    /// For a step that pauses what is inside it, while the steps beside it go on.
    fn apart(mut self, pauses: bool) -> Self {
        if pauses && self.together == Together::InACombinator {
            self.group = self.path.clone();
        }
        self
    }

    async fn acquire(&self, object: Object, units: u32) -> Held {
        let (path, group) = (self.path.clone(), self.group.clone());
        let call = Call {
            path,
            group,
            object,
            units,
        };
        self.log.lock().unwrap().waiting.push(call.clone());
        let _waiting = Waiting(self.log.clone(), call.clone());
        let held = self.objects.clone().acquire(object, units).await;

        // On tokio, an older call has been given its units first, so two that cannot both have them keep their order.
        let conflicts = |it: &&Call| {
            (it.object, &it.group) == (object, &call.group) && it.units + units > object.units()
        };
        let Log { waiting, outcome } = &mut *self.log.lock().unwrap();
        let (older, newer) = waiting.split_at(waiting.iter().position(|it| *it == call).unwrap());
        if let Some(older) = older.iter().find(conflicts) {
            let fault = format!("{:?} was served before {:?}", call.path, older.path);
            outcome.fault.get_or_insert(fault);
        }
        outcome.served_before_a_sibling += usize::from(newer[1..].iter().any(|it| conflicts(&it)));
        outcome.served.push((call.path, self.started.elapsed()));
        held
    }

    fn each(&self, steps: Vec<Step>, guards: Guards) -> Vec<BoxFuture<'static, Option<Held>>> {
        let steps = steps.into_iter().enumerate();
        steps
            .map(|(index, step)| self.child(index).step(step, guards))
            .collect()
    }

    fn in_turn(&self, steps: Vec<Step>) -> BoxFuture<'static, ()> {
        stream::iter(self.each(steps, Guards::Drops))
            .for_each(|step| step.map(drop))
            .boxed()
    }

    fn step(self, step: Step, guards: Guards) -> BoxFuture<'static, Option<Held>> {
        let unit = self.unit;
        let run = async move {
            match step {
                Step::Sleep(time) => sleep(time * unit).await,
                Step::Yield => yield_now().await,
                Step::SpendBudget(left) => {
                    for _ in (left..128).take_while(|_| has_budget_remaining()) {
                        consume_budget().await;
                    }
                }
                Step::Hold(object, units, inside) => {
                    let held = self.acquire(object, units).await;
                    self.in_turn(inside).await;
                    return (guards == Guards::Keeps).then_some(held);
                }
                Step::Seq(steps) => self.in_turn(steps).await,
                Step::Join(steps) => drop(join_all(self.each(steps, Guards::Drops)).await),
                Step::RotatingJoin(steps) => {
                    let mut first = self.each(steps, Guards::Drops);
                    let second = first.split_off(first.len() / 2);
                    tokio::join!(join_all(first), join_all(second));
                }
                Step::Select(steps) if steps.is_empty() => {}
                Step::Select(steps) => drop(select_all(self.each(steps, Guards::Drops)).await),
                Step::Timeout(time, steps) => drop(timeout(time * unit, self.in_turn(steps)).await),
                Step::Stream(kind, guards, mut breaks, jobs) => {
                    let jobs = self
                        .apart(breaks.iter().any(|it| *it != Break::None))
                        .each(jobs, guards);
                    let results = match kind {
                        Kind::Buffered(width) => stream::iter(jobs).buffered(width).boxed(),
                        Kind::Ordered => FuturesOrdered::from_iter(jobs).boxed(),
                        Kind::Unordered => FuturesUnordered::from_iter(jobs).boxed(),
                    };
                    breaks.reverse();
                    consume(results, breaks, unit).await;
                }
                Step::Interrupted(time, a_break, steps) => {
                    let mut steps = self.apart(a_break != Break::None).in_turn(steps);
                    tokio::select! {
                        biased;
                        () = &mut steps => {}
                        () = sleep(time * unit) => after(a_break, unit, steps).await,
                    }
                }
                Step::Seldom(time, steps) => {
                    let mut steps = self.apart(true).in_turn(steps);
                    while futures::poll!(&mut steps).is_pending() {
                        sleep(time * unit).await;
                    }
                }
            }
            None
        };
        run.boxed()
    }
}

async fn after(a_break: Break, unit: Duration, rest: BoxFuture<'static, ()>) {
    if let Break::Pause(time @ 1..) | Break::Move(time @ 1..) = a_break {
        sleep(time * unit).await;
    }
    match a_break {
        Break::Move(_) => drop(JoinSet::from_iter([rest]).join_all().await),
        Break::None | Break::Pause(_) => rest.await,
    }
}

fn consume(
    mut results: BoxStream<'static, Option<Held>>,
    mut breaks: Vec<Break>,
    unit: Duration,
) -> BoxFuture<'static, ()> {
    let consume = async move {
        if results.next().await.is_some() {
            let a_break = breaks.pop().unwrap_or(Break::None);
            after(a_break, unit, consume(results, breaks, unit)).await;
        }
    };
    consume.boxed()
}

pub async fn run<O: Objects>(
    program: Program,
    together: Together,
    (unit, deadline): (Duration, Duration),
) -> Outcome {
    let (objects, receiver) = O::new(unit);
    let mut background = JoinSet::from_iter([receiver]);
    for object in program.rivals {
        let objects = objects.clone();
        background.spawn(async move {
            loop {
                let _held = objects.clone().acquire(object, 1).await;
                sleep(unit).await;
            }
        });
    }
    let root = Place {
        objects,
        log: Arc::default(),
        together,
        started: Instant::now(),
        unit,
        path: Path::new(),
        group: Path::new(),
    };
    let task = |(index, step)| {
        let place = Place {
            group: vec![index],
            ..root.child(index)
        };
        place.step(step, Guards::Drops)
    };
    let tasks: JoinSet<_> = program.tasks.into_iter().enumerate().map(task).collect();
    let has_ended = timeout(deadline, tasks.join_all()).await.is_ok();
    let mut outcome = std::mem::take(&mut root.log.lock().unwrap().outcome);
    outcome.fault = outcome
        .fault
        .or((!has_ended).then(|| "it did not end".into()));
    outcome
}
