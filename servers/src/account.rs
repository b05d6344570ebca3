//! The user account that a child process runs as.
//!
//! Postgres and Elasticsearch refuse root, and Kafka has no need of it. Yet their data lies below
//! folders that only root may enter, and those are not ours to open up. So they run as `nobody`
//! with one capability that lets them through. util-linux does the switching, which keeps this
//! crate free of `unsafe`.

use std::ffi::OsStr;
use std::fs;
use std::io;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

use rustix::process::geteuid;

use crate::Error;
use crate::folder::Folder;

const NOBODY: u32 = 65534;

#[derive(Clone, Copy, Debug)]
pub enum Account {
    /// Whoever runs this process.
    Own,
    /// `nobody`, with the named capability.
    Nobody(&'static str),
    /// Root without its capabilities, seen as `nobody` inside a user namespace.
    Namespace,
}

/// The signal that a child gets when this process dies.
#[derive(Clone, Copy)]
pub enum ParentDeathSignal {
    Kill,
    Quit,
}

/// Least privilege first. A container's default set lacks the first capability but has the second;
/// a sandbox with a single user id allows only the namespace.
const UNPRIVILEGED_ACCOUNTS: [Account; 3] = [
    Account::Nobody("dac_read_search"),
    Account::Nobody("dac_override"),
    Account::Namespace,
];

static HAS_PARENT_DEATH_SIGNAL: LazyLock<bool> = LazyLock::new(|| {
    let probe = Command::new("setpriv")
        .args(["--pdeathsig", "KILL", "true"])
        .output();
    probe.is_ok_and(|output| output.status.success())
});

impl Account {
    /// An account other than root that can reach `folder`.
    pub fn unprivileged(service: &'static str, folder: &Folder) -> Result<Account, Error> {
        if !geteuid().is_root() {
            return Ok(Account::Own);
        }
        let mut attempts = Vec::new();
        for account in UNPRIVILEGED_ACCOUNTS {
            match account.try_in(folder) {
                Ok(()) => return Ok(account),
                Err(reason) => attempts.push(format!("  {account:?}: {reason}")),
            }
        }
        let attempts = attempts.join("\n");
        Err(Error::Root { service, attempts })
    }

    fn try_in(self, folder: &Folder) -> Result<(), String> {
        let probe = folder.empty_subfolder("probe").map_err(|e| e.to_string())?;
        let output = self.take_ownership(probe.path()).and_then(|()| {
            let mut touch = self.command("touch", ParentDeathSignal::Kill);
            let output = touch.arg(probe.path()).output();
            output.map_err(Error::io("run", Path::new(touch.get_program())))
        });
        folder.remove("probe").map_err(|e| e.to_string())?;
        let output = output.map_err(|e| e.to_string())?;
        if output.status.success() {
            return Ok(());
        }
        Err(String::from_utf8_lossy(&output.stderr).trim().to_owned())
    }

    /// Makes this account the owner of `path` and all below it.
    pub fn take_ownership(self, path: &Path) -> Result<(), Error> {
        let owner = match self {
            Account::Own => return Ok(()),
            Account::Nobody(_) => NOBODY,
            Account::Namespace => 0,
        };
        chown_tree(path, owner).map_err(Error::io("change the owner of", path))
    }

    /// Each wrapper replaces itself with the next, so the child's id is the program's own.
    pub fn command(
        self,
        program: impl AsRef<OsStr>,
        on_parent_death: ParentDeathSignal,
    ) -> Command {
        let mut wrapper = match self {
            Account::Own => String::new(),
            // Without `no_setuid_fixup`, access(2) would ignore the capability.
            Account::Nobody(capability) => format!(
                "setpriv --reuid {NOBODY} --regid {NOBODY} --clear-groups --no-new-privs \
                 --securebits +no_setuid_fixup \
                 --inh-caps +{capability} --ambient-caps +{capability} "
            ),
            Account::Namespace => format!("unshare --map-user {NOBODY} --map-group {NOBODY} "),
        };
        // Last, because a change of user clears it.
        if *HAS_PARENT_DEATH_SIGNAL {
            wrapper += match on_parent_death {
                ParentDeathSignal::Kill => "setpriv --pdeathsig KILL",
                ParentDeathSignal::Quit => "setpriv --pdeathsig QUIT",
            };
        }
        let mut words = wrapper.split_whitespace();
        let Some(first) = words.next() else {
            return Command::new(program);
        };
        let mut command = Command::new(first);
        command.args(words).arg(program);
        command
    }
}

fn chown_tree(path: &Path, owner: u32) -> io::Result<()> {
    let metadata = fs::symlink_metadata(path)?;
    if metadata.is_dir() {
        for entry in fs::read_dir(path)? {
            chown_tree(&entry?.path(), owner)?;
        }
    }
    if metadata.uid() == owner {
        return Ok(());
    }
    lchown(path, Some(owner), Some(owner))
}
