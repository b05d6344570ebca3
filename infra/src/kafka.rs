//! One Kafka node in KRaft mode.

use std::io::{self, Read};
use std::process::Command;

use panjika_servers::{Account, Cancelled, Error, Folder, Process, ServerKind, ports};

use crate::Setup;
use crate::java::Java;
use crate::maven::Package;

const PACKAGE: Package = Package {
    name: "kafka",
    version: "4.1.2",
    pom: include_str!("../services/kafka.pom.xml"),
};
const SETTINGS: &str = include_str!("../services/kafka.properties");
const DEVELOPMENT: &str = include_str!("../services/kafka.development.properties");
const SECURED: &str = include_str!("../services/kafka.secured.properties");
const SETTINGS_FILE: &str = "server.properties";

const JVM_OPTIONS: [&str; 10] = [
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:+ExitOnOutOfMemoryError",
    "-Djava.io.tmpdir=tmp",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd HH:mm:ss.SSS",
];

const METADATA_REQUEST: [u8; 19] = [
    0, 0, 0, 15, // length
    0, 3, 0, 4, // Metadata, version 4
    0, 0, 0, 1, // correlation id
    0, 0, // empty client id
    0, 0, 0, 0, // no topics
    0, // create none
];

pub(crate) struct Kafka {
    folder: Folder,
    setup: Setup,
    java: Java,
    account: Account,
    classpath: String,
}

pub(crate) fn classpath(cancelled: Cancelled) -> Result<String, Error> {
    Ok(format!("{}/*", PACKAGE.fetch(cancelled)?.display()))
}

impl Kafka {
    pub(crate) const NAME: &str = "Kafka";

    pub(crate) fn prepare(
        folder: &Folder,
        setup: Setup,
        cancelled: Cancelled,
    ) -> Result<Kafka, Error> {
        let kafka = Kafka {
            folder: folder.clone(),
            setup,
            java: Java::find()?,
            account: Account::unprivileged(Self::NAME, folder)?,
            classpath: classpath(cancelled)?,
        };
        kafka
            .account
            .take_ownership(folder.subfolder("data")?.path())?;
        // Formatting writes this file last.
        if !folder.join("data/meta.properties").exists() {
            kafka.format(cancelled)?;
        }
        Ok(kafka)
    }

    fn format(&self, cancelled: Cancelled) -> Result<(), Error> {
        // The tool wants valid addresses, but neither opens nor stores them.
        self.configure(9092, 9093)?;
        // Sixteen bytes in base 64, whose last digit holds only two bits.
        let cluster = self.folder.token("cluster-id", 21)? + "A";
        let mut command = self.program("kafka.tools.StorageTool");
        command.args([
            "format",
            "--config",
            SETTINGS_FILE,
            "--cluster-id",
            &cluster,
        ]);
        Process::run(command, &self.folder, "format Kafka's storage", cancelled)
    }

    fn configure(&self, broker: u16, controller: u16) -> Result<(), Error> {
        let mut listeners = format!("PLAINTEXT://127.0.0.1:{broker}");
        let more = match self.setup {
            Setup::Development => DEVELOPMENT,
            Setup::Stock => "",
            Setup::Secured { sasl_port } => {
                listeners += &format!(",SASL_PLAINTEXT://127.0.0.1:{sasl_port}");
                SECURED
            }
        };
        let settings = format!(
            "{SETTINGS}\n{more}\n\
             listeners={listeners},CONTROLLER://127.0.0.1:{controller}\n\
             advertised.listeners={listeners}\n\
             controller.quorum.voters=1@127.0.0.1:{controller}\n"
        );
        self.folder.write(SETTINGS_FILE, &settings)?;
        let tmp = self.folder.empty_subfolder("tmp")?;
        self.account.take_ownership(tmp.path())
    }

    /// Runs in the service's folder, so that the settings need no path that might need escaping.
    fn program(&self, class: &str) -> Command {
        let mut command = self.java.command(self.account);
        command
            .args(JVM_OPTIONS)
            .args(["-cp", &self.classpath, class])
            .current_dir(self.folder.path());
        command
    }
}

impl ServerKind for Kafka {
    fn name(&self) -> &'static str {
        Self::NAME
    }

    fn port_count(&self) -> usize {
        2
    }

    fn command(&self, ports: &[u16]) -> Result<Command, Error> {
        self.configure(ports[0], ports[1])?;
        let mut command = self.program("kafka.Kafka");
        command.arg(SETTINGS_FILE);
        Ok(command)
    }

    fn ready_line(&self) -> &'static str {
        "Kafka Server started"
    }

    /// The broker lists itself only once the controller lets it serve.
    fn is_ready(&self, port: u16) -> io::Result<bool> {
        let mut reply = [[0; 4]; 4];
        ports::send(port, &METADATA_REQUEST)?.read_exact(reply.as_flattened_mut())?;
        let [_length, _correlation, _throttle, brokers] = reply.map(i32::from_be_bytes);
        Ok(brokers == 1)
    }

    fn url(&self, port: u16) -> String {
        format!("127.0.0.1:{port}")
    }
}
