//! Two years of sample data, loaded through the ordinary uploads and progression. An
//! interrupted load is simply done again.

mod services;

use std::time::Duration;

use anyhow::{Result, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use panjika_infra::sample;
use panjika_ingest::{Request, Status, UploadedFile};
use panjika_model::{Caller, Passage, Progression, SchoolCode, Scope, Year};
use panjika_sheets::Kind;

use crate::system::System;

/// The students enrolled at the end.
const STUDENTS: usize = 50_000;
const LAST_YEAR: usize = 49_000;

async fn upload(system: &System, kind: Kind, year: Year, file: String) -> Result<()> {
    let uploads = &system.app.uploads;
    let caller = Caller::operator("sample", Scope::National);
    let request = Request {
        year: Some(year),
        ..Request::default()
    };
    let sent = UploadedFile {
        name: &format!("sample-{}-{year}.csv", kind.as_str()),
        file: file.into_bytes(),
        draft: None,
    };
    let id = uploads.submit(&caller, kind, sent, request, None).await?.id;
    let upload = uploads
        .wait(caller.scope, id, Duration::from_secs(3600))
        .await?;
    ensure!(
        upload.status == Status::Done && upload.counts.rejected == 0,
        "upload {id} is {:?}, with {:?}",
        upload.status,
        upload.counts
    );
    Ok(())
}

pub(crate) async fn load(system: &System) -> Result<()> {
    let caller = Caller::operator("sample", Scope::National);
    let schools = sample::schools(1000);
    let year = Year::current();
    let with_example = schools
        .iter()
        .copied()
        .chain(sample::EXAMPLE_SCHOOL.parse());
    upload(
        system,
        Kind::Schools,
        year,
        sample::schools_csv(with_example),
    )
    .await?;

    // Once a school has closed last year, sending that year's roster again would undo its classes.
    let registry = &system.app.registry;
    let begun = system
        .app
        .analytics
        .enrolment(caller.scope, Scope::School(schools[0]), Some(year))
        .await?
        .total
        > 0;
    if !begun {
        let rows = sample::students(0..LAST_YEAR, &schools).map(sample::a_year_earlier);
        upload(
            system,
            Kind::Students,
            year.previous(),
            sample::students_csv(rows),
        )
        .await?;
    }
    let close_year = async |school: SchoolCode| {
        let mut plan = Progression {
            year: year.previous(),
            class: None,
            default: Some(Passage::Promoted),
            outcomes: Default::default(),
            dry_run: true,
        };
        for child in registry.years().progress(&caller, school, &plan).await? {
            // About 3 in 100 repeat, and from 1 to 12 in 100 leave, more in the higher classes.
            let lot = child
                .full_name
                .bytes()
                .chain(school.as_str().bytes())
                .fold(0, |sum, byte| (sum * 31 + i16::from(byte)) % 101);
            plan.outcomes.extend(
                [
                    (lot < 3, Passage::Repeating),
                    (lot > 100 - child.class.number(), Passage::Left),
                ]
                .into_iter()
                .filter(|(drawn, _)| *drawn)
                .map(|(_, outcome)| (child.pen, outcome)),
            );
        }
        registry
            .years()
            .progress(
                &caller,
                school,
                &Progression {
                    dry_run: false,
                    ..plan
                },
            )
            .await?;
        let enrolled = registry
            .students()
            .roster(caller.scope, Scope::School(school), STUDENTS as i64)
            .await?;
        anyhow::Ok(
            enrolled
                .iter()
                .filter(|student| student.previous.is_some())
                .count(),
        )
    };
    let mut stayed = close_year(schools[0]).await?;
    stayed += stream::iter(&schools[1..])
        .map(|school| close_year(*school))
        .buffered(4)
        .try_collect::<Vec<usize>>()
        .await?
        .iter()
        .sum::<usize>();

    let entrants = sample::students(LAST_YEAR..LAST_YEAR + STUDENTS - stayed, &schools)
        .map(sample::in_class_one);
    upload(system, Kind::Students, year, sample::students_csv(entrants)).await?;
    Box::pin(services::load(system, &caller, &schools)).await
}
