//! Finding candidates without comparing all pairs.
//!
//! Each record has a few blocking keys, such as "this birth date and this father", and only records
//! that share a key are compared. Each key's bucket goes by hash to one of the scratch files, which
//! are read one at a time, so the work is linear and memory holds one file.

mod judge;

use std::collections::BTreeMap;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, BufWriter, Read, Seek, Write};
use std::pin::pin;
use std::time::Duration;

use chrono::{Datelike, NaiveDate};
use futures_util::TryStreamExt;
use panjika_access::Vault;
use panjika_model::name::Word;
use panjika_model::{Finding, Findings, SchoolCode, Scope, State};
use panjika_registry::Error;
use panjika_router::Database;
use tokio::task::block_in_place;
use tokio_postgres::Row;

use self::judge::{Person, evidence};
use crate::Checks;

const FILES: usize = 512;
/// A larger bucket says nothing, as when a thousand children have one father's name and 1 January.
const LARGEST_BUCKET: usize = 1000;

const READ: &str = "SELECT pen, school_udise_code, district_code, full_name, father_name, mother_name, date_of_birth, gender,
                           aadhaar_digest, udise_pen, apaar_id
                    FROM students WHERE status IN ('active', 'released', 'passed_out', 'left')";

fn person<'a>(row: &'a Row, aadhaar: Option<&'a [u8]>) -> Person<'a> {
    let id = |column| row.get::<_, Option<&str>>(column).map(str::as_bytes);
    Person {
        pen: row.get("pen"),
        school: row.get("school_udise_code"),
        district: row.get("district_code"),
        names: [
            row.get("full_name"),
            row.get("father_name"),
            row.get("mother_name"),
        ],
        born: row.get::<_, NaiveDate>("date_of_birth").num_days_from_ce(),
        gender: row.get("gender"),
        ids: [aadhaar, id("udise_pen"), id("apaar_id")],
        analysed: Default::default(),
    }
}

struct Buckets {
    hasher: RandomState,
    files: Vec<BufWriter<File>>,
}

/// The two PENs in order, with their evidence and the state, district and school that they share.
type Pairs = BTreeMap<(String, String), (Vec<&'static str>, [Option<String>; 3])>;

impl Buckets {
    /// After any one typing mistake, in the birth date, the child's name or a parent's, some key is
    /// still the same. The last key tolerates mistakes in both the date and the child's name.
    fn keys(&self, person: &Person<'_>) -> Vec<u64> {
        let sorted_keys = |whose| {
            let mut keys: Vec<&str> = person.name(whose)?.words().iter().map(Word::key).collect();
            keys.sort_unstable();
            Some(keys)
        };
        let [child, father, mother] = [0, 1, 2].map(sorted_keys);
        let ids = person
            .ids
            .iter()
            .enumerate()
            .filter(|(_, id)| id.is_some())
            .map(|id| self.hasher.hash_one(id));
        let initial = person
            .name(0)
            .and_then(|name| name.words().first())
            .map(Word::initial);
        let by_names = [
            Some(self.hasher.hash_one(("child", person.born, &child))),
            father
                .as_ref()
                .map(|father| self.hasher.hash_one(("father", person.born, father))),
            mother
                .as_ref()
                .map(|mother| self.hasher.hash_one(("mother", person.born, mother))),
            father
                .as_ref()
                .or(mother.as_ref())
                .map(|parent| self.hasher.hash_one(("family", &child, parent))),
            father
                .as_ref()
                .zip(mother.as_ref())
                .map(|parents| self.hasher.hash_one(("parents", initial, parents))),
        ];
        ids.chain(by_names.into_iter().flatten()).collect()
    }

    fn add(&mut self, rows: &[Row], vault: &Vault) -> io::Result<()> {
        for row in rows {
            // During a rotation, one number has two stored forms.
            let aadhaar = row
                .get::<_, Option<&[u8]>>("aadhaar_digest")
                .and_then(|stored| vault.unwrap(stored).ok());
            let person = person(row, aadhaar.as_ref().map(|digest| digest.as_slice()));
            let record = postcard::to_stdvec(&person).map_err(io::Error::other)?;
            for key in self.keys(&person) {
                let file = &mut self.files[key as usize % FILES];
                file.write_all(&key.to_le_bytes())?;
                file.write_all(&record)?;
            }
        }
        Ok(())
    }
}

/// The pairs in one file, and how many of its buckets were too large to compare.
fn compare(file: BufWriter<File>) -> io::Result<(Pairs, usize)> {
    let mut file = file.into_inner()?;
    let mut bytes = Vec::new();
    file.rewind()?;
    file.read_to_end(&mut bytes)?;
    let mut entries = Vec::new();
    let mut rest = bytes.as_slice();
    while let Some((key, record)) = rest.split_first_chunk::<8>() {
        entries.push((key, record));
        rest = postcard::take_from_bytes::<Person<'_>>(record)
            .map_err(io::Error::other)?
            .1;
    }
    entries.sort_unstable_by_key(|(key, _)| *key);
    let mut pairs = Pairs::new();
    let mut too_large = 0;
    for bucket in entries
        .chunk_by(|one, other| one.0 == other.0)
        .filter(|bucket| bucket.len() > 1)
    {
        if bucket.len() > LARGEST_BUCKET {
            too_large += 1;
            continue;
        }
        let mut people: Vec<Person<'_>> = bucket
            .iter()
            .map(|(_, record)| postcard::from_bytes(record))
            .collect::<Result<_, _>>()
            .map_err(io::Error::other)?;
        people.sort_by_key(|person| person.pen);
        for (index, one) in people.iter().enumerate() {
            // A record that moved while the shards were read is there twice.
            for other in people[index + 1..]
                .iter()
                .filter(|other| other.pen != one.pen)
            {
                if let Some(evidence) = evidence(one, other) {
                    pairs.insert(
                        (one.pen.into(), other.pen.into()),
                        (evidence, shared_area(one, other)),
                    );
                }
            }
        }
    }
    Ok((pairs, too_large))
}

fn shared_area(one: &Person<'_>, other: &Person<'_>) -> [Option<String>; 3] {
    let area = |person: &Person<'_>| {
        [
            person
                .school
                .parse()
                .ok()
                .map(|code: SchoolCode| code.state().to_string()),
            Some(person.district.into()),
            Some(person.school.into()),
        ]
    };
    let one = area(one);
    let other = area(other);
    std::array::from_fn(|level| one[level].clone().filter(|_| one[level] == other[level]))
}

fn scratch_error(error: io::Error) -> Error {
    panjika_router::Error::Setup(format!(
        "cannot use scratch files: {error}. Give TMPDIR about 1 KB of room for each student."
    ))
    .into()
}

impl Checks<'_> {
    /// Searches one state or the nation and queues what it finds. Returns the states left out.
    pub async fn find_duplicates(
        self,
        area: Scope,
        findings: &mut Findings,
    ) -> Result<Vec<State>, Error> {
        let started: chrono::DateTime<chrono::Utc> = self
            .shards
            .background(Database::National)
            .await?
            .query_one("SELECT now()", &[])
            .await?
            .get("now");
        let files = (0..FILES)
            .map(|_| tempfile::tempfile().map(BufWriter::new))
            .collect::<Result<_, _>>()
            .map_err(scratch_error)?;
        let mut buckets = Buckets {
            hasher: RandomState::new(),
            files,
        };
        let mut missing = Vec::new();
        for state in area.states() {
            match self.fill_buckets(state, &mut buckets).await {
                Err(Error::Store(error)) if error.is_outage() => missing.push(state),
                other => other?,
            }
        }
        let mut too_large = 0;
        for file in buckets.files {
            let (pairs, skipped) = block_in_place(|| compare(file)).map_err(scratch_error)?;
            too_large += skipped;
            self.queue(pairs).await?;
        }
        let national = self.shards.background(Database::National).await?;
        let state = area.state().map(State::as_str);
        if missing.is_empty() {
            let gone = "DELETE FROM duplicates WHERE status = 'open' AND seen_at < $1 AND ($2::text IS NULL OR state = $2)";
            national.execute(gone, &[&started, &state]).await?;
        }
        let open = "SELECT count(*) FROM duplicates WHERE status = 'open' AND ($1::text IS NULL OR state = $1)";
        let open: i64 = national.query_one(open, &[&state]).await?.get("count");
        if open > 0 {
            findings.add(Finding::quality(
                "suspected_duplicates",
                area,
                format!("{open} pairs of records wait for review."),
            ));
        }
        if too_large > 0 {
            findings.add(Finding::quality(
                "blocks_skipped",
                area,
                format!(
                    "{too_large} groups of over {LARGEST_BUCKET} alike records were not compared."
                ),
            ));
        }
        Ok(missing)
    }

    async fn fill_buckets(self, state: State, buckets: &mut Buckets) -> Result<(), Error> {
        let shard = self.shards.background(state).await?;
        let mut pages = pin!(shard.query_raw(READ, [""; 0]).await?.try_chunks(10_000));
        while let Some(rows) = pages.try_next().await.map_err(|error| error.1)? {
            block_in_place(|| buckets.add(&rows, &self.vault)).map_err(scratch_error)?;
            shard.set_timeout(Duration::from_secs(60));
        }
        Ok(())
    }

    /// A pair that is known keeps its status, so "not a duplicate" is remembered.
    async fn queue(self, pairs: Pairs) -> Result<(), Error> {
        if pairs.is_empty() {
            return Ok(());
        }
        let rows: Vec<_> = pairs
            .into_iter()
            .map(|((first_pen, second_pen), (evidence, [state, district, school]))| {
                serde_json::json!({"first_pen": first_pen, "second_pen": second_pen, "evidence": evidence, "state": state, "district": district, "school": school})
            })
            .collect();
        let queue = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, district, school)
                     SELECT first_pen, second_pen, evidence, state, district, school FROM jsonb_populate_recordset(NULL::duplicates, $1)
                     ON CONFLICT (first_pen, second_pen) DO UPDATE
                     SET evidence = excluded.evidence, state = excluded.state, district = excluded.district,
                         school = excluded.school, seen_at = greatest(duplicates.seen_at, now())";
        self.shards
            .background(Database::National)
            .await?
            .execute(queue, &[&serde_json::Value::from(rows)])
            .await?;
        Ok(())
    }
}
