//! How many of a database's or a server's connections each kind of work may hold.
//!
//! Lookups may use them all. Other work leaves some for lookups, and costly reads and background
//! work together leave some more for edits.

use std::sync::{Arc, Mutex};
use std::thread;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task;

use crate::Database;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Work {
    Lookup,
    Edit,
    CostlyRead,
    Background,
}

tokio::task_local! {
    static COSTLY: ();
}

/// Within `read`, [`Shards::interactive`](crate::Shards::interactive) waits its turn among the costly reads.
pub async fn as_costly_read<T>(read: impl Future<Output = T>) -> T {
    COSTLY.scope((), read).await
}

impl Work {
    pub(crate) fn of_this_read() -> Self {
        COSTLY
            .try_with(|()| Self::CostlyRead)
            .unwrap_or(Self::Lookup)
    }
}

/// The most connections, of `all`, for each group of work.
#[derive(Debug, PartialEq)]
pub(crate) struct Limits {
    all_but_lookups: usize,
    pub(crate) edits: usize,
    costly_and_background: usize,
    costly: usize,
    background: usize,
}

impl Limits {
    /// `all` is at least 3.
    pub(crate) fn of(all: usize) -> Self {
        let reserve = all.div_ceil(8);
        // Work that nests connections needs a few, however small the budget.
        let costly_and_background = (all - 2 * reserve).max(3).min(all - reserve);
        Self {
            all_but_lookups: all - reserve,
            // They leave some for background work, which nests.
            edits: (all - reserve - reserve.max(2)).max(1),
            costly_and_background,
            costly: all.div_ceil(4),
            background: all.div_ceil(2).min(costly_and_background - 1),
        }
    }
}

/// The queues for one database's or one server's connections. Each is first come, first served.
pub(crate) struct Queues {
    all: Arc<Semaphore>,
    all_but_lookups: Arc<Semaphore>,
    edits: Arc<Semaphore>,
    costly_and_background: Arc<Semaphore>,
    costly: Arc<Semaphore>,
    background: Arc<Semaphore>,
}

impl Queues {
    pub(crate) fn new(all: usize) -> Self {
        let limits = Limits::of(all);
        let queue = |permits| Arc::new(Semaphore::new(permits));
        Self {
            all: queue(all),
            all_but_lookups: queue(limits.all_but_lookups),
            edits: queue(limits.edits),
            costly_and_background: queue(limits.costly_and_background),
            costly: queue(limits.costly),
            background: queue(limits.background),
        }
    }

    /// Work that is `nested` skips its own kind's queue, where it could be waiting for itself.
    pub(crate) async fn wait(
        &self,
        work: Work,
        nested: bool,
        permits: &mut Vec<OwnedSemaphorePermit>,
    ) {
        let low = &self.costly_and_background;
        let queues: &[&Arc<Semaphore>] = match work {
            Work::Lookup => &[],
            Work::Edit => &[&self.edits, &self.all_but_lookups],
            Work::CostlyRead => &[&self.costly, low, &self.all_but_lookups],
            Work::Background => &[&self.background, low, &self.all_but_lookups],
        };
        for &queue in queues.iter().skip(nested.into()).chain([&&self.all]) {
            permits.push(queue.clone().acquire_owned().await.expect("never closed"));
        }
    }
}

/// A task or, outside any, a thread.
#[derive(Clone, Copy, PartialEq)]
enum Worker {
    Task(task::Id),
    Thread(thread::ThreadId),
}

impl Worker {
    fn present() -> Self {
        task::try_id().map_or_else(|| Self::Thread(thread::current().id()), Self::Task)
    }
}

type Holder = (Worker, Database);

/// The tasks that hold connections for anything but lookups.
#[derive(Clone, Default)]
pub(crate) struct Holders(Arc<Mutex<Vec<Holder>>>);

impl Holders {
    /// Whether the present task's new connection is nested in one that it holds, for the database's
    /// queues and for the server's. A costly read that asks many databases queues at each of them,
    /// and not again among the server's costly reads.
    pub(crate) fn nesting(&self, work: Work, database: Database) -> [bool; 2] {
        if work == Work::Lookup {
            return [false; 2];
        }
        let task = Worker::present();
        let holders = self.0.lock().expect("never poisoned");
        match work {
            Work::CostlyRead => [holders.contains(&(task, database)), true],
            Work::Background => [holders.iter().any(|holder| holder.0 == task); 2],
            Work::Lookup | Work::Edit => [false; 2],
        }
    }

    pub(crate) fn add(&self, work: Work, database: Database) -> Option<Holding> {
        (work != Work::Lookup).then(|| {
            let holder = (Worker::present(), database);
            self.0.lock().expect("never poisoned").push(holder);
            Holding(self.clone(), holder)
        })
    }
}

pub(crate) struct Holding(Holders, Holder);

impl Drop for Holding {
    fn drop(&mut self) {
        let mut holders = self.0.0.lock().expect("never poisoned");
        if let Some(index) = holders.iter().position(|holder| *holder == self.1) {
            holders.swap_remove(index);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_budget_leaves_room_for_lookups_and_for_nested_work() {
        for all in 3..500 {
            let limits = Limits::of(all);
            assert!(limits.all_but_lookups < all, "{all}");
            assert!((1..limits.all_but_lookups).contains(&limits.edits), "{all}");
            for own in [limits.background, limits.costly] {
                assert!((1..limits.costly_and_background).contains(&own), "{all}");
            }
            assert!(
                all < 5 || limits.costly_and_background < limits.all_but_lookups,
                "{all}"
            );
        }
    }
}
