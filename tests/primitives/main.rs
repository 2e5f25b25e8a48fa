//! The in-memory types, through their public interface.

#[path = "../support/mod.rs"]
mod support;

mod auto_traits;
mod election;
mod executors;
mod fairness;
mod frozen;
mod mutex;
mod names;
mod once_cell;
mod overload;
mod parked;
mod paused;
mod runtimes;
mod rwlock;
mod schedules;
mod semaphore;
mod single_flight;
mod stack;
mod step_counts;
mod tas;
