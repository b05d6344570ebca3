//! One Redis server. It saves nothing, since all that it holds is rebuilt from the shards.

use std::io::{self, Read};
use std::path::PathBuf;
use std::process::Command;

use crate::account::{Account, ParentDeathSignal};
use crate::folder::Folder;
use crate::server::ServerKind;
use crate::{Error, ports, programs};

pub struct Redis {
    folder: Folder,
    program: PathBuf,
    password: String,
}

impl Redis {
    pub const NAME: &str = "Redis";

    pub fn prepare(folder: &Folder) -> Result<Redis, Error> {
        let program = programs::on_path("redis-server").into_iter().next();
        Ok(Redis {
            folder: folder.clone(),
            program: program.ok_or_else(|| Error::Missing {
                what: "redis-server".into(),
                cure: "Install Redis, or put it on the PATH.".into(),
            })?,
            password: folder.token("password", 32)?,
        })
    }
}

impl ServerKind for Redis {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn command(&self, ports: &[u16]) -> Result<Command, Error> {
        let settings = format!(
            "bind 127.0.0.1\n\
             port {}\n\
             requirepass {}\n\
             maxmemory-policy noeviction\n\
             save \"\"\n\
             appendonly no\n",
            ports[0], self.password
        );
        self.folder.write("redis.conf", &settings)?;
        let mut command = Account::Own.command(&self.program, ParentDeathSignal::Kill);
        command
            .arg(self.folder.join("redis.conf"))
            .current_dir(self.folder.path())
            .env("LC_ALL", "C");
        Ok(command)
    }

    fn ready_line(&self) -> &'static str {
        "Ready to accept connections"
    }

    fn is_ready(&self, port: u16) -> io::Result<bool> {
        let request = format!("AUTH {}\r\nPING\r\n", self.password);
        let mut reply = [0; 12];
        ports::send(port, request.as_bytes())?.read_exact(&mut reply)?;
        Ok(&reply == b"+OK\r\n+PONG\r\n")
    }

    fn url(&self, port: u16) -> String {
        format!("redis://:{}@127.0.0.1:{port}", self.password)
    }
}
