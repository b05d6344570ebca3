//! Uttar Pradesh at its real shape, in a data folder that is kept from one run to the next.

mod bytes;
mod journal;
mod loading;
mod lookups;
mod nightly;
mod pages;
mod search;

use panjika_infra::realistic::{School, take_schools};

use self::journal::Journal;
use crate::harness::{Profile, Site};
use crate::{Figure, options, uttar_pradesh};

/// In the order in which they run. `state-NAME` runs one, and `state-measure` all but the first.
const PARTS: [&str; 8] = [
    "load", "upload", "lookup", "pages", "search", "engine", "nightly", "bytes",
];

struct Installation<'a> {
    site: Site,
    journal: Journal,
    schools: &'a [School],
    /// The schools of each roster file, in the order in which they are loaded.
    files: Vec<&'a [School]>,
}

impl<'a> Installation<'a> {
    async fn open(schools: &'a [School]) -> Self {
        let folder = options::state_folder();
        eprintln!("the state's data is kept in {}", folder.display());
        let journal = Journal::open(&folder, schools);
        // It holds the last run's ports.
        let _ = std::fs::remove_file(folder.join("panjika.toml"));
        // As the name is an absolute path, the site is not put in the scratch folder, which each run empties.
        let site = Site::unprepared(folder.to_str().unwrap(), Profile::Small, |_| String::new());
        site.run_ok(&["migrate", "--create"]);
        site.restart(&[]);
        // An interrupted run's uploads finish by themselves.
        let client = site.client("state:UP");
        for upload in client.read("uploads?limit=10").await["items"]
            .as_array()
            .unwrap()
        {
            client.wait(upload).await;
        }
        let mut rest = schools;
        let files = std::iter::from_fn(|| {
            Some(take_schools(&mut rest, uttar_pradesh::file_rows()))
                .filter(|file| !file.is_empty())
        });
        Self {
            site,
            journal,
            schools,
            files: files.collect(),
        }
    }

    /// The files up to the first that is not loaded.
    fn loaded_files(&self) -> &[&'a [School]] {
        let is_loaded = |number: &usize| self.journal.has(&loading::roster_step(*number, 0));
        &self.files[..(0..self.files.len()).take_while(is_loaded).count()]
    }

    /// The children enrolled this year in the loaded files.
    fn enrolled(&self) -> usize {
        self.loaded_files()
            .iter()
            .map(|file| children_of(file))
            .sum()
    }

    /// The first file's largest school. It has past years, and its district was loaded first.
    fn measured_school(&self) -> &'a School {
        self.files[0]
            .iter()
            .max_by_key(|school| school.size)
            .unwrap()
    }

    /// Lets the consumers and Postgres finish what the last work left them.
    async fn rest(&self) {
        self.site.settle().await;
        for database in ["UP", "national"] {
            let database = self.site.database(database).await;
            for statement in ["VACUUM ANALYZE", "CHECKPOINT"] {
                database.batch_execute(statement).await.unwrap();
            }
        }
    }

    async fn run(&mut self, part: &str) -> Vec<Figure> {
        assert!(
            part == "load" || self.enrolled() > 0,
            "nothing is loaded. Run state-load first"
        );
        match part {
            "load" => loading::load(self).await,
            "bytes" => bytes::run(&self.site).await,
            "upload" => loading::timed_uploads(self).await,
            "lookup" => lookups::run(&self.site).await,
            "pages" => pages::run(self).await,
            "search" => search::on_the_shards(self).await,
            "engine" => search::in_the_engine(self).await,
            "nightly" => nightly::run(&self.site).await,
            _ => unreachable!("{part} is no part"),
        }
    }
}

fn children_of(schools: &[School]) -> usize {
    schools.iter().map(|school| school.size).sum()
}

pub(crate) async fn run(is_named: impl Fn(&str) -> bool) -> Vec<Figure> {
    let mut parts = PARTS.to_vec();
    parts.retain(|&part| {
        is_named("state")
            || is_named(&format!("state-{part}"))
            || is_named("state-measure") && part != "load"
    });
    if parts.is_empty() {
        return Vec::new();
    }
    let schools = uttar_pradesh::schools();
    let mut state = Installation::open(&schools).await;
    let mut figures = Vec::new();
    for part in parts {
        // Shown at once, so that a later part's failure loses no figure.
        let measured = state.run(part).await.into_iter();
        figures.extend(measured.inspect(|figure| eprintln!("{figure}")));
    }
    // Or Postgres might not stop in the time that it is given.
    let shard = state.site.database("UP").await;
    shard.batch_execute("CHECKPOINT").await.unwrap();
    figures
}
