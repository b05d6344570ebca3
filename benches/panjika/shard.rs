//! One shard with a million students: lookups, what a student costs, and moving it.

use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use panjika_infra::{Service, Services, sample};
use panjika_model::SchoolCode;
use serde_json::json;
use tokio::time::sleep;

use crate::harness::{Process, Profile, Site, start_services, xlsx};
use crate::load::{Pens, lookups, pgbench};
use crate::upload::{SCHOOL_SIZE, schools_for};
use crate::{Figure, medians, percentile, timed};

const MILLION: usize = 1_000_000;
const FILE: usize = 100_000;
const LEAST_OF_PGBENCH: f64 = 0.65;
const ROUNDS: usize = 3;
const SPELL: Duration = Duration::from_secs(8);

struct Shard {
    site: Site,
    schools: Vec<SchoolCode>,
    students: usize,
}

impl Shard {
    async fn with_a_million(site: Site) -> Self {
        let mut shard = Self {
            schools: schools_for(&site, MILLION + ROUNDS * FILE).await,
            site,
            students: 0,
        };
        shard.grow_to(MILLION).await;
        shard
    }

    /// The next students, at schools that have none yet.
    fn next_rows(&mut self) -> Vec<[String; 15]> {
        let numbers = self.students..self.students + FILE;
        self.students = numbers.end;
        let schools = &self.schools[numbers.start / SCHOOL_SIZE..numbers.end / SCHOOL_SIZE];
        sample::students(numbers, schools).collect()
    }

    async fn grow_to(&mut self, students: usize) {
        let (client, files) = (
            self.site.client("state:UP"),
            (students - self.students) / FILE,
        );
        let files = (0..files).map(|_| sample::students_csv(self.next_rows().into_iter()));
        let send = async |file| assert_eq!(client.upload("students", file).await["created"], FILE);
        let (seconds, ()) = timed(stream::iter(files).for_each_concurrent(2, send)).await;
        eprintln!("grew to {students} in {seconds:.0} s");
        self.rest("VACUUM ANALYZE").await;
    }

    /// Lets the consumers and Postgres finish what the last work left them.
    async fn rest(&self, tidy: &str) {
        self.site.settle().await;
        let shard = self.site.database("UP").await;
        for statement in [tidy, "CHECKPOINT"] {
            shard.batch_execute(statement).await.unwrap();
        }
    }

    async fn lookups_a_second(&self, pens: &Pens) -> f64 {
        let (seconds, times) = timed(lookups(&self.site, pens, None, sleep(SPELL))).await;
        times.len() as f64 / seconds
    }

    async fn beside_pgbench(&mut self) -> [Figure; 4] {
        let (pens, client, mut rounds) = (
            Pens::of(&self.site).await,
            self.site.client("state:UP"),
            Vec::new(),
        );
        for _ in 0..ROUNDS {
            let theirs = pgbench(&self.site, &pens, SPELL);
            let ours = self.lookups_a_second(&pens).await;
            let (half, file) = (Some(ours / 2.0), xlsx(self.next_rows().into_iter()));
            sleep(Duration::from_secs(2)).await;
            let idle = percentile(&lookups(&self.site, &pens, half, sleep(SPELL)).await, 99);
            let lighter = Some(theirs * LEAST_OF_PGBENCH / 2.0);
            let light = percentile(&lookups(&self.site, &pens, lighter, sleep(SPELL)).await, 99);
            let upload =
                async { assert_eq!(client.upload("students", file).await["created"], FILE) };
            let (seconds, times) = timed(lookups(&self.site, &pens, half, upload)).await;
            let busy = percentile(&times, 99);
            self.rest("").await;
            eprintln!(
                "pgbench {theirs:.0}/s, HTTP {ours:.0}/s, p99 {light:.1} ms light, {idle:.1} idle and {busy:.1} busy"
            );
            rounds.push([
                theirs,
                ours,
                ours / theirs,
                idle,
                light,
                busy,
                busy / idle,
                seconds,
            ]);
        }
        let [theirs, ours, ratio, idle, light, busy, slower, upload] = medians(&rounds);
        [
            Figure {
                work: "GET by PEN, random among a million".into(),
                measured: format!("{ours:.0} a second: **{ratio:.2}×**"),
                beside: format!("pgbench, {theirs:.0} a second"),
                target: "at least 0.65×",
                met: ratio >= LEAST_OF_PGBENCH,
            },
            Figure {
                work: "The same at half that rate".into(),
                measured: format!("p99 **{idle:.1} ms**"),
                beside: String::new(),
                target: "p99 under 10 ms",
                met: idle < 10.0,
            },
            Figure {
                work: format!(
                    "The same during an upload of 100,000 rows, which takes {upload:.0} s"
                ),
                measured: format!("p99 {busy:.1} ms: **{slower:.1}×**"),
                beside: "the same when idle".into(),
                target: "at most 5×",
                met: slower <= 5.0,
            },
            Figure {
                work: "GET by PEN at half the target's rate, or 0.325× pgbench's".into(),
                measured: format!("p99 **{light:.1} ms**"),
                beside: String::new(),
                target: "",
                met: true,
            },
        ]
    }

    /// A backup of the whole installation, and its restore into scratch databases.
    fn back_up(&self) -> Figure {
        let seconds = |words: &[&str]| {
            let mut command = self.site.command();
            command
                .args(words)
                .env("PANJIKA_BACKUP_PASSPHRASE", "a benchmark's passphrase");
            let started = Instant::now();
            let output = command.output().unwrap();
            assert!(output.status.success(), "{output:?}");
            started.elapsed().as_secs_f64()
        };
        let saving = seconds(&["backup", "saved"]);
        let verifying = seconds(&["backup", "verify", "saved"]);
        let files = self.site.folder.join("saved").read_dir().unwrap();
        let bytes: u64 = files
            .map(|file| file.unwrap().metadata().unwrap().len())
            .sum();
        Figure {
            work: format!(
                "A backup, with {:.1} million students",
                self.students as f64 / 1e6
            ),
            measured: format!(
                "**{saving:.0} s**, and **{}** bytes a student; `backup verify` **{verifying:.0} s**",
                bytes / self.students as u64
            ),
            beside: String::new(),
            target: "",
            met: true,
        }
    }

    /// The longest that a clerk who keeps editing one record goes without success, during a move.
    async fn move_to(&self, far: &Services) -> Figure {
        let client = self.site.client("state:UP");
        let record = format!(
            "students/{}",
            client
                .read(&format!("students?school={}&limit=1", self.schools[0]))
                .await["items"][0]["pen"]
                .as_str()
                .unwrap()
        );
        let mut command = self.site.command();
        let mut mover = Process::start(
            command.args(["shard", "move", "UP", "--to", "far"]),
            &self.site.folder.join("move.log"),
        );
        let (mut succeeded, mut pause) = (Instant::now(), 0.0f64);
        for edit in 0..20_000 {
            let ended = mover.has_ended();
            if client
                .patch(&record, json!({"section": edit.to_string()}))
                .await
                .status
                == 200
            {
                pause = pause.max(succeeded.elapsed().as_secs_f64());
                succeeded = Instant::now();
                if ended {
                    break;
                }
            }
            sleep(Duration::from_millis(100)).await;
        }
        assert_eq!(
            self.site.status()["shards"]["UP"],
            far.postgres_url("panjika_up")
        );
        self.site.find_on("UP", far);
        let millions = self.students as f64 / 1e6;
        Figure {
            work: format!("The write pause of `shard move`, with {millions:.1} million students"),
            measured: format!("{pause:.0} s: **{:.0} s** a million", pause / millions),
            beside: String::new(),
            target: "",
            met: true,
        }
    }

    async fn bytes(&self) -> Figure {
        let sizes = "SELECT pg_table_size('students'), pg_indexes_size('students'), pg_total_relation_size('outbox'),
                            pg_total_relation_size('upload_chunks'),
                            (SELECT sum(pg_total_relation_size(relid))::bigint FROM pg_partition_tree('audit_log')),
                            (SELECT count(*) FROM audit_log)";
        let sizes = self
            .site
            .database("UP")
            .await
            .query_one(sizes, &[])
            .await
            .unwrap();
        let size = |column: usize| sizes.get::<_, i64>(column) as usize;
        let [table, indexes, recent] =
            [size(0), size(1), size(2) + size(3)].map(|bytes| bytes / self.students);
        Figure {
            work: "Bytes on the shard".into(),
            measured: format!(
                "a student **{table}**, and **{indexes}** in indexes; a write **{recent}**, for a week; an audit entry **{}**",
                size(4) / size(5)
            ),
            beside: String::new(),
            target: "",
            met: true,
        }
    }
}

pub(crate) async fn run() -> Vec<Figure> {
    let far = start_services("shard-far", &[Service::Postgres]);
    let site = Site::prepare("shard", Profile::Small, |_| {
        format!(
            "[postgres.far]\nurl = '{}'\n[shards]\ndefault = 'main'",
            far.postgres_url("postgres")
        )
    });
    site.restart(&[]);
    let mut shard = Shard::with_a_million(site).await;
    let mut figures = Vec::from(shard.beside_pgbench().await);
    figures.extend([
        shard.bytes().await,
        shard.back_up(),
        shard.move_to(&far).await,
    ]);
    figures
}
