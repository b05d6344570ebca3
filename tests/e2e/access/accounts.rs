use std::process::Command;

use panjika_infra::Service;
use reqwest::Method;
use serde_json::json;

use super::{PASSWORD, choose_password, code, holder, login, open_account, sign_in, token_in};
use crate::fixtures::{SMALL, each, text};
use crate::harness::{Client, Process, Reply, eventually, free_port, http};

const OTHER: &str = "saffron bicycle quarry nine";

#[tokio::test]
async fn an_administrator_grants_and_sees_only_what_they_hold() {
    let site = &*SMALL;
    let ([school], [far]) = (
        site.fresh_schools("OD").await,
        site.fresh_schools("OD").await,
    );
    let (district, school) = (
        format!("district:{}", school.default_district()),
        format!("school:{school}"),
    );
    let admin = site.client(&district);
    let create = async |email: &str, scope: &str| {
        admin.post("accounts", json!({"email": email, "name": "Test Holder", "role": "administrator", "scope": scope})).await
    };
    for beyond in [
        "national",
        "state:OD",
        &format!("school:{far}"),
        &format!("district:{}", far.default_district()),
    ] {
        create("beyond@example.org", beyond).await.expect(403);
    }
    create("peer@example.org", &district).await.expect(201);
    create(" Head@Example.org", &school).await.expect(201);
    create("head@example.org", &school).await.expect(409);
    create("not an address", &school).await.expect(422);
    assert_eq!(
        each(&admin.items("accounts?limit=1").await, "email"),
        ["peer@example.org", "head@example.org"]
    );
    assert_eq!(
        each(&site.client(&school).items("accounts?").await, "email"),
        ["head@example.org"]
    );
}

#[tokio::test]
async fn links_come_by_mail_and_work_once_and_for_a_while() {
    let (site, port) = (&*SMALL, free_port());
    let inbox = site.folder.join("inbox");
    let mut smtp = Command::new("/usr/bin/python3");
    let _smtp = Process::start(
        smtp.args([
            "-u",
            "-m",
            "aiosmtpd",
            "-n",
            "-l",
            &format!("127.0.0.1:{port}"),
        ]),
        &inbox,
    );
    eventually(async || {
        std::net::TcpStream::connect(("127.0.0.1", port)).map_err(|error| error.to_string())
    })
    .await;
    let relay = format!("smtp://127.0.0.1:{port}");
    let mail = [
        ("PANJIKA_MAIL_URL", relay.as_str()),
        ("PANJIKA_MAIL_FROM", "register@example.org"),
        ("PANJIKA_PUBLIC_URL", "https://register.example"),
    ];
    let (_process, url) = site.add_process_with(&["api"], &mail);
    let read = || {
        std::fs::read_to_string(&inbox)
            .unwrap()
            .replace("=\n", "")
            .replace("=3D", "=")
    };
    let link = async |number: usize| {
        let link = || {
            read()
                .lines()
                .filter(|line| line.starts_with("https://register.example/reset?"))
                .nth(number)
                .map(str::to_owned)
        };
        eventually(async || link().ok_or_else(read)).await
    };

    let first = [
        "accounts",
        "create",
        "--email",
        "first@example.org",
        "--name",
        "First Holder",
        "--role",
        "viewer",
    ];
    let printed = site.command().args(first).envs(mail).output().unwrap();
    assert!(
        String::from_utf8_lossy(&printed.stdout).contains("was mailed"),
        "{printed:?}"
    );
    login(&url, "first@example.org", json!({}))
        .await
        .expect(401);
    assert_eq!(
        choose_password(&url, &link(0).await, "password1234")
            .await
            .expect(422)["fields"][0]["code"],
        "weak_password"
    );
    choose_password(&url, &link(0).await, PASSWORD)
        .await
        .expect(204);
    choose_password(&url, &link(0).await, OTHER)
        .await
        .expect(422);
    let signed_in = sign_in(site, "first@example.org").await;

    let forgot = async |email: &str| {
        Client::new(&url, "")
            .post("auth/password-reset", json!({"email": email}))
            .await
            .expect(202)
    };
    assert_eq!(
        forgot("nobody@example.org").await,
        forgot("first@example.org").await
    );
    let late = link(1).await;
    let age = "UPDATE accounts SET link_expires_at = link_expires_at - interval '1 h', link_asked_at = link_asked_at - interval '1 h'
               WHERE email = 'first@example.org'";
    site.database("national")
        .await
        .batch_execute(age)
        .await
        .unwrap();
    choose_password(&url, &late, OTHER).await.expect(422);
    forgot("first@example.org").await;
    assert_ne!(token_in(&link(2).await), token_in(&late));
    choose_password(&url, &link(2).await, OTHER)
        .await
        .expect(204);
    assert_eq!(
        signed_in.get("auth/me").await.expect(401)["code"],
        "token_revoked"
    );
    login(&url, "first@example.org", json!({"password": OTHER}))
        .await
        .expect(200);
    eventually(async || {
        if read().contains("password was changed") {
            Ok(())
        } else {
            Err(read())
        }
    })
    .await;
    assert!(read().contains("To: first@example.org") && !read().contains("nobody@"));
}

#[tokio::test]
async fn failures_slow_down_alike_whether_or_not_the_account_exists() {
    let site = &*SMALL;
    open_account(site, "slowed@example.org", "viewer", "national").await;
    let mut told = Vec::new();
    for email in ["slowed@example.org", "absent@example.org"] {
        let guesses = (0..8).map(|_| login(&site.url, email, json!({"password": OTHER})));
        let mut replies: Vec<_> = futures_util::future::join_all(guesses)
            .await
            .into_iter()
            .map(|reply| {
                let (status, waits) = (reply.status, reply.headers.contains_key("retry-after"));
                (status, waits, text(&reply.expect(status)["code"]))
            })
            .collect();
        replies.sort();
        told.push(replies);
    }
    let expected = [
        vec![(401, false, "bad_credentials".to_owned()); 5],
        vec![(429, true, "too_many_attempts".to_owned()); 3],
    ];
    assert_eq!(told, [expected.concat(), expected.concat()]);
    eventually(async || {
        let status = login(&site.url, "slowed@example.org", json!({}))
            .await
            .status;
        if status == 200 {
            Ok(())
        } else {
            Err(status.to_string())
        }
    })
    .await;
}

#[tokio::test]
async fn a_high_administrator_needs_a_second_factor_whose_codes_work_once() {
    let (site, email) = (&*SMALL, "factor@example.org");
    let id = open_account(site, email, "administrator", "state:OD").await;
    let bare = sign_in(site, email).await;
    assert_eq!(
        bare.get("accounts").await.expect(403)["code"],
        "second_factor_required"
    );
    bare.post("auth/totp", json!({"password": OTHER}))
        .await
        .expect(422);
    let app = text(
        &bare
            .post("auth/totp", json!({"password": PASSWORD}))
            .await
            .expect(200)["url"],
    );
    bare.post("auth/totp/confirm", json!({"code": code(&app, 5)}))
        .await
        .expect(422);
    let first = code(&app, 0);
    let enrolled = bare
        .post("auth/totp/confirm", json!({"code": first}))
        .await
        .expect(200);
    let full = Client::new(&site.url, &text(&enrolled["access_token"]));
    full.read("accounts").await;
    bare.get("auth/me").await.expect(401);
    full.post(
        &format!("accounts/{id}/reset"),
        json!({"second_factor": true}),
    )
    .await
    .expect(409);

    assert_eq!(
        login(&site.url, email, json!({})).await.expect(401)["code"],
        "code_required"
    );
    login(&site.url, email, json!({"code": first}))
        .await
        .expect(401);
    for code in [
        code(&app, 1),
        text(&enrolled["recovery_codes"][3]).to_lowercase(),
    ] {
        login(&site.url, email, json!({"code": code, "password": OTHER}))
            .await
            .expect(401);
        holder(
            &site.url,
            login(&site.url, email, json!({"code": code})).await,
        )
        .read("accounts")
        .await;
        assert_eq!(
            login(&site.url, email, json!({"code": code}))
                .await
                .expect(401)["code"],
            "bad_code"
        );
    }

    let link = site.run_ok(&["accounts", "reset", "--email", email, "--second-factor"]);
    full.get("accounts").await.expect(401);
    choose_password(&site.url, &link, PASSWORD)
        .await
        .expect(204);
    login(&site.url, email, json!({})).await.expect(200);
    assert_eq!(
        sign_in(site, email).await.read("auth/me").await["second_factor_required"],
        true
    );
}

#[tokio::test]
async fn an_ended_token_is_refused_at_once_on_every_process_and_after_redis_is_wiped() {
    let (site, email) = (&super::limits::site().await, "ended@example.org");
    let id = open_account(site, email, "data_entry", "state:OD").await;
    let (_other, url) = site.add_process_with(&["api"], &[]);
    let works = async |client: &Client| client.at(&url).get("auth/me").await.status == 200;
    let [one, two, three] = [
        sign_in(site, email).await,
        sign_in(site, email).await,
        sign_in(site, email).await,
    ];
    assert!(works(&one).await);
    one.post("auth/logout", json!({})).await.expect(204);
    assert!(!works(&one).await && works(&two).await);
    let four = holder(
        &site.url,
        two.post(
            "auth/password",
            json!({"password": PASSWORD, "new_password": OTHER}),
        )
        .await,
    );
    assert!(!works(&three).await && !works(&two).await && works(&four).await);
    site.client("national")
        .post(&format!("accounts/{id}/deactivate"), json!({}))
        .await
        .expect(200);
    assert!(!works(&four).await);
    login(&url, email, json!({"password": OTHER}))
        .await
        .expect(401);
    site.client("national")
        .post(&format!("accounts/{id}/activate"), json!({}))
        .await
        .expect(200);

    site.services.kill(Service::Redis).unwrap();
    site.services.restart(Service::Redis).unwrap();
    site.restart(&["api"]);
    for ended in [one, two, three, four] {
        assert!(!works(&ended).await && ended.get("auth/me").await.status == 401);
    }
    assert!(
        works(&holder(
            &url,
            login(&url, email, json!({"password": OTHER})).await
        ))
        .await
    );
}

#[tokio::test]
async fn a_program_gets_a_token_for_its_scope_or_one_inside_it() {
    let site = &*SMALL;
    let admin = site.client("state:OD");
    let program =
        |role: &str| json!({"email": null, "name": "State MIS", "role": role, "scope": "state:OD"});
    admin
        .post("accounts", program("administrator"))
        .await
        .expect(422);
    let client = admin
        .post("accounts", program("data_entry"))
        .await
        .expect(201);
    let (id, secret) = (text(&client["id"]), text(&client["client_secret"]));
    let ask = async |secret: &str, scope: &str| {
        let request = http().request(Method::POST, format!("{}/api/v2/oauth/token", site.url));
        Reply::to(
            request
                .basic_auth(&id, Some(secret))
                .form(&[("grant_type", "client_credentials"), ("scope", scope)]),
        )
        .await
    };
    assert_eq!(
        ask("wrong", "").await.expect(401)["error"],
        "invalid_client"
    );
    assert_eq!(
        ask(&secret, "national").await.expect(400)["error"],
        "invalid_scope"
    );
    holder(&site.url, ask(&secret, "").await)
        .read("analytics/state/OD/enrollment")
        .await;
    let narrow = holder(&site.url, ask(&secret, "district:2101").await);
    narrow.read("analytics/district/2101/enrollment").await;
    narrow
        .get("analytics/state/OD/enrollment")
        .await
        .expect(404);

    let reset = admin
        .post(&format!("accounts/{id}/reset"), json!({}))
        .await
        .expect(200);
    narrow.get("auth/me").await.expect(401);
    ask(&secret, "").await.expect(401);
    ask(&text(&reset["client_secret"]), "").await.expect(200);
    assert_eq!(
        admin
            .read(&format!("accounts/{id}"))
            .await
            .get("client_secret"),
        None
    );
}

#[tokio::test]
async fn a_new_password_buys_no_guesses_at_the_code_and_drops_an_unconfirmed_secret() {
    let (site, email) = (&super::limits::site().await, "guessed@example.org");
    let id = open_account(site, email, "viewer", "national").await;
    let reset = async || {
        let account = site
            .client("national")
            .post(&format!("accounts/{id}/reset"), json!({}))
            .await
            .expect(200);
        choose_password(&site.url, &text(&account["link"]), PASSWORD)
            .await
            .expect(204);
    };
    let enrol = async || {
        text(
            &sign_in(site, email)
                .await
                .post("auth/totp", json!({"password": PASSWORD}))
                .await
                .expect(200)["url"],
        )
    };
    let abandoned = enrol().await;
    reset().await;
    let app = enrol().await;
    assert_ne!(app, abandoned);
    sign_in(site, email)
        .await
        .post("auth/totp/confirm", json!({"code": code(&app, 0)}))
        .await
        .expect(200);

    login(&site.url, email, json!({"code": "wrong"}))
        .await
        .expect(401);
    let much_later =
        "UPDATE sign_in_attempts SET attempts = 50, not_before = now() + interval '15 minutes'";
    site.database("national")
        .await
        .batch_execute(much_later)
        .await
        .unwrap();
    reset().await;
    assert_eq!(
        login(&site.url, email, json!({})).await.expect(401)["code"],
        "code_required"
    );
    login(&site.url, email, json!({"code": code(&app, 1)}))
        .await
        .expect(429);
    site.database("national")
        .await
        .batch_execute("TRUNCATE sign_in_attempts")
        .await
        .unwrap();
}
