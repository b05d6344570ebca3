//! Small clients, so that the tests need no driver crates.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use panjika_infra::Services;

/// Standard output if the program succeeds, standard error if it fails.
fn run(command: &mut Command, input: &str) -> Result<String, String> {
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()));
    // A program that fails early closes its input; its exit status tells.
    let _ = child.stdin.take().unwrap().write_all(input.as_bytes());
    let output = child.wait_with_output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim().to_owned();
    if output.status.success() {
        Ok(text(&output.stdout))
    } else {
        Err(text(&output.stderr))
    }
}

pub(crate) fn psql(url: &str, statement: &str) -> Result<String, String> {
    let mut command = Command::new("psql");
    run(command.args(["-XAtqw", "-d", url, "-c", statement]), "")
}

pub(crate) fn sql(services: &Services, statement: &str) -> String {
    psql(&services.postgres_url("postgres"), statement).unwrap()
}

/// The password and the address in a URL.
pub(crate) fn split_url(url: &str) -> (&str, &str) {
    let (login, place) = url.split_once('@').unwrap();
    let password = login.rsplit_once(':').unwrap().1;
    (password, place.split('/').next().unwrap())
}

/// Sends a request after which the server closes the connection, and returns the whole reply.
pub(crate) fn exchange(address: &str, request: &str) -> String {
    let mut stream = TcpStream::connect(address).unwrap();
    stream.write_all(request.as_bytes()).unwrap();
    let mut reply = String::new();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

pub(crate) fn redis(services: &Services, command: &str) -> String {
    let url = services.redis_url();
    let (password, address) = split_url(&url);
    exchange(
        address,
        &format!("AUTH {password}\r\n{command}\r\nQUIT\r\n"),
    )
}

pub(crate) fn search(services: &Services, method_and_path: &str, body: &str) -> String {
    let url = services.search_url().unwrap();
    let request = format!(
        "{method_and_path} HTTP/1.0\r\n\
         Content-Type: application/json\r\n\
         Content-Length: {}\r\n\r\n{body}",
        body.len()
    );
    exchange(url.strip_prefix("http://").unwrap(), &request)
}

/// Runs one of Kafka's own tools on the topic `changes`.
pub(crate) fn kafka_tool(services: &Services, class: &str, options: &str, input: &str) -> String {
    let mut command = Command::new("java");
    command
        .args(["-XX:TieredStopAtLevel=1", "-cp"])
        .arg(Services::kafka_classpath().unwrap())
        .arg(format!("org.apache.kafka.tools.{class}"))
        .args(["--bootstrap-server", &services.kafka_brokers().unwrap()])
        .args(["--topic", "changes"])
        .args(options.split_whitespace());
    run(&mut command, input).unwrap_or_else(|error| panic!("{class}: {error}"))
}
