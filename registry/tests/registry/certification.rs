//! Which schools and districts a certification waits for.

use panjika_model::{Caller, Scope, StudentFields, Year};
use panjika_registry::Registry;

use crate::setup;

async fn waiting_for(registry: &Registry, area: &str, year: Year) -> Vec<String> {
    let years = registry.years();
    let certification = years.certification(Scope::National, area.parse().unwrap(), year);
    certification.await.unwrap().waiting_for
}

#[tokio::test]
async fn only_areas_with_children_in_the_year_are_waited_for() {
    let (registry, _db) = setup::registry(&[]).await;
    for (school, has_children) in [
        ("09010100101", false),
        ("09010100102", true),
        ("09010100103", true),
        ("09020100101", false),
        ("09750100101", true),
    ] {
        setup::add_school(&registry, school).await;
        if has_children {
            let fields = StudentFields {
                school_udise_code: school.parse().ok(),
                ..Default::default()
            };
            setup::admit(&registry, fields).await;
        }
    }
    let year = Year::current();
    let waiting = async |area| waiting_for(&registry, area, year).await;
    let certify = async |area: &str| {
        let (years, caller) = (registry.years(), Caller::system());
        let certified = years.certify(&caller, area.parse().unwrap(), year, None);
        assert!(certified.await.unwrap().certified);
    };

    assert_eq!(waiting("state:UP").await, ["0901", "0975"]);
    assert_eq!(
        waiting("district:0901").await,
        ["09010100102", "09010100103"]
    );
    for area in ["state:UP", "district:0901"] {
        assert_eq!(waiting_for(&registry, area, year.previous()).await, [""; 0]);
    }

    certify("school:09010100102").await;
    assert_eq!(waiting("district:0901").await, ["09010100103"]);
    certify("school:09010100103").await;
    assert_eq!(waiting("state:UP").await, ["0901", "0975"]);
    certify("district:0901").await;
    assert_eq!(waiting("state:UP").await, ["0975"]);
}
