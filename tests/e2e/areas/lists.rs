//! Blocks and clusters from lists of schools.

use serde_json::{Value, json};

use super::{District, named};
use crate::fixtures::{SMALL, counts, each, public_data, text};
use crate::harness::{Profile, Site};

#[tokio::test]
async fn a_near_spelling_is_held_until_a_person_says_which_it_is() {
    let district = District::new(&SMALL).await;
    let admin = &district.admin;
    let [a, b, c, d] = district.schools;
    let list = format!(
        "UDISE Code,Block,Cluster\n{a},Athoor,Sembatti\n{b},Athoor - Urban,\n{c},Natam,\n{d},Athur,"
    );
    let upload = admin.upload("schools", named(&list)).await;
    assert_eq!(
        (counts(&upload), &upload["held"]),
        ([0, 1, 0, 3], &json!(3))
    );
    assert_eq!(
        district.blocks().await,
        ["Athoor", "Athoor - Urban", "Natham"]
    );

    let fixes = format!("uploads/{}/fixes", text(&upload["id"]));
    let held = admin.items(&format!("{fixes}?state=held")).await;
    assert_eq!(held[1]["problems"][0]["args"]["code"], district.natham);
    let answer = |index: usize, answer| json!({"sheet": held[index]["sheet"], "row": held[index]["row"], "answer": answer});
    let answers = json!({"items": [answer(0, "same"), answer(1, "same"), answer(2, "new")]});
    for _ in 0..2 {
        let fixed = admin.post(&fixes, answers.clone()).await.expect(200);
        assert_eq!(
            each(fixed["items"].as_array().unwrap(), "state"),
            ["fixed"; 3],
            "{fixed}"
        );
    }
    assert_eq!(district.school(0).await["cluster"], "Sempatti");
    assert_eq!(district.school(2).await["block_code"], district.natham);
    assert_eq!(district.school(3).await["block"], "Athur");
    assert_eq!(
        counts(&admin.upload("schools", named(&list)).await),
        [0, 0, 4, 0]
    );
}

#[tokio::test]
async fn the_rare_spelling_is_asked_about_wherever_it_stands_and_codes_are_kept() {
    let [a, b, c, d] = SMALL.fresh_schools("CG").await;
    let district = a.default_district();
    let admin = SMALL.client(&format!("district:{district}"));
    let list = format!(
        "UDISE Code,Block Code,Block Name,Cluster Code,Cluster Name\n{a},,Palni,,\n{b},{district}77,Palani,{district}770003,Neikarapatti\n\
         {c},{district}77,Palani,,\n{d},12,,{district}770003,"
    );
    let rows = admin
        .rows(&admin.upload("schools", named(&list)).await)
        .await;
    assert_eq!(
        each(&rows, "outcome"),
        ["rejected", "updated", "updated", "updated"],
        "{rows:?}"
    );
    let members = admin
        .items(&format!("schools?cluster={district}770003"))
        .await;
    assert_eq!(
        each(&members, "udise_code"),
        [b, d].map(|code| code.to_string())
    );
    assert_eq!(each(&members, "block"), ["Palani"; 2]);
}

#[tokio::test]
async fn undoing_a_list_takes_back_its_moves_and_the_blocks_that_it_made() {
    let district = District::new(&SMALL).await;
    let admin = &district.admin;
    district.enrol_two_years().await;
    let place = |school: Value| {
        ["block", "block_code", "cluster", "cluster_code"].map(|field| school[field].clone())
    };
    let before = place(district.school(0).await);
    let list = format!(
        "UDISE Code,School Name,Block,Cluster\n{},Test School,Kodaikanl,Hill\n{}9999990,New School,Kodaikanl,Hill",
        district.schools[0], district.code
    );
    admin.upload("schools?dry_run=true", list.clone()).await;
    assert_eq!(district.blocks().await, ["Athoor", "Natham"]);
    let upload = admin.upload("schools", list.clone()).await;
    assert_eq!(counts(&upload), [1, 1, 0, 0]);

    let undo = admin
        .post(&format!("uploads/{}/undo", text(&upload["id"])), json!({}))
        .await;
    assert_eq!(admin.wait(&undo.expect(202)).await["rejected"], 0);
    assert_eq!(place(district.school(0).await), before);
    assert_eq!(district.blocks().await, ["Athoor", "Natham"]);
    let moves = format!(
        "SELECT FROM former_areas WHERE district_code = '{}'",
        district.code
    );
    assert_eq!(
        SMALL
            .database("CG")
            .await
            .execute(&moves, &[])
            .await
            .unwrap(),
        0
    );
    let corrected = admin
        .upload("schools", list.replace("Kodaikanl", "Kodaikanal"))
        .await;
    assert_eq!(counts(&corrected), [1, 1, 0, 0]);
}

#[tokio::test]
async fn a_client_that_knows_no_codes_loses_none() {
    let district = District::new(&SMALL).await;
    let path = &format!("schools/{}", district.schools[0]);
    let own = SMALL.client(&format!("school:{}", district.schools[0]));
    let read = district.school(0).await;
    for sent in [
        read.clone(),
        json!({"name": "Test School", "block": "Athoor"}),
        json!({"name": "Test School"}),
    ] {
        assert_eq!(own.put(path, sent).await.expect(200), read);
    }
    let mut renamed = read.clone();
    renamed["block"] = "Natham".into();
    own.put(path, renamed.clone()).await.expect(403);
    let moved = district.admin.put(path, renamed).await.expect(200);
    assert_eq!(
        (&moved["block_code"], &moved["cluster"]),
        (&json!(district.natham), &Value::Null)
    );
    let near = district.admin.patch(path, json!({"block": "Athur"})).await;
    assert_eq!(near.expect(409)["code"], "doubtful_area");
}

#[tokio::test]
async fn real_lists_load_with_their_blocks_and_no_school_is_held() {
    let Some(tamil_nadu) = public_data("schools/tamil-nadu.csv") else {
        return;
    };
    let site = Site::start("real-blocks", Profile::Small);
    let nation = site.client("national");
    let upload = nation.upload("schools", tamil_nadu.clone()).await;
    // Three codes are fractions.
    assert_eq!(
        (counts(&upload), &upload["held"]),
        ([11_814, 0, 0, 3], &json!(0))
    );
    let blocks = nation.items("blocks?state=TN&limit=1000").await;
    let schools: u64 = blocks
        .iter()
        .map(|block| block["schools"].as_u64().unwrap())
        .sum();
    assert_eq!((blocks.len(), schools), (85, 11_814));
    for (name, code, schools) in [
        ("Palani - Rural", "331309", 123),
        ("Palani - Urban", "331316", 36),
        ("Madurai South", "332415", 132),
    ] {
        let block = blocks.iter().find(|block| block["name"] == name).unwrap();
        assert_eq!(
            (&block["code"], &block["schools"]),
            (&json!(code), &json!(schools))
        );
    }
    let clusters = nation.items("clusters?state=TN&limit=1000").await;
    assert!((800..=876).contains(&clusters.len()), "{}", clusters.len());
    assert_eq!(
        counts(&nation.upload("schools", tamil_nadu).await),
        [0, 0, 11_814, 3]
    );

    let mixed = nation
        .upload("schools", public_data("schools/mixed-states.xlsx").unwrap())
        .await;
    let held = nation
        .items(&format!(
            "uploads/{}/rows?held=true&limit=100",
            text(&mixed["id"])
        ))
        .await;
    assert_eq!(each(&held, "problems"), [""; 0]);
    // Four codes are unusable, and two are repeated.
    assert!(
        mixed["rejected"].as_u64().unwrap() <= 6,
        "{}",
        mixed["rejected"]
    );
    assert!(nation.items("blocks?limit=1000").await.len() > 400);
}
