//! The portal's pages and forms for blocks and clusters, without a browser.

use panjika_model::today;

use super::{District, named};
use crate::fixtures::{SMALL, text};
use crate::harness::{Client, Reply, http};

fn cookie(client: &Client) -> String {
    format!("panjika-session={}; panjika-visitor=tester", client.token())
}

fn html(path: &str, reply: Reply) -> String {
    let html = String::from_utf8(reply.body).unwrap();
    assert_eq!(reply.status, 200, "{path}: {html}");
    html
}

async fn page(client: &Client, path: &str) -> String {
    let request = http().get(format!("{}{path}", SMALL.url));
    html(
        path,
        Reply::to(request.header("cookie", cookie(client))).await,
    )
}

/// Fills the page's last form in, presses its button, and returns the page that follows.
async fn submit(client: &Client, path: &str, typed: &[(&str, &str)]) -> String {
    let form = page(client, path).await;
    let value = |name: &str| {
        let (_, rest) = form.rsplit_once(&format!("name=\"{name}\" value=\""))?;
        Some(rest.split('"').next()?.replace("&#x2f;", "/"))
    };
    let mut fields = Vec::new();
    for name in [
        "_token",
        "_call",
        "district_code",
        "block_code",
        "data_version",
    ] {
        fields.extend(value(name).map(|value| (name, value)));
    }
    for (name, value) in typed {
        assert!(
            form.contains(&format!("name=\"{name}\"")),
            "{path} has no {name}"
        );
        fields.push((name, (*value).into()));
    }
    let request = http().post(format!("{}{path}", SMALL.url)).form(&fields);
    html(
        path,
        Reply::to(request.header("cookie", cookie(client))).await,
    )
}

#[tokio::test]
async fn officers_start_at_their_own_area_and_change_it_by_forms() {
    let district = District::new(&SMALL).await;
    let District {
        admin,
        athoor,
        natham,
        sempatti,
        code,
        schools,
    } = &district;
    district.enrol_two_years().await;
    let block = &SMALL.client(&format!("block:{athoor}"));
    let cluster = &SMALL.client(&format!("cluster:{sempatti}"));
    for (client, path, shown) in [
        (block, "/".to_owned(), "Athoor"),
        (cluster, "/?lang=hi".to_owned(), "इस संकुल के बारे में"),
        (block, format!("/figures/block/{athoor}"), "In no cluster"),
        (
            block,
            format!("/figures/block/{athoor}?of=schools&by=girls_percent"),
            "Test School",
        ),
        (
            cluster,
            format!("/figures/cluster/{sempatti}"),
            "Test School",
        ),
        (block, "/certification".to_owned(), "does not certify"),
        (
            admin,
            format!("/figures/district/{code}?of=blocks"),
            "Natham",
        ),
    ] {
        assert!(page(client, &path).await.contains(shown), "{path}");
    }

    let date = &today().format("%d/%m/%Y").to_string();
    submit(
        block,
        &format!("/blocks/{athoor}?do=add-cluster"),
        &[("name", "Lakeside"), ("code", "")],
    )
    .await;
    assert!(
        page(block, &format!("/blocks/{athoor}"))
            .await
            .contains("Lakeside")
    );
    let tick = &format!("clusters[{sempatti}]");
    let typed = [
        (tick.as_str(), sempatti.as_str()),
        ("code", ""),
        ("name", "Hills"),
        ("date", date),
    ];
    submit(admin, &format!("/blocks/{athoor}?do=split"), &typed).await;
    let hills = text(&district.school(0).await["block_code"]);
    submit(
        admin,
        &format!("/blocks/{hills}?do=rename"),
        &[("name", "Uplands"), ("date", date)],
    )
    .await;
    assert_eq!(district.school(0).await["block"], "Uplands");
    submit(
        admin,
        &format!("/blocks/{hills}?do=merge"),
        &[("into", natham), ("date", date)],
    )
    .await;
    assert_eq!(district.school(0).await["block"], "Natham");
    let area = &format!("/schools/{}/area", schools[0]);
    submit(admin, area, &[("block_code", athoor), ("moved_on", "")]).await;
    assert_eq!(district.school(0).await["block"], "Athoor");

    let upload = admin
        .upload(
            "schools",
            named(&format!("UDISE Code,Block\n{},Natam", schools[2])),
        )
        .await;
    let fix = &format!("/uploads/{}/fix", text(&upload["id"]));
    assert!(page(admin, fix).await.contains("Are they the same?"));
    submit(admin, fix, &[("0-2", "same"), ("0-2.block", "Natam")]).await;
    assert_eq!(district.school(2).await["block"], "Natham");
}
