//! The real services, driven through their own clients. Processes are observed through /proc.
#![cfg(target_os = "linux")]

mod clients;
mod jvm;
mod lifecycle;
mod processes;
mod recovery;

use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::sync::atomic::AtomicBool;

use panjika_infra::{Error, Service, Services};
use tempfile::TempDir;

const SMALL: [Service; 2] = [Service::Postgres, Service::Redis];

fn private_folder() -> TempDir {
    tempfile::Builder::new()
        .prefix("panjika-")
        .permissions(Permissions::from_mode(0o700))
        .tempdir()
        .unwrap()
}

fn try_start(dir: &Path, wanted: &[Service]) -> Result<Services, Error> {
    Services::start(dir, wanted, &AtomicBool::new(false))
}

fn start(dir: &Path, wanted: &[Service]) -> Services {
    try_start(dir, wanted).unwrap_or_else(|error| panic!("{error}"))
}
