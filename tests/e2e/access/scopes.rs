use reqwest::Method;
use serde_json::json;

use crate::fixtures::{born, child, counts, each, enrol, text, with};
use crate::harness::{Reply, Site};

crate::on_both_profiles!(nobody_reads_or_writes_outside_their_scope);

async fn nobody_reads_or_writes_outside_their_scope(site: &Site) {
    let [school, neighbour] = site.fresh_schools("MP").await;
    let [far] = site.fresh_schools("MP").await;
    let (own, district) = (
        site.client(&format!("school:{school}")),
        school.default_district(),
    );
    let ids =
        json!({"udise_pen": "23000000001", "apaar_id": "230000000001", "aadhaar": "999900000037"});
    let pen = enrol(&own, with(child(school, "Zarina Quadri"), ids)).await;
    let header = "Name,Date of Birth,Gender,Class,UDISE Code,PEN,Aadhaar";
    let upload = text(
        &own.upload(
            "students",
            format!("{header}\nOmkar,{},M,6,{school},,", born()),
        )
        .await["id"],
    );
    let before = own.read(&format!("students/{pen}")).await;
    crate::search::finds(&own, "Zarina Quadri", "", &pen).await;

    let reads = [
        format!("students/{pen}"),
        "students/23000000001".to_owned(),
        format!("students/{pen}/history"),
        format!("students?school={school}"),
        format!("students/export?school={school}"),
        format!("schools/{school}"),
        format!("uploads/{upload}"),
        format!("uploads/{upload}/rows"),
        format!("uploads/{upload}/result.xlsx"),
        format!("analytics/school/{school}/summary"),
    ];
    for inside in [
        format!("school:{school}"),
        format!("district:{district}"),
        "state:MP".into(),
        "national".into(),
    ] {
        for path in &reads {
            assert_eq!(
                site.client(&inside).get(path).await.status,
                200,
                "{inside} {path}"
            );
        }
    }
    for outside in [
        format!("school:{neighbour}"),
        format!("district:{}", far.default_district()),
        "state:UP".into(),
    ] {
        let client = site.client(&outside);
        let wider = [
            format!("students/export?district={district}"),
            format!("analytics/district/{district}/enrollment"),
            "analytics/state/MP/enrollment".into(),
            "analytics/state/MP/districts".into(),
            "analytics/national/enrollment".into(),
            "analytics/national/states".into(),
            "analytics/national/districts".into(),
        ];
        for path in reads.iter().chain(&wider) {
            assert_eq!(client.get(path).await.status, 404, "{outside} {path}");
        }
        for (method, path, body) in [
            (
                Method::PATCH,
                format!("students/{pen}"),
                json!({"section": "X"}),
            ),
            (
                Method::PUT,
                format!("students/{pen}"),
                child(school, "Other"),
            ),
            (Method::DELETE, format!("students/{pen}/archive"), json!({})),
            (Method::POST, format!("students/{pen}/restore"), json!({})),
            (
                Method::PATCH,
                format!("schools/{school}"),
                json!({"name": "Taken"}),
            ),
            (Method::POST, format!("uploads/{upload}/mapping"), json!({})),
        ] {
            assert_eq!(
                Reply::to(client.request(method, &path).json(&body))
                    .await
                    .status,
                404,
                "{outside} {path}"
            );
        }
        client
            .post("students", child(school, "Planted"))
            .await
            .expect(403);
        for query in ["Zarina Quadri", &pen, "23000000001", "230000000001"] {
            for filter in [
                String::new(),
                format!("school={school}"),
                format!("district={district}"),
            ] {
                assert_eq!(
                    client.search(query, &filter).await["items"],
                    json!([]),
                    "{outside} {query} {filter}"
                );
            }
        }
        assert!(
            !each(
                &client.items(&format!("schools?district={district}")).await,
                "udise_code"
            )
            .contains(&school.to_string())
        );
        assert!(!each(&client.items("uploads?").await, "id").contains(&upload));

        let rows = [
            (school.as_str(), "", ""),
            (neighbour.as_str(), &pen, ""),
            (neighbour.as_str(), "", "999900000037"),
            ("", &pen, ""),
        ];
        let file: String = rows
            .map(|(school, pen, aadhaar)| {
                format!("\nZarina Quadri,{},F,7,{school},{pen},{aadhaar}", born())
            })
            .concat();
        let refused = client.upload("students", format!("{header}{file}")).await;
        assert_eq!(counts(&refused), [0, 0, 0, 4], "{outside}");
        assert!(
            !json!(client.rows(&refused).await)
                .to_string()
                .contains(&pen)
        );
    }
    assert_eq!(own.read(&format!("students/{pen}")).await, before);
    assert_eq!(own.items("students?").await.len(), 2);
}
