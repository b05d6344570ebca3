//! Transfers between states are listed from the caller's own shard, and stay with their schools.

use panjika_model::SchoolCode;
use serde_json::{Value, json};

use super::{SITE, holds, lists, page};
use crate::fixtures::{born, child, each, enrol, text};
use crate::harness::{Client, Profile, Site};

const WAITING: &str = "transfers?status=requested";

fn school(site: &Site, code: SchoolCode) -> Client {
    site.client(&format!("school:{code}"))
}

/// Enrols a child at `from`, and has `to` ask for them. Returns the request.
async fn ask(site: &Site, name: &str, from: SchoolCode, to: SchoolCode) -> Value {
    let pen = enrol(&school(site, from), child(from, name)).await;
    let body = json!({"to_school": to, "date_of_birth": born()});
    let path = format!("students/{pen}/transfers");
    school(site, to).post(&path, body).await.expect(201)
}

async fn decide(client: &Client, request: &Value, verdict: &str) -> Value {
    let path = format!("transfers/{}/{verdict}", text(&request["id"]));
    client.post(&path, json!({})).await.expect(200)["status"].take()
}

async fn statuses(client: &Client) -> Vec<String> {
    each(&client.items("transfers?limit=2").await, "status")
}

#[tokio::test]
async fn a_school_sees_requests_to_another_state_while_that_state_is_locked() {
    let site = &*SITE;
    let [own] = site.fresh_schools("UP").await;
    let [far] = site.fresh_schools("KL").await;
    let client = school(site, own);
    let came = ask(site, "Anju Nair", far, own).await;
    decide(&school(site, far), &came, "approve").await;
    let asked = ask(site, "Biju Menon", far, own).await;

    let kerala = site.database("KL").await;
    kerala.batch_execute("BEGIN; LOCK transfers").await.unwrap();
    let district = format!("district:{}", own.default_district());
    for client in [&client, &site.client(&district), &site.client("state:UP")] {
        let list = client.read("transfers").await;
        assert_eq!(list["missing_states"], Value::Null);
        assert_eq!(statuses(client).await, ["requested", "completed"]);
        assert_eq!(list["items"][0]["full_name"], Value::Null);
    }
    for (path, shows) in [
        ("/".to_owned(), "?status=requested".to_owned()),
        ("/transfers".into(), text(&asked["pen"])),
        (
            format!("/transfers/{}", text(&asked["id"])),
            far.to_string(),
        ),
        (format!("/students/{}", text(&came["pen"])), far.to_string()),
    ] {
        let shown = page(site, &client, &path).await;
        assert!(
            shown.status == 200 && String::from_utf8_lossy(&shown.body).contains(&shows),
            "{path}"
        );
    }
    kerala.batch_execute("ROLLBACK").await.unwrap();

    let of_child = format!("transfers?pen={}", text(&came["pen"]));
    assert_eq!(site.client("national").items(&of_child).await.len(), 1);
    decide(&school(site, far), &asked, "reject").await;
    lists(&client, "transfers?", "status", &["rejected", "completed"]).await;
}

#[tokio::test]
async fn a_copy_follows_an_erasure_an_archiving_and_another_schools_admission() {
    let site = &*SITE;
    let [old] = site.fresh_schools("OD").await;
    let [named] = site.fresh_schools("WB").await;
    let [other] = site.fresh_schools("AS").await;
    let (from, to, nation) = (
        school(site, old),
        school(site, named),
        site.client("national"),
    );

    let erased = text(&ask(site, "Gita Sahu", old, named).await["pen"]);
    let path = format!("students/{erased}/erasure");
    let erasure = from
        .post(&path, json!({"reason": "Asked."}))
        .await
        .expect(201);
    let approve = format!("erasures/{}/approve", erasure["id"]);
    nation.post(&approve, json!({})).await.expect(200);
    lists(&to, "transfers?", "status", &["cancelled"]).await;

    let mut pens = Vec::new();
    for name in ["Hari Das", "Indu Jena"] {
        let pen = enrol(&from, child(old, name)).await;
        let path = format!("students/{pen}/transfers");
        from.post(&path, json!({"to_school": named}))
            .await
            .expect(201);
        pens.push(pen);
    }
    let released = "transfers?status=released";
    lists(&to, released, "pen", &[&pens[1], &pens[0]]).await;
    let admit = json!({"to_school": other, "date_of_birth": born()});
    let path = format!("students/{}/transfers", pens[0]);
    school(site, other).post(&path, admit).await.expect(201);
    let archived = from.delete(&format!("students/{}/archive", pens[1])).await;
    assert!(archived.status < 300);
    lists(&from, released, "pen", &[]).await;
    lists(&site.client("state:WB"), "transfers?", "pen", &[&erased]).await;
    lists(&school(site, other), "transfers?", "pen", &[&pens[0]]).await;
}

#[tokio::test]
async fn a_school_keeps_its_requests_through_a_new_district_and_two_new_codes() {
    let site = &*SITE;
    let nation = site.client("national");
    let [first, near] = site.fresh_schools("JK").await;
    let [far] = site.fresh_schools("HP").await;
    let decided = ask(site, "Refused Child", far, first).await;
    decide(&school(site, far), &decided, "reject").await;
    let requests = [
        ask(site, "Asha Bhat", near, first).await,
        ask(site, "Bela Negi", far, first).await,
        ask(site, "Chand Dar", first, near).await,
        ask(site, "Dolma Tsering", first, far).await,
        ask(site, "Esha Lone", first, far).await,
    ];
    let mut pens = each(&requests, "pen");
    pens.reverse();
    let pens = Vec::from_iter(pens.iter().map(String::as_str));

    let moved = json!({"district_code": "0121"});
    let path = format!("schools/{first}");
    nation.patch(&path, moved).await.expect(200);
    let district = site.client("district:0121");
    assert_eq!(each(&district.items(WAITING).await, "pen"), pens);

    let [second, third]: [SchoolCode; 2] =
        ["01200000001", "37200000001"].map(|code| code.parse().unwrap());
    let recode = async |from: SchoolCode, to: SchoolCode| {
        let path = format!("schools/{from}/recode");
        nation
            .post(&path, json!({"udise_code": to}))
            .await
            .expect(200);
    };
    recode(first, second).await;
    assert_eq!(
        each(&school(site, second).items(WAITING).await, "pen"),
        pens
    );
    assert_eq!(
        statuses(&school(site, second)).await.last().unwrap(),
        "rejected"
    );
    recode(second, third).await;
    let own = school(site, third);
    lists(&own, WAITING, "pen", &pens).await;
    let (far_code, third_code) = (far.as_str(), third.as_str());
    lists(
        &school(site, far),
        WAITING,
        "from_school",
        &[third_code, third_code, far_code],
    )
    .await;
    lists(&site.client("district:3720"), WAITING, "pen", &pens).await;
    lists(&district, WAITING, "pen", &[]).await;

    // Each by the id that it had before.
    for (request, by, verdict, status) in [
        (&requests[0], third, "cancel", "cancelled"),
        (&requests[1], far, "approve", "completed"),
        (&requests[2], third, "approve", "completed"),
        (&requests[3], third, "reject", "rejected"),
        (&requests[4], far, "cancel", "cancelled"),
    ] {
        assert_eq!(decide(&school(site, by), request, verdict).await, status);
    }
    for (request, at) in [(&requests[1], third), (&requests[2], near)] {
        let student = nation
            .read(&format!("students/{}", text(&request["pen"])))
            .await;
        assert_eq!(student["school_udise_code"], at.as_str());
    }
    lists(&own, WAITING, "pen", &[]).await;
}

#[tokio::test]
async fn a_copy_that_its_request_could_not_send_is_sent_by_the_job() {
    let site = &*SITE;
    let [old] = site.fresh_schools("PB").await;
    let [new] = site.fresh_schools("HR").await;
    let haryana = site.database("HR").await;
    let lock = "BEGIN; LOCK incoming_transfers";
    haryana.batch_execute(lock).await.unwrap();
    let asked = ask(site, "Simran Kaur", old, new).await;
    holds(site, "PB", "SELECT FROM unsent_transfers").await;
    decide(&school(site, new), &asked, "cancel").await;
    haryana.batch_execute("ROLLBACK").await.unwrap();
    lists(&school(site, new), "transfers?", "status", &["cancelled"]).await;
    holds(
        site,
        "PB",
        "SELECT WHERE NOT EXISTS (TABLE unsent_transfers)",
    )
    .await;
}

#[tokio::test]
async fn the_migration_has_stored_transfers_copied_and_sent_to_their_schools_present_codes() {
    let site = &*SITE;
    let [old] = site.fresh_schools("CG").await;
    let [first, present] = site.fresh_schools("MP").await;
    let pen = enrol(&school(site, old), child(old, "Kavita Sahu")).await;
    // As the first release left them: with no trigger to see it, the school that asked was recoded.
    let quietly = "SET session_replication_role = replica";
    let recode = format!(
        "{quietly}; UPDATE schools SET closed = true, recoded_to = '{present}' WHERE udise_code = '{first}'"
    );
    site.database("MP")
        .await
        .batch_execute(&recode)
        .await
        .unwrap();
    let migration = include_str!("../../../router/migrations/shard/V14__incoming_transfers.sql");
    let queue = &migration[migration.rfind("INSERT INTO unsent_transfers").unwrap()..];
    let store = format!(
        "{quietly};
         INSERT INTO transfers (id, pen, status, from_school, from_district, to_school, to_district, recode, requested_by, created_at, updated_at)
         VALUES (gen_random_uuid(), '{pen}', 'requested', '{old}', left('{old}', 4), '{first}', left('{first}', 4), false, 'clerk', now(), now());
         {}",
        queue.split(';').next().unwrap()
    );
    site.database("CG")
        .await
        .batch_execute(&store)
        .await
        .unwrap();
    lists(&school(site, present), WAITING, "pen", &[&pen]).await;
}

#[tokio::test]
async fn both_sides_agree_after_one_of_them_is_restored() {
    let site = &Site::start("copies-restored", Profile::Small);
    let [kerala] = site.fresh_schools("KL").await;
    let [up] = site.fresh_schools("UP").await;
    let run = |arguments: &[&str]| {
        let mut command = site.command();
        command.env("PANJIKA_BACKUP_PASSPHRASE", "tamarind kite monsoon ledger");
        let output = command.args(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
    };
    let undecided = ask(site, "Anju Nair", kerala, up).await;
    let gone = ask(site, "Biju Menon", kerala, up).await;
    let incoming = ask(site, "Chetan Yadav", up, kerala).await;
    run(&["backup", "saved"]);
    decide(&school(site, kerala), &undecided, "reject").await;
    decide(&school(site, kerala), &gone, "approve").await;
    decide(&school(site, up), &incoming, "reject").await;
    ask(site, "Lost Child", kerala, up).await;
    ask(site, "Later Child", up, kerala).await;
    run(&["restore", "saved", "--state", "KL"]);

    holds(site, "KL", "SELECT FROM shard WHERE restored_to IS NULL").await;
    let wanted = ["requested", "rejected", "cancelled", "requested"];
    for code in [up, kerala] {
        lists(&school(site, code), "transfers?", "status", &wanted).await;
    }
    // The restored row has an earlier revision than the copy had.
    decide(&school(site, up), &undecided, "cancel").await;
    assert_eq!(statuses(&school(site, up)).await[3], "cancelled");
}
