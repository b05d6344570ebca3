//! The full profile on two Postgres servers and two processes, each process with links of its own.

use panjika_infra::{Service, Services};

use crate::fixtures::engine_answers;
use crate::harness::{JVMS, Link, Process, Profile, Proxy, Site, free_port, start_services};

/// The first is with the national database, and the second on a server of its own.
pub(super) const STATES: [&str; 2] = ["UP", "KL"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    Postgres(usize),
    Redis,
    Kafka,
    Engine,
    Process(usize),
}

impl Part {
    pub(super) const ALL: [Self; 7] = [
        Self::Postgres(0),
        Self::Postgres(1),
        Self::Redis,
        Self::Kafka,
        Self::Engine,
        Self::Process(0),
        Self::Process(1),
    ];

    /// Whether a request to a process about a state needs this part.
    pub(super) fn serves(self, process: usize, state: usize) -> bool {
        self == Self::Process(process) || self == Self::Postgres(state)
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Harm {
    /// Redis saves nothing, so this also loses its data.
    Kill,
    Pause,
    CutOff,
}

impl Harm {
    pub(super) const ALL: [Self; 3] = [Self::Kill, Self::Pause, Self::CutOff];
}

struct Node {
    process: Option<Process>,
    address: String,
    /// Each with the part that it leads to, and the variable that points the process at it.
    links: Vec<(Part, &'static str, Proxy)>,
}

pub(super) struct Rig {
    nodes: [Node; 2],
    pub(super) site: Site,
    far: Services,
}

impl Rig {
    pub(super) async fn start() -> Self {
        let far = start_services("faults-far", &[Service::Postgres]);
        let far_url = far.postgres_url("postgres");
        let site = Site::with_kerala_at("faults", Profile::Full, &far_url);
        site.find_on("KL", &far);
        let targets = [
            (
                Part::Postgres(0),
                "PANJIKA_POSTGRES_MAIN_URL",
                site.services.postgres_url("postgres"),
            ),
            (Part::Postgres(1), "PANJIKA_POSTGRES_FAR_URL", far_url),
            (Part::Redis, "PANJIKA_REDIS_URL", site.services.redis_url()),
            (
                Part::Kafka,
                "PANJIKA_KAFKA_BROKERS",
                JVMS.kafka_brokers().unwrap(),
            ),
            (
                Part::Engine,
                "PANJIKA_SEARCH_URL",
                JVMS.search_url().unwrap(),
            ),
        ];
        let addresses = [
            site.url.replace("http://", ""),
            format!("127.0.0.1:{}", free_port()),
        ];
        let nodes = addresses.map(|address| Node {
            process: None,
            address,
            links: targets
                .iter()
                .map(|(part, variable, url)| (*part, *variable, Proxy::to(url)))
                .collect(),
        });
        let mut rig = Self { nodes, site, far };
        rig.spawn(0);
        rig.spawn(1);
        engine_answers(&rig.site).await;
        rig
    }

    pub(super) fn urls(&self) -> [String; 2] {
        self.nodes
            .each_ref()
            .map(|node| format!("http://{}", node.address))
    }

    fn spawn(&mut self, number: usize) {
        let node = &mut self.nodes[number];
        let variables = node
            .links
            .iter()
            .map(|(_, variable, proxy)| (*variable, proxy.url.as_str()));
        node.process = Some(
            self.site
                .spawn(&node.address, &[], &variables.collect::<Vec<_>>()),
        );
    }

    fn service(&self, part: Part) -> (&Services, Service) {
        match part {
            Part::Postgres(0) => (&self.site.services, Service::Postgres),
            Part::Postgres(_) => (&self.far, Service::Postgres),
            Part::Redis => (&self.site.services, Service::Redis),
            Part::Kafka => (&JVMS, Service::Kafka),
            Part::Engine => (&JVMS, Service::Search),
            Part::Process(_) => unreachable!("a process is no service"),
        }
    }

    fn set_links(&self, part: Part, link: Link) {
        for (number, node) in self.nodes.iter().enumerate() {
            let touched = node
                .links
                .iter()
                .filter(|(to, ..)| [*to, Part::Process(number)].contains(&part));
            touched.for_each(|(.., proxy)| proxy.set(link));
        }
    }

    pub(super) fn harm(&mut self, part: Part, harm: Harm) {
        match (part, harm) {
            (_, Harm::CutOff) => self.set_links(part, Link::Silent),
            (Part::Process(number), Harm::Kill) => self.nodes[number].process = None,
            (Part::Process(number), Harm::Pause) => {
                self.nodes[number].process.as_ref().unwrap().signal("STOP")
            }
            (_, Harm::Kill) => {
                let (services, service) = self.service(part);
                services.kill(service).unwrap()
            }
            (_, Harm::Pause) => {
                let (services, service) = self.service(part);
                services.pause(service).unwrap()
            }
        }
    }

    pub(super) fn heal(&mut self, part: Part, harm: Harm) {
        match (part, harm) {
            (_, Harm::CutOff) => self.set_links(part, Link::Open),
            (Part::Process(number), Harm::Kill) => self.spawn(number),
            (Part::Process(number), Harm::Pause) => {
                self.nodes[number].process.as_ref().unwrap().signal("CONT")
            }
            (_, Harm::Kill) => {
                let (services, service) = self.service(part);
                services.restart(service).unwrap()
            }
            (_, Harm::Pause) => {
                let (services, service) = self.service(part);
                services.resume(service).unwrap()
            }
        }
    }
}
