//! Writing a database out with `pg_dump`, and filling a new one from what it wrote.

use std::io::Write;
use std::process::Stdio;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{ChildStdin, ChildStdout, Command};
use tokio_postgres::Client;

use super::archive::Archive;
use super::tools::Tools;
use super::{DatabaseCopy, Relations, Running};
use crate::Error;

/// A dump begins with its table of contents, which takes well under a megabyte.
const HEAD_BYTES: u64 = 8 << 20;
const PIPE_BYTES: usize = 256 << 10;
/// From this version on `pg_restore` sets `transaction_timeout`, which earlier servers refuse.
const SETS_TRANSACTION_TIMEOUT: u32 = 17;
/// The settings are within this many lines of the start of its script, and no row is.
const PREAMBLE_LINES: usize = 30;

impl DatabaseCopy<'_> {
    /// Writes the database to its standard output, without what other roles have added.
    pub(crate) async fn dump(&self, relations: &Relations) -> Result<Command, Error> {
        let tools = self.toolbox().await?.for_dumping()?;
        let mut dump = self.connecting(tools, "pg_dump");
        dump.arg("--format=custom");
        for name in &relations.others {
            dump.args(["--exclude-table", name]);
        }
        Ok(dump)
    }

    fn connecting(&self, tools: &Tools, program: &str) -> Command {
        let mut command = self.address.tool(&tools.program(program));
        command.args(["--no-password", "--dbname", &self.name]);
        command
    }

    /// Makes this copy afresh from a dump. Returns what was left out as an administrator's.
    pub(crate) async fn fill(
        &self,
        mut dump: impl AsyncRead + Unpin,
    ) -> Result<Vec<String>, Error> {
        let mut head = Vec::new();
        let read = (&mut dump).take(HEAD_BYTES).read_to_end(&mut head).await;
        read.map_err(unreadable)?;
        let (tools, listing) = self.list(&head).await?;
        let archive = Archive::parse(&listing);
        self.discard().await?;
        self.create().await?;
        let client = self.connect().await?;
        let mut refused = Vec::new();
        for extension in archive.extensions() {
            if !can_create(&client, extension).await? {
                refused.push(extension);
            }
        }
        let selection = archive.select(&refused);
        let list = tempfile::NamedTempFile::new()
            .and_then(|mut list| list.write_all(selection.list.as_bytes()).map(|()| list))
            .map_err(|error| Error::Setup(format!("cannot write a temporary file: {error}")))?;
        self.load(tools, list.path(), head.chain(dump)).await?;
        // It warns of each shared catalogue that our role does not own.
        client
            .batch_execute("SET client_min_messages = error; ANALYZE")
            .await?;
        Ok(selection.left_out)
    }

    /// The table of contents, from the best tools that can read it.
    async fn list(&self, head: &[u8]) -> Result<(&Tools, String), Error> {
        let mut why = "pg_restore is not installed".to_owned();
        for tools in &self.toolbox().await?.tools {
            let mut list = self.address.tool(&tools.program("pg_restore"));
            list.arg("--list")
                .stdin(Stdio::piped())
                .stdout(Stdio::piped());
            let mut list = Running::start(list)?;
            match tokio::join!(feed(head, list.input()), list.finish()).1 {
                Ok(listing) => return Ok((tools, String::from_utf8_lossy(&listing).into())),
                Err(error) => why = error.to_string(),
            }
        }
        Err(Error::Setup(format!(
            "cannot read the dump: {why}. Unless it is damaged, install a postgresql-client as new as the pg_dump that wrote it"
        )))
    }

    async fn load(
        &self,
        tools: &Tools,
        list: &std::path::Path,
        dump: impl AsyncRead + Unpin,
    ) -> Result<(), Error> {
        let server = self.toolbox().await?.server_major;
        let is_direct =
            tools.major < SETS_TRANSACTION_TIMEOUT || server >= SETS_TRANSACTION_TIMEOUT;
        let mut restore = self.connecting(tools, "pg_restore");
        if !is_direct {
            restore = self.address.tool(&tools.program("pg_restore"));
            restore.arg("--file=-").stdout(Stdio::piped());
        }
        restore
            .args(["--single-transaction", "--no-owner", "--no-privileges"])
            .args(["--no-comments", "--no-security-labels", "--no-tablespaces"])
            .arg("--use-list")
            .arg(list)
            .stdin(Stdio::piped());
        let mut restore = Running::start(restore)?;
        let script = (!is_direct).then(|| restore.output());
        let run_script = async {
            match script {
                Some(script) => self.run_script(tools, script).await,
                None => Ok(()),
            }
        };
        let (fed, restored, ran) =
            tokio::join!(feed(dump, restore.input()), restore.finish(), run_script);
        fed.and(ran).and(restored).map(drop)
    }

    /// Runs a newer `pg_restore`'s script without the setting that this server lacks.
    async fn run_script(&self, tools: &Tools, script: ChildStdout) -> Result<(), Error> {
        let mut script = BufReader::new(script);
        let mut preamble = Vec::new();
        for _ in 0..PREAMBLE_LINES {
            let mut line = Vec::new();
            let read = script.read_until(b'\n', &mut line).await;
            read.map_err(unreadable)?;
            if !line.starts_with(b"SET transaction_timeout ") {
                preamble.extend(line);
            }
        }
        let mut psql = self.connecting(tools, "psql");
        psql.args(["--no-psqlrc", "--quiet", "--set=ON_ERROR_STOP=1"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null());
        let mut psql = Running::start(psql)?;
        let (fed, ran) = tokio::join!(feed(preamble.chain(script), psql.input()), psql.finish());
        fed.and(ran).map(drop)
    }
}

async fn can_create(client: &Client, extension: &str) -> Result<bool, Error> {
    let name = extension.replace('"', "\"\"");
    let create = format!(r#"BEGIN; CREATE EXTENSION IF NOT EXISTS "{name}" CASCADE"#);
    let created = client.batch_execute(&create).await;
    client.batch_execute("ROLLBACK").await?;
    Ok(created.is_ok())
}

/// A program that stops reading says why itself, so that is no error here.
async fn feed(from: impl AsyncRead + Unpin, mut to: ChildStdin) -> Result<(), Error> {
    let mut from = BufReader::with_capacity(PIPE_BYTES, from);
    loop {
        let bytes = from.fill_buf().await.map_err(unreadable)?;
        let length = bytes.len();
        if length == 0 || to.write_all(bytes).await.is_err() {
            return Ok(());
        }
        from.consume(length);
    }
}

fn unreadable(error: std::io::Error) -> Error {
    Error::Setup(format!("cannot read the dump: {error}"))
}
