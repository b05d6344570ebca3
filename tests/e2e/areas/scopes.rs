//! What a block's and a cluster's officers see and do.

use panjika_model::Year;
use serde_json::json;

use super::{District, ranking};
use crate::fixtures::{SMALL, born, counts, each, text};
use crate::harness::{Site, eventually};

crate::on_both_profiles!(a_block_and_a_cluster_work_on_their_own_schools);

async fn a_block_and_a_cluster_work_on_their_own_schools(site: &Site) {
    let district = District::new(site).await;
    let District {
        admin,
        athoor,
        natham,
        sempatti,
        schools,
        ..
    } = &district;
    let pens = district.enrol_two_years().await;
    let block = site.client(&format!("block:{athoor}"));
    let cluster = site.client(&format!("cluster:{sempatti}"));
    let year = Year::current();
    assert_eq!(each(&block.items("blocks?").await, "name"), ["Athoor"]);
    assert_eq!(each(&block.items("clusters?").await, "name"), ["Sempatti"]);
    assert_eq!(cluster.items("blocks?").await.len(), 0);

    assert_eq!(
        each(&block.items("students?limit=2").await, "pen"),
        pens[..3]
    );
    assert_eq!(
        each(
            &cluster
                .items(&format!("students?year={}", year.previous()))
                .await,
            "pen"
        ),
        pens[..2]
    );
    assert_eq!(
        each(
            &admin.items(&format!("students?block={natham}")).await,
            "pen"
        ),
        pens[3..]
    );
    let export = String::from_utf8(block.get("students/export?format=csv").await.body).unwrap();
    assert!(export.contains(&pens[2]) && !export.contains(&pens[3]));
    crate::search::finds(&block, "Sunita Jain", "", &pens[2]).await;
    crate::search::finds(admin, "Zoya Sen", &format!("block={natham}"), &pens[3]).await;
    assert_eq!(cluster.search("Sunita Jain", "").await["items"], json!([]));
    assert_eq!(
        admin.search("Zoya Sen", &format!("block={athoor}")).await["items"],
        json!([])
    );
    assert_eq!(
        ranking(&block, &format!("block/{athoor}/clusters")).await,
        "Sempatti 2, none 1"
    );
    assert_eq!(
        block.read("analytics/services/schools").await["counts"]["schools"],
        3
    );
    assert_eq!(
        cluster.read("analytics/services/teachers").await["counts"]["pupils"],
        2
    );
    let rates = block
        .read(&format!("analytics/block/{athoor}/dropout-rate"))
        .await;
    assert_eq!(
        (
            &rates["items"][0]["previous_enrolment"],
            &rates["items"][0]["promotion_rate"]
        ),
        (&json!(3), &json!(100.0))
    );
    let certification = &format!("certifications?year={year}");
    assert_eq!(
        cluster.read(certification).await["waiting_for"],
        json!(schools[..2])
    );
    block.post(certification, json!({})).await.expect(422);

    // A pair is for whoever holds both children, though they are at two schools.
    let national = site.database("national").await;
    for other in &pens[1..] {
        let pair = "INSERT INTO duplicates (first_pen, second_pen, evidence, state, district) VALUES ($1, $2, '{}', 'CG', $3)";
        let first = &pens[0];
        national
            .execute(pair, &[first.min(other), first.max(other), &district.code])
            .await
            .unwrap();
    }
    for (client, pairs) in [(&cluster, 1), (&block, 2), (admin, 3)] {
        assert_eq!(client.items("duplicates?limit=1").await.len(), pairs);
    }

    let finding = json!({"kind": "always_present", "subject": district.code, "detail": "Planted.", "district": district.code,
                         "school": schools[2], "is_difference": false, "repaired": false});
    let plant = "WITH run AS (INSERT INTO reconciliations (repair, finished_at) VALUES (false, now()) RETURNING id)
                 INSERT INTO findings (run, state, district, finding) SELECT id, 'CG', $1, $2 FROM run RETURNING run";
    let run: i64 = national
        .query_one(plant, &[&district.code, &finding])
        .await
        .unwrap()
        .get("run");
    for (client, findings) in [(&cluster, 0), (&block, 1)] {
        assert_eq!(
            client
                .items(&format!("reconciliations/{run}/findings?"))
                .await
                .len(),
            findings
        );
    }

    let roster = format!(
        "UDISE Code,Name,DOB,Gender,Class\n{},Ira Pal,{2},F,6\n{},Uma Roy,{2},F,6",
        schools[1],
        schools[2],
        born()
    );
    let upload = cluster.upload("students", roster).await;
    assert_eq!(counts(&upload), [1, 0, 0, 1]);
    assert_eq!(
        each(&admin.items(&format!("uploads?block={athoor}")).await, "id"),
        [text(&upload["id"])]
    );
    let entries = block.items("audit?action=upload.send").await;
    assert_eq!(each(&entries, "scope"), [format!("cluster:{sempatti}")]);

    // Within the block a child moves at once. Out of it, the other block must agree.
    let transfer = |index: usize| format!("students/{}/transfers", pens[index]);
    let within = block
        .post(&transfer(0), json!({"to_school": schools[2]}))
        .await;
    assert_eq!(within.expect(201)["status"], "completed");
    let asked = block
        .post(
            &transfer(3),
            json!({"to_school": schools[2], "date_of_birth": born()}),
        )
        .await
        .expect(201);
    let approve = &format!("transfers/{}/approve", text(&asked["id"]));
    block.post(approve, json!({})).await.expect(403);
    assert_eq!(block.items("transfers?").await.len(), 2);
    assert_eq!(
        admin
            .items(&format!("transfers?cluster={sempatti}"))
            .await
            .len(),
        1
    );
    site.client(&format!("block:{natham}"))
        .post(approve, json!({}))
        .await
        .expect(200);

    for (client, scope, status) in [
        (admin, format!("block:{athoor}"), 201),
        (&block, format!("cluster:{sempatti}"), 201),
        (&block, format!("school:{}", schools[2]), 201),
        (&block, format!("block:{natham}"), 403),
        (&block, format!("school:{}", schools[3]), 403),
        (&cluster, format!("block:{athoor}"), 403),
    ] {
        let account = json!({"email": null, "name": "Program", "role": "viewer", "scope": scope});
        client.post("accounts", account).await.expect(status);
    }
    assert_eq!(block.items("accounts?").await.len(), 3);
    assert_eq!(
        admin
            .items(&format!("accounts?cluster={sempatti}"))
            .await
            .len(),
        1
    );
}

#[tokio::test]
async fn an_erasure_reaches_a_file_that_a_block_only_previewed() {
    let district = District::new(&SMALL).await;
    let pens = district.enrol_two_years().await;
    let block = SMALL.client(&format!("block:{}", district.athoor));
    let roster = format!(
        "UDISE Code,PEN,Name,DOB,Gender,Class\n{},{},Kavya Rao,{},F,6",
        district.schools[0],
        pens[0],
        born()
    );
    let preview = block.upload("students?dry_run=true", roster).await;
    let shows_child = async || {
        json!([
            block
                .read(&format!("uploads/{}", text(&preview["id"])))
                .await,
            block.rows(&preview).await
        ])
        .to_string()
        .contains("Kavya")
    };
    assert!(shows_child().await);

    let asked = block
        .post(
            &format!("students/{}/erasure", pens[0]),
            json!({"reason": "Asked."}),
        )
        .await;
    let approve = format!("erasures/{}/approve", asked.expect(201)["id"]);
    assert!(district.admin.post(&approve, json!({})).await.status < 300);
    eventually(
        async || match block.items("erasures?status=done").await.len() {
            1 => Ok(()),
            _ => Err("the erasure is not done".into()),
        },
    )
    .await;
    assert!(!shows_child().await);
}
