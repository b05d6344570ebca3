//! A borrowed connection. It goes back to its pool only if it is idle.

use std::ops::{Deref, DerefMut};
use std::time::Duration;

use deadpool::managed::Object;
use tokio::runtime::Handle;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep};

use crate::Client;
use crate::pool::Connector;
use crate::priority::{Holding, Work};
use crate::session::{Session, Timeouts};

/// How long a dropped connection has to become idle. A rollback needs less, and a new session more.
const GRACE: Duration = Duration::from_millis(50);

/// If it is dropped during a query, or is still held at its deadline, the query is cancelled and
/// the connection is closed.
pub struct Connection {
    /// `None` only while it is dropped.
    session: Option<Object<Connector>>,
    permits: Vec<OwnedSemaphorePermit>,
    work: Work,
    is_reusable: bool,
    _holding: Option<Holding>,
}

impl Connection {
    pub(crate) fn new(
        session: Object<Connector>,
        permits: Vec<OwnedSemaphorePermit>,
        work: Work,
        holding: Option<Holding>,
    ) -> Self {
        Self {
            session: Some(session),
            permits,
            work,
            is_reusable: true,
            _holding: holding,
        }
    }

    fn session(&self) -> &Session {
        self.session.as_ref().expect("present until dropped")
    }

    pub(crate) fn found_blank(&mut self) -> &mut bool {
        &mut self
            .session
            .as_mut()
            .expect("present until dropped")
            .found_blank
    }

    /// Whether the session may go back to its pool, or holds something that must end with it.
    pub(crate) fn set_reusable(&mut self, is_reusable: bool) {
        self.is_reusable = is_reusable;
    }

    /// Moves the deadline to `time` from now, and gives the server that limit for later statements.
    pub fn set_timeout(&self, time: Duration) {
        // Background work may move its deadline again and again while one statement streams rows.
        let statement = match self.work {
            Work::Background => Duration::ZERO,
            Work::Lookup | Work::Edit | Work::CostlyRead => time,
        };
        let session = self.session();
        session.set_deadline(Some(Instant::now() + time));
        session.set_timeouts(Timeouts {
            statement,
            lock: time,
        });
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        let Some(session) = self.session.take() else {
            return;
        };
        session.set_deadline(None);
        let is_reusable = self.is_reusable;
        if is_reusable && session.is_idle() {
            return;
        }
        let permits = std::mem::take(&mut self.permits);
        match Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn(async move {
                if is_reusable {
                    return_or_end(session).await;
                } else {
                    Object::take(session).end().await;
                }
                drop(permits);
            })),
            Err(_) => drop(Object::take(session)),
        }
    }
}

/// A session is never used again after a cancel request, which could arrive during the next query.
async fn return_or_end(session: Object<Connector>) {
    let limit = Instant::now() + GRACE;
    while Instant::now() < limit && !session.client.is_closed() {
        sleep(Duration::from_millis(1)).await;
        if session.is_idle() {
            return;
        }
    }
    Object::take(session).end().await;
}

impl Deref for Connection {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.session().client
    }
}

impl DerefMut for Connection {
    fn deref_mut(&mut self) -> &mut Client {
        &mut self.session.as_mut().expect("present until dropped").client
    }
}
