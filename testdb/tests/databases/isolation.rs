use panjika_testdb::TestDatabases;

use crate::state;

#[tokio::test]
async fn each_test_has_its_own_databases_until_it_drops_them() {
    let first = TestDatabases::with_states(&["UP", "KL"]).await;
    let second = TestDatabases::with_states(&["KL"]).await;
    let insert = "INSERT INTO districts VALUES ('3201', 'Kasaragod', 1)";
    let written = first.connect(state("KL")).await;
    written.batch_execute(insert).await.unwrap();

    let contents = "SELECT state, (SELECT count(*) FROM districts) AS districts FROM shard";
    for (db, letters, districts) in [(&first, "KL", 1_i64), (&first, "UP", 0), (&second, "KL", 0)] {
        let shard = db.connect(state(letters)).await;
        let row = shard.query_one(contents, &[]).await.unwrap();
        assert_eq!(
            (row.get("state"), row.get("districts")),
            (letters, districts)
        );
    }
    let absent = second.shards().wait_for(state("UP").into()).await;
    assert!(absent.unwrap_err().is_outage());

    let prefix = first.shard_map().prefix.clone();
    let server = second.connect(state("KL")).await;
    let find = "SELECT FROM pg_database WHERE starts_with(datname, $1)";
    assert_eq!(server.query(find, &[&prefix]).await.unwrap().len(), 3);
    drop(first);
    for _ in 0..30_000 {
        if server.query(find, &[&prefix]).await.unwrap().is_empty() {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    panic!("the databases were not dropped");
}

#[tokio::test]
async fn redis_is_a_real_server() {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    let url = TestDatabases::with_states(&[]).await.redis_url();
    let (password, address) = url
        .strip_prefix("redis://:")
        .unwrap()
        .split_once('@')
        .unwrap();
    let mut socket = tokio::net::TcpStream::connect(address).await.unwrap();
    let request = format!("AUTH {password}\r\nPING\r\nQUIT\r\n");
    socket.write_all(request.as_bytes()).await.unwrap();
    let mut reply = String::new();
    socket.read_to_string(&mut reply).await.unwrap();
    assert_eq!(reply, "+OK\r\n+PONG\r\n+OK\r\n");
}
