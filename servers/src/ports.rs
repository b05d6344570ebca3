//! Choosing loopback ports, and asking what listens on one.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::ops::Range;
use std::time::Duration;

use crate::Error;
use crate::folder::Folder;

/// Below the range that kernels give to outgoing connections, one of which could otherwise take a
/// service's port while it restarts.
const RANGE: Range<u16> = 15_000..32_000;
const TRIES: usize = 1_000;
const PORTS_FILE: &str = "ports";
const TIMEOUT: Duration = Duration::from_secs(2);

/// Ports that are free at this moment: those of the last start where possible.
pub(crate) fn choose(folder: &Folder, count: usize) -> Result<Vec<u16>, Error> {
    let record = folder.read(PORTS_FILE)?.unwrap_or_default();
    let previous = record.lines().filter_map(|port| port.parse().ok());
    let random = (0..TRIES).map(|_| rand::random_range(RANGE));
    let mut ports = Vec::new();
    let mut refusal = io::ErrorKind::AddrInUse.into();
    for port in previous.chain(random) {
        match TcpListener::bind((Ipv4Addr::LOCALHOST, port)) {
            Ok(_) if ports.contains(&port) => {}
            Ok(_) => ports.push(port),
            Err(e) => refusal = e,
        }
        if ports.len() == count {
            let lines: String = ports.iter().map(|port| format!("{port}\n")).collect();
            folder.write(PORTS_FILE, &lines)?;
            return Ok(ports);
        }
    }
    Err(Error::io("find a loopback port for", folder.path())(
        refusal,
    ))
}

/// Sends `request` and returns the connection to read the reply from.
pub fn send(port: u16, request: &[u8]) -> io::Result<TcpStream> {
    let mut stream = TcpStream::connect_timeout(&(Ipv4Addr::LOCALHOST, port).into(), TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(request)?;
    Ok(stream)
}
