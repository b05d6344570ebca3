//! Reads a file in a child process that has limits on its memory and time.
//!
//! The file goes to the child's standard input and a `Reply` comes back. Nothing touches the disk.

use std::io::{self, Read, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use panjika_model::{Message, Wording, message};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::binary;
use super::grid::{Grid, MAX_GRID_BYTES};
use crate::limits::catch_panic;
use crate::{Isolation, MAX_FILE_BYTES, Unreadable};

const MEMORY_BYTES: u64 = 2 << 30;
const CPU_SECONDS: u64 = 30;
const DEADLINE: Duration = Duration::from_secs(90);

/// The codes that can cross from the child. Any other means a damaged file.
const CODES: [&str; 4] = [
    "password_protected",
    "not_a_spreadsheet",
    "unpacked_too_large",
    "too_many_sheets",
];

/// A refusal is its code, its text and its wording.
type Reply = Result<Grid, (String, String, Option<Box<Wording>>)>;

/// The child's side. Call it in a process that does nothing else: the limits cannot be lifted.
pub fn serve_isolated() -> io::Result<()> {
    // A core dump would put the file's contents on the disk.
    for (resource, limit) in [
        (Resource::Data, MEMORY_BYTES),
        (Resource::Cpu, CPU_SECONDS),
        (Resource::Core, 0),
    ] {
        let limit = Some(
            getrlimit(resource)
                .maximum
                .map_or(limit, |most| most.min(limit)),
        );
        setrlimit(
            resource,
            Rlimit {
                current: limit,
                maximum: limit,
            },
        )?;
    }
    let mut bytes = Vec::new();
    io::stdin()
        .take(MAX_FILE_BYTES as u64)
        .read_to_end(&mut bytes)?;
    let reply: Reply = catch_panic(|| binary::read(&bytes))
        .map_err(|Unreadable { code, message }| (code.into(), message.text, message.wording));
    let mut output = io::stdout().lock();
    output.write_all(&postcard::to_stdvec(&reply).map_err(io::Error::other)?)?;
    output.flush()
}

pub(super) fn read(bytes: &[u8], isolation: &Isolation) -> Result<Grid, Unreadable> {
    let output = run(bytes, isolation).map_err(|error| {
        let message = message!(file_reader_did_not_start, "The reader of xls, xlsb and ods files did not start ({error}). Try again, or send xlsx.", error);
        Unreadable::new("reader_unavailable", message)
    })?;
    match postcard::from_bytes::<Reply>(&output) {
        Ok(reply) => reply.map_err(|(code, text, wording)| {
            let known = CODES.into_iter().find(|known| *known == code);
            Unreadable::new(known.unwrap_or("damaged_file"), Message { text, wording })
        }),
        Err(_) => Err(Unreadable::new(
            "too_costly",
            message!(
                file_too_costly_to_read,
                "Reading the file took too much memory or time. It may be damaged, or have cells far from its table. Save it as xlsx or CSV."
            ),
        )),
    }
}

/// The child's output, which is incomplete if it died or ran out of time.
fn run(bytes: &[u8], isolation: &Isolation) -> io::Result<Vec<u8>> {
    let mut child = Command::new(&isolation.program)
        .args(&isolation.args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        // A panic message could quote a cell.
        .stderr(Stdio::null())
        .spawn()?;
    let pipes = child.stdin.take().zip(child.stdout.take());
    let (mut input, output) = pipes.ok_or(io::ErrorKind::BrokenPipe)?;
    let (finished, wait) = mpsc::channel();
    thread::scope(|threads| {
        threads.spawn(move || input.write_all(bytes));
        threads.spawn(move || {
            let mut reply = Vec::new();
            let read = output
                .take(2 * MAX_GRID_BYTES as u64)
                .read_to_end(&mut reply);
            let _ = finished.send(read.map(|_| reply));
        });
        let reply = wait.recv_timeout(DEADLINE).unwrap_or(Ok(Vec::new()));
        // It has usually exited already. Its death closes the pipes, which ends both threads.
        let _ = child.kill();
        child.wait()?;
        reply
    })
}
