//! Work that must keep off the threads that answer requests.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use tokio::runtime::Handle;
use tokio::sync::oneshot;

/// Runs blocking work on a new thread, which has the caller's priority. A pool's thread would keep
/// the priority of whoever first needed it. A panic in the work carries on in the caller.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    let (sender, outcome) = oneshot::channel();
    std::thread::spawn(move || sender.send(catch_unwind(AssertUnwindSafe(work))).is_ok());
    let outcome = outcome.await.expect("the thread always reports");
    outcome.unwrap_or_else(|panic| resume_unwind(panic))
}

/// Runs `work` on a low-priority thread, so requests go first when the processors are busy. Its
/// sockets, timers and spawned tasks stay with the runtime.
pub(crate) async fn at_low_priority(work: impl Future<Output = ()> + Send + 'static) {
    let runtime = Handle::current();
    blocking(move || {
        // On other systems a priority belongs to the whole process.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(10);
        runtime.block_on(work);
    })
    .await;
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use super::*;

    fn niceness() -> i32 {
        rustix::process::getpriority_process(None).unwrap()
    }

    #[tokio::test(flavor = "multi_thread", worker_threads = 1)]
    async fn only_the_work_and_its_reader_have_low_priority() {
        let usual = niceness();
        let lowered = (usual + 10).min(19);
        at_low_priority(async move {
            assert_eq!((niceness(), blocking(niceness).await), (lowered, lowered));
            assert_eq!(tokio::spawn(async { niceness() }).await.unwrap(), usual);
        })
        .await;
        assert_eq!((niceness(), blocking(niceness).await), (usual, usual));
    }
}
