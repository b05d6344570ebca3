//! A pooled session: its deadline, its timeouts on the server, and its end.

use std::future::poll_fn;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{OwnedSemaphorePermit, watch};
use tokio::time::{Instant, sleep};

use crate::Client;
use crate::backend::{Backend, Driver};
use crate::traffic::Traffic;

pub(crate) const WATCH_EVERY: Duration = Duration::from_millis(500);

/// The server's own limits, which hold even if this process freezes. Zero is no limit.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Timeouts {
    pub(crate) statement: Duration,
    pub(crate) lock: Duration,
}

struct State {
    /// `None` once the session has ended.
    driver: Option<Driver>,
    /// Of the task that polls the driver.
    waker: Waker,
    deadline: Option<Instant>,
    timeouts: Option<Timeouts>,
}

#[derive(Clone)]
struct Shared(Arc<Mutex<State>>);

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().expect("never poisoned")
    }

    fn is_overdue(&self) -> bool {
        let deadline = self.state().deadline;
        deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }
}

impl State {
    /// Sends what has been queued, and hands over what has arrived.
    fn drive(&mut self) -> Poll<()> {
        let mut context = Context::from_waker(&self.waker);
        let driver = self.driver.as_mut();
        if driver.is_some_and(|driver| driver.poll_unpin(&mut context).is_pending()) {
            return Poll::Pending;
        }
        self.stop();
        Poll::Ready(())
    }

    fn stop(&mut self) {
        if self.driver.take().is_some() {
            self.waker.wake_by_ref();
        }
    }
}

/// Stops the driver however its task ends.
struct Driving(Shared);

impl Drop for Driving {
    fn drop(&mut self) {
        self.0.state().stop();
    }
}

pub(crate) struct Session {
    pub(crate) client: Client,
    /// Whether its database had none of our tables when it started, and has not been checked since.
    pub(crate) found_blank: bool,
    shared: Shared,
    traffic: Traffic,
    /// Its sender is dropped when the backend has gone.
    alive: watch::Receiver<()>,
}

impl Session {
    /// `permit` is held until the backend has gone, which may be after the session is dropped.
    pub(crate) fn new(
        (client, driver, backend): (tokio_postgres::Client, Driver, Backend),
        permit: OwnedSemaphorePermit,
    ) -> Self {
        let shared = Shared(Arc::new(Mutex::new(State {
            driver: Some(driver),
            waker: Waker::noop().clone(),
            deadline: None,
            timeouts: None,
        })));
        let traffic = backend.traffic.clone();
        let found_blank = backend.found_blank;
        let (is_alive, alive) = watch::channel(());
        let (is_driven, mut driven) = watch::channel(());
        let driving = (Driving(shared.clone()), is_driven);
        // The client aborts this task when it is dropped.
        let task = tokio::spawn(async move {
            let (driving, _is_driven) = &driving;
            let drive = poll_fn(|context| {
                let mut state = driving.0.state();
                state.waker.clone_from(context.waker());
                state.drive()
            });
            drive.await;
        });
        let watched = shared.clone();
        tokio::spawn(async move {
            let overdue = async {
                while !watched.is_overdue() {
                    sleep(WATCH_EVERY).await;
                }
            };
            tokio::select! {
                _ = driven.changed() => {}
                () = overdue => tracing::warn!("closed a database connection that passed its deadline"),
            }
            watched.state().stop();
            backend.end().await;
            drop((permit, is_alive));
        });
        Self {
            client: Client::new(client, task),
            found_blank,
            shared,
            traffic,
            alive,
        }
    }

    /// At the deadline the session ends. That works on a silent server too.
    pub(crate) fn set_deadline(&self, deadline: Option<Instant>) {
        self.shared.state().deadline = deadline;
    }

    /// A change goes ahead of the next query, and nobody waits for its answer.
    pub(crate) fn set_timeouts(&self, timeouts: Timeouts) {
        if self.shared.state().timeouts.replace(timeouts) != Some(timeouts) {
            let milliseconds = |time: Duration| time.as_millis().min(i32::MAX as u128);
            let set = format!(
                "SET statement_timeout = {}; SET lock_timeout = {}",
                milliseconds(timeouts.statement),
                milliseconds(timeouts.lock)
            );
            // The first poll queues it.
            let _ = self.client.batch_execute(&set).now_or_never();
        }
    }

    /// Whether it is open, with no query running or queued and no transaction.
    pub(crate) fn is_idle(&self) -> bool {
        let mut state = self.shared.state();
        state.drive().is_pending() && self.traffic.is_idle()
    }

    /// Cancels any query, and waits until the backend has gone.
    pub(crate) async fn end(self) {
        let mut alive = self.alive.clone();
        drop(self);
        let _ = alive.changed().await;
    }
}
