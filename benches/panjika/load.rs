//! Random lookups by PEN: over HTTP, and by pgbench straight from the shard.

use std::cell::{Cell, RefCell};
use std::process::Command;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use panjika_infra::Services;
use panjika_model::Pen;
use rand::seq::IndexedRandom;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

use crate::harness::Site;

const CONNECTIONS: usize = 32;
const BLOCK: u32 = 1024;

/// The PENs to ask for: every one in the blocks that the shard has filled.
pub(crate) struct Pens {
    /// The first PEN that there could be, for its state and year.
    zero: Pen,
    blocks: Vec<u32>,
    /// What a lookup reads: all but the keys that only find a record.
    columns: String,
}

impl Pens {
    pub(crate) async fn of(site: &Site) -> Self {
        let full = "SELECT min(pen), ('x' || substr(pen, 9, 7))::bit(28)::integer / 1024
                    FROM students GROUP BY left(pen, 7), 2 HAVING count(*) = 1024";
        let columns =
            "SELECT string_agg(column_name, ', ') AS columns FROM information_schema.columns
            WHERE table_name = 'students'
              AND column_name NOT IN ('mobile_digest', 'name_spelling', 'name_keys')";
        let shard = site.database("UP").await;
        let columns = shard.query_one(columns, &[]).await.unwrap().get("columns");
        let rows = shard.query(full, &[]).await.unwrap();
        let any: Pen = rows[0].get::<_, &str>(0).parse().unwrap();
        Self {
            zero: Pen::new(any.state(), any.year(), 0),
            columns,
            blocks: rows.iter().map(|row| row.get::<_, i32>(1) as u32).collect(),
        }
    }

    fn with_serial(&self, serial: u32) -> Pen {
        Pen::new(self.zero.state(), self.zero.year(), serial)
    }

    fn random(&self) -> Pen {
        let block = self.blocks.choose(&mut rand::rng()).unwrap();
        self.with_serial(block * BLOCK + rand::random_range(0..BLOCK))
    }

    /// pgbench has only numbers, so it works out a PEN's eight digits: a block by bisection, and
    /// the check digit, to which each other digit adds its own part.
    fn script(&self) -> String {
        fn bisect(blocks: &[u32], first: usize) -> String {
            let (low, high) = blocks.split_at(blocks.len() / 2);
            if low.is_empty() {
                return high[0].to_string();
            }
            let middle = first + low.len();
            format!(
                "CASE WHEN :n < {middle} THEN {} ELSE {} END",
                bisect(low, first),
                bisect(high, middle)
            )
        }
        let check =
            |serial| u64::from_str_radix(&self.with_serial(serial).as_str()[15..], 16).unwrap();
        let part = |shift: u32| {
            let table: u64 = (0..16)
                .map(|digit| (check(digit << shift) ^ check(0)) << (4 * digit))
                .sum();
            format!(
                " # (({} >> (4 * ((:serial >> {shift}) & 15))) & 15)",
                table as i64
            )
        };

        format!(
            "\\set n random(0, {})\n\\set serial ({}) * {BLOCK} + random(0, {BLOCK} - 1)\n\\set digits :serial * 16 + ({}{})\n\
             SELECT {} FROM students WHERE pen = '{}' || upper(lpad(to_hex(:digits::bigint), 8, '0'))",
            self.blocks.len() - 1,
            bisect(&self.blocks, 0),
            check(0),
            (0..28).step_by(4).map(part).collect::<String>(),
            self.columns,
            &self.zero.as_str()[..8],
        )
    }
}

/// Lookups a second, with the columns that the server reads.
pub(crate) fn pgbench(site: &Site, pens: &Pens, time: Duration) -> f64 {
    let run = |script: String, options: &str| {
        let path = site.folder.join("lookup.sql");
        std::fs::write(&path, script).unwrap();
        let output = Command::new(Services::postgres_programs().unwrap().join("pgbench"))
            .args(["--no-vacuum", "--protocol=prepared", "--file"])
            .arg(path)
            .args(options.split(' '))
            .arg(site.database_url("UP"))
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    // With \gset it fails unless each lookup finds one row.
    run(pens.script() + " \\gset", "--transactions=200");
    let said = run(
        pens.script(),
        &format!("--client={CONNECTIONS} --jobs=2 --time={}", time.as_secs()),
    );
    let rate = said
        .split("tps = ")
        .nth(1)
        .and_then(|rest| rest.split(' ').next());
    rate.unwrap().parse().unwrap()
}

/// Asks until `work` is done, and returns each reply's milliseconds. With a `rate`, requests fall
/// due at even times and are timed from then, so a stall counts against all that it held up.
pub(crate) async fn lookups(
    site: &Site,
    pens: &Pens,
    rate: Option<f64>,
    work: impl Future,
) -> Vec<f64> {
    let (address, token) = (
        site.url.replace("http://", ""),
        format!("Bearer {}", site.client("national").token()),
    );
    let (started, sent, done, times) = (
        Instant::now(),
        Cell::new(0u32),
        Cell::new(false),
        RefCell::new(Vec::new()),
    );
    let converse = async |_| {
        let socket = TcpStream::connect(&address).await.unwrap();
        socket.set_nodelay(true).unwrap();
        let (mut http, connection) = hyper::client::conn::http1::handshake(TokioIo::new(socket))
            .await
            .unwrap();
        tokio::spawn(connection);
        while !done.get() {
            let number = f64::from(sent.replace(sent.get() + 1));
            let due = rate.map_or_else(Instant::now, |rate| {
                started + Duration::from_secs_f64(number / rate)
            });
            if due > Instant::now() {
                sleep_until(due).await;
            }
            let request = hyper::Request::get(format!("/api/v2/students/{}", pens.random()))
                .header("host", &address)
                .header("authorization", &token);
            http.ready().await.unwrap();
            let reply = http
                .send_request(request.body(Empty::<Bytes>::new()).unwrap())
                .await
                .unwrap();
            assert_eq!(reply.status(), 200);
            reply.into_body().collect().await.unwrap();
            times
                .borrow_mut()
                .push(due.elapsed().as_secs_f64() * 1000.0);
        }
    };
    // Each is a task of its own to the poller, so that one reply does not have all of them polled.
    let askers = FuturesUnordered::from_iter((0..CONNECTIONS).map(converse));
    tokio::join!(askers.count(), async {
        work.await;
        done.set(true);
    });
    times.into_inner()
}
