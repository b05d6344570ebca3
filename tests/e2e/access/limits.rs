use std::sync::LazyLock;

use panjika_infra::Service;
use panjika_model::Role;
use redis::Commands;
use reqwest::Method;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Mutex, MutexGuard};

use crate::fixtures::SMALL;
use crate::harness::{Client, Profile, Reply, Site, eventually, panjika};

/// A site for one test at a time, which may kill its Redis and its process.
pub(super) async fn site() -> MutexGuard<'static, Site> {
    static SITE: LazyLock<Mutex<Site>> = LazyLock::new(|| {
        let site = Site::prepare("access", Profile::Small, |_| String::new());
        site.restart(&["api"]);
        site.into()
    });
    SITE.lock().await
}

/// How many of `count` requests, sent by each client in turn, are served.
async fn served(clients: &[Client], count: usize) -> usize {
    let mut served = 0;
    for client in clients.iter().cycle().take(count) {
        let reply = client.get("auth/me").await;
        if reply.status == 429 {
            let wait: u64 = reply.headers["retry-after"]
                .to_str()
                .unwrap()
                .parse()
                .unwrap();
            assert!((1..=61).contains(&wait));
        } else {
            served += 1;
        }
    }
    served
}

#[tokio::test]
async fn a_limit_is_shared_by_all_processes_and_holds_locally_without_redis() {
    let site = site().await;
    let limit = [
        ("PANJIKA_RATE_LIMIT_PER_MINUTE", "5"),
        ("PANJIKA_TRUSTED_PROXIES", "127.0.0.1"),
    ];
    let ((_one, one), (_two, two)) = (
        site.add_process_with(&["api"], &limit),
        site.add_process_with(&["api"], &limit[..1]),
    );
    let at_both = |scope: &str| {
        [
            site.client(scope).at(&one),
            site.client_as(Role::Viewer, scope).at(&two),
        ]
    };
    assert_eq!(served(&at_both("school:09250000001"), 9).await, 5);
    assert_eq!(served(&at_both("school:09250000002"), 9).await, 5);
    assert_eq!(served(&at_both("district:0925"), 60).await, 50);

    let stranger = async |url: &str, address: String| {
        Reply::to(
            Client::new(url, "")
                .request(Method::GET, "auth/me")
                .header("x-forwarded-for", address),
        )
        .await
        .status
    };
    let (mut trusted, mut untrusted) = (Vec::new(), Vec::new());
    for number in 0..7 {
        trusted.push(stranger(&one, format!("192.0.2.{number}")).await);
        untrusted.push(stranger(&two, format!("192.0.2.{number}")).await);
    }
    assert_eq!((trusted, untrusted[6]), (vec![401; 7], 429));

    site.services.kill(Service::Redis).unwrap();
    assert_eq!(served(&at_both("school:09250000003")[..1], 9).await, 5);
    site.services.restart(Service::Redis).unwrap();
    let (_off, off) = site.add_process_with(&["api"], &[("PANJIKA_RATE_LIMIT_PER_MINUTE", "0")]);
    assert_eq!(
        served(&[site.client("school:09250000004").at(&off)], 120).await,
        120
    );
}

#[tokio::test]
async fn requests_far_from_the_limit_are_reported_later_and_all_count() {
    let site = site().await;
    let limit = [("PANJIKA_RATE_LIMIT_PER_MINUTE", "200")];
    let processes = [(); 2].map(|()| site.add_process_with(&["api"], &limit));
    let at_both = |scope: &str| {
        processes
            .each_ref()
            .map(|(_, url)| site.client(scope).at(url))
    };
    let mut redis = redis::Client::open(site.services.redis_url()).unwrap();
    let mut reported = async |scope: &str, wanted: u32| {
        let key = format!("panjika:rate:{scope}");
        eventually(async || match redis.get::<_, Option<u32>>(&key).unwrap() {
            Some(count) if count == wanted => Ok(()),
            other => Err(format!("{key} is at {other:?}")),
        })
        .await;
        redis.ttl::<_, i64>(&key).unwrap()
    };

    // Each is its process's first, so neither has asked Redis.
    let quiet = "school:09250000005";
    assert_eq!(served(&at_both(quiet), 2).await, 2);
    assert!((1..=60).contains(&reported(quiet, 2).await));

    // Each process may leave a fiftieth unreported.
    let flooding = "school:09250000006";
    let through = served(&at_both(flooding), 230).await;
    assert!((200..=208).contains(&through), "{through}");
    reported(flooding, 230).await;
    processes
        .into_iter()
        .for_each(|(process, _)| assert!(process.stop("TERM").success()));
    let refusals = "SELECT FROM audit WHERE scope = $1 AND action = 'refused'";
    let refusals = site
        .database("UP")
        .await
        .query(refusals, &[&flooding])
        .await;
    assert_eq!(refusals.unwrap().len(), 2, "one entry from each process");
}

/// Sends the pieces half a second apart, and returns what the server says before it hangs up.
async fn trickle(url: &str, pieces: &[&str]) -> String {
    let (mut from, mut to) = TcpStream::connect(url.trim_start_matches("http://"))
        .await
        .unwrap()
        .into_split();
    let send = async {
        for piece in pieces {
            let _ = to.write_all(piece.as_bytes()).await;
            tokio::time::sleep(std::time::Duration::from_millis(500)).await;
        }
        std::future::pending::<()>().await
    };
    let mut reply = Vec::new();
    tokio::select! {
        _ = from.read_to_end(&mut reply) => {}
        _ = tokio::time::timeout(std::time::Duration::from_secs(60), send) => panic!("the server never hung up"),
    }
    String::from_utf8_lossy(&reply).into()
}

#[tokio::test]
async fn large_deep_and_stalled_requests_are_cut_off_and_a_slow_one_finishes() {
    let (_process, url) =
        SMALL.add_process_with(&["api"], &[("PANJIKA_CLIENT_TIMEOUT_SECONDS", "4")]);
    let client = SMALL.client("national").at(&url);
    let deep = format!(r#"{{"full_name": {}}}"#, "[".repeat(30_000));
    assert_eq!(
        Reply::to(client.request(Method::POST, "students").body(deep))
            .await
            .expect(400)["code"],
        "bad_json"
    );
    client
        .post("students", json!({"full_name": "a".repeat(70_000)}))
        .await
        .expect(413);

    let head = "POST /api/v2/auth/password-reset HTTP/1.1\r\nConnection: close\r\nContent-Length: 6026\r\n\r\n";
    let (padding, long) = (
        " ".repeat(500),
        format!("GET /health HTTP/1.1\r\nX-Long: {}", "a".repeat(64 * 1024)),
    );
    let slow = [
        &[head][..],
        &[padding.as_str(); 12],
        &[r#"{"email": "a@example.org"}"#],
    ]
    .concat();
    let (dripping, long) = ([&[head][..], &[" "; 200]].concat(), [&long[..64 * 1024]]);
    let (stalled_body, stalled_head) = ([head, "{"], ["GET /health HTTP/1.1\r\n"]);
    let replies = [&slow[..], &dripping, &stalled_body, &stalled_head, &long]
        .map(|pieces| trickle(&url, pieces));
    let replies = futures_util::future::join_all(replies).await;
    let statuses: Vec<&str> = replies
        .iter()
        .map(|reply| reply.split(' ').nth(1).unwrap_or("none"))
        .collect();
    assert_eq!(statuses, ["202", "400", "400", "none", "431"]);
}

#[tokio::test]
async fn only_configured_origins_get_cors_and_every_reply_has_security_headers() {
    let (_process, url) =
        SMALL.add_process_with(&["api"], &[("PANJIKA_CORS_ORIGINS", "https://mis.example")]);
    for (url, origin, allowed) in [
        (&url, "https://mis.example", true),
        (&url, "https://other.example", false),
        (&SMALL.url, "https://mis.example", false),
    ] {
        let request = Client::new(url, "").request(Method::OPTIONS, "students");
        let reply = Reply::to(
            request
                .header("origin", origin)
                .header("access-control-request-method", "GET"),
        )
        .await;
        assert_eq!(
            reply.headers.contains_key("access-control-allow-origin"),
            allowed,
            "{origin}"
        );
        for header in [
            "content-security-policy",
            "x-content-type-options",
            "x-frame-options",
            "referrer-policy",
        ] {
            assert!(reply.headers.contains_key(header), "{header}");
        }
    }
}

#[test]
fn serve_refuses_the_keys_of_dev() {
    let keys = SMALL.folder.join("dev-keys.json");
    panjika_access::KeyFile::generate(true)
        .unwrap()
        .save_new(&keys)
        .unwrap();
    let mut serve = panjika();
    serve
        .args(["serve", "--config"])
        .arg(SMALL.folder.join("panjika.toml"));
    let output = serve
        .env("PANJIKA_KEY_FILE", keys)
        .env("PANJIKA_LISTEN", "127.0.0.1:0")
        .output()
        .unwrap();
    assert!(
        output.status.code() == Some(2)
            && String::from_utf8_lossy(&output.stderr).contains("not for real records"),
        "{output:?}"
    );
}
