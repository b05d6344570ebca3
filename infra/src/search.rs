//! One Elasticsearch node, from the distribution without optional modules that Elastic publishes
//! as a Maven artifact.

use std::env;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::Command;

use panjika_servers::{Account, Cancelled, Error, Folder, ServerKind, ports};

use crate::Setup;
use crate::java::{Java, SHORT_LIVED};
use crate::maven::Package;

/// The 8 series is the last that runs on Java 17.
const PACKAGE: Package = Package {
    name: "elasticsearch",
    version: "8.19.4",
    pom: include_str!("../services/elasticsearch.pom.xml"),
};
const SETTINGS: &str = include_str!("../services/elasticsearch.yml");
const LOGGING: &str = include_str!("../services/elasticsearch.log4j2.properties");
const HEAP_VARIABLE: &str = "PANJIKA_DEV_SEARCH_HEAP";

const ROLES: &str = include_str!("../services/elasticsearch.roles.yml");
/// The users of [`Setup::Secured`], each with the role of its name.
const USERS: [&str; 3] = ["panjika", "reader", "stranger"];
/// Their password, by bcrypt.
const PASSWORD_HASH: &str = "$2a$04$abcdefghijklmnopqrstuuXcjcm5avyCiJoD2uS24xa2lb6fjMB3G";

/// Yellow means that every primary shard has recovered; one node never has replicas.
/// It names the user `panjika`, which an engine without security ignores.
const HEALTH_REQUEST: &[u8] =
    b"GET /_cluster/health?wait_for_status=yellow&timeout=500ms HTTP/1.0\r\n\
      Authorization: Basic cGFuamlrYTpvcGVuLXNlc2FtZQ==\r\n\r\n";

pub(crate) struct Search {
    folder: Folder,
    is_secured: bool,
    heap: String,
    java: Java,
    account: Account,
    home: PathBuf,
}

impl Search {
    pub(crate) const NAME: &str = "Elasticsearch";

    pub(crate) fn prepare(
        folder: &Folder,
        setup: Setup,
        cancelled: Cancelled,
    ) -> Result<Search, Error> {
        let unpacked = format!("{}-{}", PACKAGE.name, PACKAGE.version);
        Ok(Search {
            folder: folder.clone(),
            is_secured: matches!(setup, Setup::Secured { .. }),
            heap: heap()?,
            java: Java::find()?,
            account: Account::unprivileged(Self::NAME, folder)?,
            home: PACKAGE.fetch(cancelled)?.join(unpacked),
        })
    }
}

impl ServerKind for Search {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn port_count(&self) -> usize {
        2
    }

    fn command(&self, ports: &[u16]) -> Result<Command, Error> {
        let config = self.folder.subfolder("config")?;
        let data = self.folder.subfolder("data")?;
        let tmp = self.folder.empty_subfolder("tmp")?;
        // As a list, the data path is not split at its commas.
        let settings = format!(
            "{SETTINGS}\n\
             xpack.security.enabled: {}\n\
             http.port: {}\n\
             transport.port: {}\n\
             path.data: [{}]\n\
             path.logs: {}\n",
            self.is_secured,
            ports[0],
            ports[1],
            yaml_string(data.path()),
            yaml_string(tmp.path()),
        );
        let jvm_options = format!(
            "-Xms{heap}\n\
             -Xmx{heap}\n\
             -XX:+UseG1GC\n\
             -XX:-UsePerfData\n\
             -XX:+ExitOnOutOfMemoryError\n\
             -Djava.io.tmpdir=${{ES_TMPDIR}}\n\
             {in_tests}\n",
            heap = self.heap,
            in_tests = SHORT_LIVED.join("\n"),
        );
        config.write("elasticsearch.yml", &settings)?;
        config.write("jvm.options", &jvm_options)?;
        config.write("log4j2.properties", LOGGING)?;
        if self.is_secured {
            let passwords = USERS.map(|user| format!("{user}:{PASSWORD_HASH}\n"));
            let roles = USERS.map(|user| format!("{user}:{user}\n"));
            config.write("users", &passwords.concat())?;
            config.write("users_roles", &roles.concat())?;
            config.write("roles.yml", ROLES)?;
        }
        for folder in [&config, &data, &tmp] {
            self.account.take_ownership(folder.path())?;
        }

        // The launcher that bin/elasticsearch runs. It starts the server as its child, which ends
        // when the launcher does.
        let home = self.home.display();
        let mut command = self.java.command(self.account);
        command
            .args(["-Xmx64m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"])
            .args(["-Dcli.name=server", "-Dcli.libs=lib/tools/server-cli"])
            .arg("-Des.distribution.type=zip")
            .arg(format!("-Des.path.home={home}"))
            .arg(format!("-Des.path.conf={}", config.path().display()))
            .arg("-cp")
            .arg(format!("{home}/lib/*:{home}/lib/cli-launcher/*"))
            .arg("org.elasticsearch.launcher.CliToolLauncher")
            .env("ES_TMPDIR", tmp.path())
            .current_dir(&self.home);
        Ok(command)
    }

    fn ready_line(&self) -> &'static str {
        "[o.e.n.Node] started"
    }

    fn is_ready(&self, port: u16) -> io::Result<bool> {
        let mut status = [0; 12];
        ports::send(port, HEALTH_REQUEST)?.read_exact(&mut status)?;
        Ok(status.ends_with(b" 200"))
    }

    fn url(&self, port: u16) -> String {
        format!("http://127.0.0.1:{port}")
    }
}

fn heap() -> Result<String, Error> {
    let value = env::var_os(HEAP_VARIABLE).unwrap_or_else(|| "512m".into());
    let value = value.to_string_lossy().into_owned();
    match value.strip_suffix(['m', 'M', 'g', 'G']) {
        Some(number) if number.parse::<u32>().is_ok() => Ok(value),
        _ => Err(Error::Heap {
            variable: HEAP_VARIABLE,
            value,
        }),
    }
}

fn yaml_string(path: &Path) -> String {
    format!("'{}'", path.to_string_lossy().replace('\'', "''"))
}
