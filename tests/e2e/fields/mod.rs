//! A field that is added through the catalogue alone reaches every part of the product.

mod census;
mod district;
mod of_state;

use serde_json::{Value, json};

use crate::fixtures::{SMALL, born, counts, each, text};

#[tokio::test]
async fn a_roll_number_is_uploaded_kept_in_history_exported_and_erased() {
    let [school] = SMALL.fresh_schools("TR").await;
    let client = SMALL.client(&format!("school:{school}"));
    let file = |roll| {
        format!(
            "Roll No,Name,DOB,Gender,Class\n{roll},Rina Deb,{},F,6",
            born()
        )
    };
    let upload = client.upload("students", file("R-07")).await;
    let pen = text(&client.rows(&upload).await[0]["pen"]);
    let record = format!("students/{pen}");
    assert_eq!(
        counts(&client.upload("students", file("R-08")).await),
        [0, 1, 0, 0]
    );
    let history = client.items(&format!("{record}/history?limit=10")).await;
    assert_eq!(each(&history, "roll_number"), ["R-07", "R-08"]);

    let export = client.get("students/export?format=csv").await.body;
    let mut lines = str::from_utf8(&export)
        .unwrap()
        .lines()
        .map(|line| line.split(','));
    let mut cells = lines.next().unwrap().zip(lines.next().unwrap());
    assert!(cells.any(|cell| cell == ("roll_number", "R-08")));
    assert_eq!(
        counts(&client.upload("students", export).await),
        [0, 0, 1, 0]
    );

    // A client of format 1 does not send the field back, and must not empty it.
    let mut body = client.read(&record).await;
    body.as_object_mut().unwrap().remove("roll_number");
    assert_eq!(
        client.put(&record, body).await.expect(200)["roll_number"],
        "R-08"
    );
    let emptied = client.patch(&record, json!({"roll_number": null})).await;
    assert_eq!(emptied.expect(200)["roll_number"], Value::Null);

    let shard = SMALL.database("tr").await;
    let stored = "SELECT FROM (TABLE students UNION ALL TABLE student_versions) AS versions
        WHERE pen = $1 AND roll_number IS NOT NULL";
    assert_eq!(shard.query(stored, &[&pen]).await.unwrap().len(), 2);
    let reason = json!({"reason": "The mother asked."});
    let asked = client
        .post(&format!("{record}/erasure"), reason)
        .await
        .expect(201);
    let approve = format!("erasures/{}/approve", asked["id"]);
    let done = SMALL.client("national").post(&approve, json!({})).await;
    assert_eq!(done.expect(200)["status"], "done");
    assert_eq!(shard.query(stored, &[&pen]).await.unwrap().len(), 0);
}
