//! One migrated Postgres cluster, made once and copied: creating 37 databases takes ten times as long.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use super::{Profile, Site};

/// The folder of a site that has been shut down.
static TEMPLATE: LazyLock<PathBuf> = LazyLock::new(|| {
    let site = Site::create("template", Profile::Small, |_| String::new());
    site.folder.clone()
});

/// A site's copy, with the keys that belong to it. It is half a gigabyte, so it stays only if its test fails.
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
