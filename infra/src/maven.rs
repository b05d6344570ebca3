//! Fetching a Java server once, by pinned version, into the user's cache.
//!
//! Invariant: a folder named after a package is complete, because it appears by a rename.

use std::env;
use std::path::{Path, PathBuf};
use std::thread::sleep;

use panjika_servers::{
    Account, Cancelled, Error, Folder, POLL, ParentDeathSignal, Process, kill_leftovers, programs,
};

pub(crate) struct Package {
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    /// Its default goal fills `./fetched` with version `${pinned}`.
    pub(crate) pom: &'static str,
}

impl Package {
    /// The package's folder in the cache, fetched now if it is not there.
    pub(crate) fn fetch(&self, cancelled: Cancelled) -> Result<PathBuf, Error> {
        let cache = Folder::create(&cache_path()?)?;
        let name = format!("{}-{}", self.name, self.version);
        let target = cache.join(&name);
        // One lock for all packages: Maven's local repository is not safe under concurrent runs.
        while !target.is_dir() {
            match cache.try_lock("fetch.lock")? {
                Some(_lock) if !target.is_dir() => self.run_maven(&cache, &name, cancelled)?,
                _ if cancelled() => return Err(Error::Cancelled),
                _ => sleep(POLL),
            }
        }
        Ok(target)
    }

    fn run_maven(&self, cache: &Folder, name: &str, cancelled: Cancelled) -> Result<(), Error> {
        let mvn = programs::on_path("mvn").into_iter().next();
        let mvn = mvn.ok_or_else(|| Error::Missing {
            what: format!("Maven (mvn), which fetches {name},"),
            cure: "Install maven, or put it on the PATH.".into(),
        })?;
        eprintln!("Fetching {name} into {} (once)", cache.path().display());

        kill_leftovers(&cache.subfolder("work")?)?;
        let work = cache.empty_subfolder("work")?;
        work.write("pom.xml", self.pom)?;
        let mut command = Account::Own.command(mvn, ParentDeathSignal::Kill);
        command
            .args(["--batch-mode", "--strict-checksums", "--update-snapshots"])
            .arg(format!("-Dpinned={}", self.version))
            .current_dir(work.path());
        match Process::run(command, &work, &format!("fetch {name}"), cancelled) {
            Err(Error::Failed { log, tail, .. }) => {
                let output = std::fs::read_to_string(&log).unwrap_or_default();
                return Err(Error::Fetch {
                    package: name.into(),
                    cause: first_error(&output).unwrap_or(&tail).into(),
                    log,
                });
            }
            outcome => outcome?,
        }
        cache.rename("work/fetched", name)?;
        cache.remove("work")
    }
}

/// Maven gives the cause on one line, and follows it with advice that is the same for every failure.
fn first_error(output: &str) -> Option<&str> {
    let mut errors = output
        .lines()
        .filter_map(|line| line.split_once("[ERROR] "));
    let (_, error) = errors.next()?;
    // A heading such as "Some problems were encountered:" is not the cause.
    let cause = error.split(" -> [Help").next()?.trim();
    Some(cause).filter(|cause| !cause.ends_with(':'))
}

fn cache_path() -> Result<PathBuf, Error> {
    let base = env::var_os("XDG_CACHE_HOME")
        .filter(|path| Path::new(path).is_absolute())
        .map(PathBuf::from)
        .or_else(|| Some(env::home_dir()?.join(".cache")));
    let base = base.ok_or_else(|| Error::Missing {
        what: "A folder for the cache".into(),
        cure: "Set XDG_CACHE_HOME or HOME.".into(),
    })?;
    Ok(base.join("panjika"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Its plugin is sought in a folder that does not exist.
    const UNFETCHABLE: Package = Package {
        name: "absent",
        version: "1",
        pom: r#"<project>
          <modelVersion>4.0.0</modelVersion>
          <groupId>panjika</groupId><artifactId>absent</artifactId><version>1</version>
          <pluginRepositories><pluginRepository>
            <id>central</id><url>file://${project.basedir}/nowhere</url>
          </pluginRepository></pluginRepositories>
          <build><defaultGoal>panjika:absent-plugin:1:fetch</defaultGoal></build>
        </project>"#,
    };

    #[test]
    fn a_failed_fetch_names_the_artifact_and_the_repository() {
        if env::var_os("PANJIKA_TEST_QUICK").is_some() {
            eprintln!("left out: needs a JVM");
            return;
        }
        let folder = tempfile::tempdir().unwrap();
        let cache = Folder::create(folder.path()).unwrap();
        let error = UNFETCHABLE.run_maven(&cache, "absent-1", &|| false);
        let Err(Error::Fetch { cause, .. }) = error else {
            panic!("{error:?}");
        };
        assert!(cause.contains("panjika:absent-plugin:jar:1 in "), "{cause}");
        assert!(!cause.contains("[Help"), "{cause}");
        assert!(!cache.join("absent-1").exists());
    }
}
