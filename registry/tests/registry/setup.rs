//! A registry on real databases. The tests of `services` use it too.

use std::sync::Arc;

use panjika_access::{Audit, KeyFile, Vault};
use panjika_model::{Caller, Identifier, SchoolFields, Student, StudentFields, Year};
use panjika_pen::Issuer;
use panjika_registry::{RecordKind, Registry};
use panjika_router::Redis;
use panjika_stream::ChangeLog;
use panjika_testdb::TestDatabases;

pub(crate) const SCHOOL: &str = "09251234567";

/// A registry with one school in Uttar Pradesh, and an empty Kerala.
pub(crate) async fn registry(
    kinds: &'static [&'static dyn RecordKind],
) -> (Registry, TestDatabases) {
    let db = TestDatabases::with_states(&["UP", "KL"]).await;
    let redis = Redis::node(&db.redis_url(), None).unwrap();
    let vault = Arc::new(Vault::new(&KeyFile::generate(true).unwrap()).unwrap());
    let audit = Audit::new(db.shards(), vault.clone());
    let log = ChangeLog::new(db.shards(), redis.clone());
    let registry = Registry::new(
        db.shards(),
        Arc::new(Issuer::new(redis)),
        vault,
        log,
        audit,
        kinds,
    );
    add_school(&registry, SCHOOL).await;
    (registry, db)
}

pub(crate) async fn add_school(registry: &Registry, code: &str) {
    let school = SchoolFields {
        name: Some("Model School".into()),
        ..SchoolFields::new(code.parse().unwrap())
    };
    registry
        .schools()
        .create(&Caller::system(), school)
        .await
        .unwrap();
}

/// Admits a child to class 5, with any other fields that `fields` state.
pub(crate) async fn admit(registry: &Registry, fields: StudentFields) -> Student {
    let fields = StudentFields {
        full_name: Some("Asha Rao".into()),
        date_of_birth: chrono::NaiveDate::from_ymd_opt(
            i32::from(Year::current().start()) - 10,
            4,
            3,
        ),
        gender: "F".parse().ok(),
        school_udise_code: fields.school_udise_code.or(SCHOOL.parse().ok()),
        current_class: 5.try_into().ok(),
        ..fields
    };
    registry
        .students()
        .create(&Caller::system(), &fields, None, None)
        .await
        .unwrap()
}

pub(crate) async fn erase(registry: &Registry, student: &Student) {
    let clerk = Caller {
        name: "clerk".into(),
        ..Caller::system()
    };
    let asked = registry
        .privacy()
        .request_erasure(&clerk, Identifier::Pen(student.pen), "The father asked.")
        .await
        .unwrap();
    let decided = registry
        .privacy()
        .decide_erasure(&Caller::system(), asked.id, true)
        .await
        .unwrap();
    assert_eq!(decided.status, "approved");
    let erased = registry.privacy().erase_child(student.pen, &clerk).await;
    erased.unwrap();
}
