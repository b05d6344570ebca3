use std::io::{Read, Write};
use std::path::Path;
use std::process::Command;

use num_bigint::BigUint;
use panjika_infra::sample;
use serde_json::{Value, json};

use super::{SITE, assert_agreed, erase, figures};
use crate::fixtures::{child, enrol, public_data, with};
use crate::harness::{Client, Process};

fn pack(bytes: &[u8]) -> String {
    let mut zipped = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    zipped.write_all(bytes).unwrap();
    BigUint::from_bytes_be(&zipped.finish().unwrap()).to_string()
}

fn openssl(folder: &Path, words: &str) {
    let mut openssl = Command::new("openssl");
    let output = openssl
        .args(words.split(' '))
        .current_dir(folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
}

/// The digits of a card that is signed with the key in this file.
fn signed(folder: &Path, key: &str, card: &[u8]) -> String {
    std::fs::write(folder.join("card"), card).unwrap();
    openssl(
        folder,
        &format!("dgst -sha256 -sign {key} -out signature card"),
    );
    pack(&[card, &std::fs::read(folder.join("signature")).unwrap()].concat())
}

fn trusting(certificates: &[&Path]) -> (Process, Client) {
    let paths = Vec::from_iter(certificates.iter().map(|path| path.to_str().unwrap())).join(",");
    let (process, url) =
        SITE.add_process_with(&["api"], &[("PANJIKA_AADHAAR_CERTIFICATES", &paths)]);
    (process, SITE.client("national").at(&url))
}

async fn verify(client: &Client, pen: &str, qr: &str, status: u16) -> Value {
    client
        .post("integrations/aadhaar/verify", json!({"pen": pen, "qr": qr}))
        .await
        .expect(status)
}

#[tokio::test]
async fn uidais_test_record_verifies_only_whole_and_against_its_own_certificate() {
    let Some(qr) = public_data("aadhaar/uidai_secure_qr_sample.txt") else {
        return;
    };
    let qr = String::from_utf8(qr).unwrap();
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/data/aadhaar");
    let (own, other) = (
        folder.join("uidai_prod_cdup.cer"),
        folder.join("uidai_offline_publickey_26022021.cer"),
    );
    let mut bytes = Vec::new();
    flate2::read::GzDecoder::new(&qr.trim().parse::<BigUint>().unwrap().to_bytes_be()[..])
        .read_to_end(&mut bytes)
        .unwrap();
    let fields = Vec::from_iter(
        bytes
            .split(|byte| *byte == 0xFF)
            .map(String::from_utf8_lossy),
    );
    let ([school], (_process, client)) =
        (SITE.fresh_schools("DL").await, trusting(&[&other, &own]));
    let number = (20_000_000..)
        .map(|start| format!("{start}{}", &fields[1][..4]))
        .find(|number| number.parse::<panjika_model::Aadhaar>().is_ok());
    let born = Vec::from_iter(fields[3].rsplit('-')).join("-");
    let pen = enrol(
        &client,
        with(
            child(school, &fields[2]),
            json!({"date_of_birth": born, "gender": fields[4], "aadhaar": number}),
        ),
    )
    .await;

    let checked = verify(&client, &pen, &qr, 200).await;
    assert_eq!(
        checked["matches"],
        json!({"full_name": true, "date_of_birth": true, "gender": true, "aadhaar": true})
    );
    assert_eq!(
        json!([checked["outcome"], checked["certificate"]]),
        json!(["verified", {"expires_on": "2020-06-07", "expired": true, "valid_when_signed": true}])
    );
    for place in [0, 30, bytes.len() - 300, bytes.len() - 1] {
        let mut changed = bytes.clone();
        changed[place] ^= 1;
        let checked = verify(&client, &pen, &pack(&changed), 200).await;
        assert_eq!(
            json!([checked["outcome"], checked["matches"]]),
            json!(["bad_signature", null])
        );
    }
    let (_process, client) = trusting(&[&other]);
    assert_eq!(
        verify(&client, &pen, &qr, 200).await["outcome"],
        "bad_signature"
    );
}

#[tokio::test]
async fn each_signer_of_a_bundle_is_judged_by_the_cards_own_day() {
    let folder = crate::harness::scratch("uidai-bundle");
    let new = "req -newkey rsa:2048 -nodes";
    for words in [
        format!("{new} -x509 -keyout authority.key -subj /CN=authority -out authority.pem"),
        format!("{new} -keyout present.key -subj /CN=present -out present.request"),
        format!("{new} -keyout past.key -subj /CN=past -out past.request"),
        "x509 -req -in present.request -CA authority.pem -CAkey authority.key -days 9 -out present.pem".into(),
        "x509 -req -in past.request -CA authority.pem -CAkey authority.key -days -1 -out past.pem".into(),
    ] {
        openssl(&folder, &words);
    }
    let pems = ["present.pem", "authority.pem", "past.pem"]
        .map(|name| std::fs::read(folder.join(name)).unwrap());
    std::fs::write(folder.join("bundle.pem"), pems.concat()).unwrap();
    let (_process, client) = trusting(&[&folder.join("bundle.pem")]);
    let [school] = SITE.fresh_schools("DL").await;
    let record = with(
        child(school, "Asha Rao"),
        json!({"date_of_birth": "2015-04-23"}),
    );
    let pen = enrol(&client, record).await;

    let today = panjika_model::today().format("%Y%m%d101500123").to_string();
    for (key, time, outcome) in [
        ("present.key", today.as_str(), "verified"),
        ("past.key", "20190308114407437", "verified"),
        ("past.key", &today, "certificate_expired"),
        ("past.key", "", "certificate_expired"),
        ("authority.key", &today, "bad_signature"),
    ] {
        let card = [
            b"V2\xFF0\xFF1234",
            time.as_bytes(),
            b"\xFFAsha Rao\xFF23-04-2015\xFFF\xFF",
        ]
        .concat();
        let checked = verify(&client, &pen, &signed(&folder, key, &card), 200).await;
        assert_eq!(checked["outcome"], outcome, "{key} at {time}");
    }
}

#[tokio::test]
async fn a_card_is_compared_and_only_the_outcome_is_kept() {
    let folder = crate::harness::scratch("uidai");
    openssl(
        &folder,
        "req -x509 -newkey rsa:2048 -nodes -keyout key -subj /CN=test -days 2 -outform DER -out signer.cer",
    );
    let card = [
        &b"V2\xFF0\xFF"[..],
        &sample::aadhaar(7).as_bytes()[8..],
        b"20260101\xFFRao Aasha\xFF23-04-2015\xFFF\xFFSecret Lane\xFFphoto",
    ]
    .concat();
    let qr = signed(&folder, "key", &card);
    let ([school], (_process, client)) = (
        SITE.fresh_schools("SK").await,
        trusting(&[&folder.join("signer.cer")]),
    );
    let record = with(
        child(school, "Asha Rao"),
        json!({"date_of_birth": "2015-04-23", "aadhaar": sample::aadhaar(7)}),
    );
    let (pen, other) = (
        enrol(&client, record).await,
        enrol(
            &client,
            with(
                child(school, "Usha Rai"),
                json!({"date_of_birth": "2015-04-24"}),
            ),
        )
        .await,
    );

    assert_eq!(
        verify(&SITE.client("national"), &pen, &qr, 409).await["code"],
        "not_configured"
    );
    assert_eq!(verify(&client, &pen, &qr, 200).await["outcome"], "verified");
    let differs = verify(&client, &other, &qr, 200).await;
    assert_eq!(
        differs["matches"],
        json!({"full_name": false, "date_of_birth": false, "gender": true, "aadhaar": null})
    );
    for unreadable in ["<xml uid='1'/>", "12345", &qr[1..], &"9".repeat(60_000)] {
        assert_eq!(
            verify(&client, &pen, unreadable, 422).await["fields"][0]["code"],
            "bad_qr"
        );
    }
    assert_eq!(
        figures("verifications", "state:SK").await["counts"],
        json!({"verified": 1, "mismatch": 1})
    );
    let kept = "SELECT concat((SELECT string_agg(stored::text, '') FROM verifications AS stored), (SELECT string_agg(encode(changes, 'escape'), '') FROM outbox))";
    let kept: String = SITE
        .database("SK")
        .await
        .query_one(kept, &[])
        .await
        .unwrap()
        .get(0);
    let log = SITE.log().await;
    assert!(
        kept.contains("mismatch")
            && ["Aasha", "Secret Lane", &qr[..40]]
                .iter()
                .all(|secret| !kept.contains(secret) && !log.contains(secret))
    );

    client
        .post(
            &format!("students/{pen}/consents"),
            json!({"purpose": "aadhaar", "by": "mother", "given": false}),
        )
        .await
        .expect(200);
    assert_eq!(
        verify(&client, &pen, &qr, 409).await["code"],
        "consent_withdrawn"
    );
    erase(&other).await;
    assert_eq!(
        figures("verifications", "state:SK").await["counts"],
        json!({"verified": 1})
    );
    assert_agreed("SK");
}
