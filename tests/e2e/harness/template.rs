//! One migrated Postgres cluster, made once and copied: creating 37 databases takes ten times as long.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Profile, REDUCE_IDLE_WORK, Site};

/// The folder of a site that has been shut down.
static TEMPLATE: LazyLock<PathBuf> = LazyLock::new(|| {
    let site = Site::unprepared("template", Profile::Small, |_| String::new());
    site.run_ok(&["migrate", "--create"]);
    if REDUCE_IDLE_WORK {
        reduce_idle_work(&site);
    }
    site.folder.clone()
});

/// A copy lives for a minute. In that time autovacuum would analyse the catalogues of all 37 databases,
/// and SCRAM would stretch a random password for each of hundreds of connections.
fn reduce_idle_work(site: &Site) {
    let folder = site.folder.join("postgres");
    let rules = folder.join("data/pg_hba.conf");
    let scram = std::fs::read_to_string(&rules).unwrap();
    std::fs::write(rules, scram.replace("scram-sha-256", "md5")).unwrap();
    let password = std::fs::read_to_string(folder.join("password")).unwrap();
    site.psql(&[
        "ALTER SYSTEM SET autovacuum = off",
        // So that the log of the migrations is not copied too.
        "ALTER SYSTEM SET wal_recycle = off",
        "SELECT pg_reload_conf()",
        "SET password_encryption = md5",
        &format!("ALTER ROLE CURRENT_USER PASSWORD '{password}'"),
    ]);
}

/// A site's copy, with the keys that belong to it. It is large, so it stays only if its test fails.
pub(super) struct Cluster(PathBuf);

impl Cluster {
    pub(super) fn copy_to(site: &Path) -> Self {
        let folder = site.join("postgres");
        let copied = Command::new("cp")
            .arg("-a")
            .args(["postgres", "keys.json"].map(|name| TEMPLATE.join(name)))
            .arg(site)
            .status();
        assert!(copied.unwrap().success());
        // Each copy must find a port of its own.
        std::fs::remove_file(folder.join("ports")).unwrap();
        Self(folder)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let _ = std::fs::remove_dir_all(self.0.join("data"));
        }
    }
}
