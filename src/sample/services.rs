//! Sample profiles and teachers for every school. Attendance, meals and a scholarship are for the
//! example district and one school of each state.

use anyhow::Result;
use chrono::{Datelike, Days, Weekday};
use panjika_infra::sample;
use panjika_model::{
    Caller, Category, Frequency, Presence, Scheme, SchoolCode, Scope, Stated, Year, today,
};
use panjika_router::Paging;
use panjika_services::{Attendance, Mark, Scholarships};
use panjika_sheets::Kind;

use super::upload;
use crate::system::System;

pub(super) async fn load(system: &System, caller: &Caller, schools: &[SchoolCode]) -> Result<()> {
    let registry = &system.app.registry;
    let year = Year::current();
    upload(
        system,
        Kind::Schools,
        year,
        sample::profiles_csv(schools.iter().copied()),
    )
    .await?;
    upload(
        system,
        Kind::Teachers,
        year,
        sample::teachers_csv(schools.iter().copied()),
    )
    .await?;

    let district = sample::EXAMPLE_SCHOOL
        .parse::<SchoolCode>()?
        .default_district();
    let mut marking = schools.to_vec();
    marking.dedup_by_key(|school| school.state());
    marking.extend(
        schools
            .iter()
            .filter(|school| school.default_district() == district)
            .take(10),
    );
    let days = (today() - Days::new(45))
        .iter_days()
        .take(45)
        .filter(|day| day.weekday() != Weekday::Sun);
    let mut meals = "Date,UDISE Code,Meals Served\n".to_owned();
    for school in marking {
        let pupils = registry
            .students()
            .roster(caller.scope, Scope::School(school), 1000)
            .await?;
        let mut marks = Vec::new();
        for day in days.clone() {
            let mut served = 0;
            for pupil in &pupils {
                let presence = sample::presence(&pupil.full_name, day);
                served +=
                    usize::from(presence == Presence::Present && pupil.current_class.number() <= 8);
                marks.push(Mark {
                    school,
                    pen: pupil.pen,
                    day,
                    presence,
                    at: None,
                });
            }
            meals += &format!("{day},{school},{served}\n");
        }
        Attendance(registry).mark(caller, &marks).await?;
    }
    upload(system, Kind::Meals, year, meals).await?;

    let scheme = Scheme {
        code: "SAMPLE".into(),
        name: "Sample scholarship for classes 5 to 10".into(),
        amount: "3500".parse()?,
        frequency: Frequency::Yearly,
        states: Vec::new(),
        categories: vec![Category::Sc, Category::St],
        genders: Vec::new(),
        lowest_class: Some(5.try_into()?),
        highest_class: Some(10.try_into()?),
        cwsn_only: false,
        least_attendance: Some(75),
        owner: caller.scope,
    };
    Scholarships(registry).save_scheme(caller, scheme).await?;
    let run = Scholarships(registry)
        .preview_run(
            caller,
            Scope::District(district),
            "SAMPLE",
            &year.to_string(),
        )
        .await?;
    Scholarships(registry)
        .approve_run(&Caller::operator("sample approver", caller.scope), run)
        .await?;
    let some = Scholarships(registry)
        .payments(
            caller.scope,
            run,
            None,
            &Paging {
                limit: 20,
                cursor: None,
            },
        )
        .await?;
    let mut results = "Reference,Status,Reason\n".to_owned();
    for (number, payment) in some.items.iter().enumerate() {
        let result = if number % 10 == 9 {
            "Failed,Account closed"
        } else {
            "Paid,"
        };
        results += &format!("{},{result}\n", payment.values.text("reference"));
    }
    upload(system, Kind::Payments, year, results).await
}
