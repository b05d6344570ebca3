use std::io;
use std::path::{Path, PathBuf};

/// Why a service could not be started, killed or restarted.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(
        "{} is in use by another running Panjika. Stop that one, or choose another data folder.",
        .0.display()
    )]
    Locked(PathBuf),

    #[error("{what} was not found. {cure}")]
    Missing { what: String, cure: String },

    #[error("cannot {action} {}: {cause}", path.display())]
    Io {
        action: &'static str,
        path: PathBuf,
        cause: io::Error,
    },

    #[error("{problem}. The end of {} says:\n{tail}", log.display())]
    Failed {
        problem: String,
        log: PathBuf,
        tail: String,
    },

    #[error(
        "could not fetch {package}: {cause}\n\
         Check the network, and the mirror or proxy in Maven's settings.xml. Maven's output is in {}.",
        log.display()
    )]
    Fetch {
        package: String,
        cause: String,
        log: PathBuf,
    },

    #[error(
        "{service} must not run as root, and no way to run it as another user works here:\n\
         {attempts}\nInstall util-linux 2.38 or later, or run Panjika as an ordinary user."
    )]
    Root {
        service: &'static str,
        attempts: String,
    },

    #[error("{variable} is {value:?}, which is not a size. Write it like 512m or 2g.")]
    Heap {
        variable: &'static str,
        value: String,
    },

    #[error("process {0} of an earlier start does not end. Try again once it has gone.")]
    Unkillable(i32),

    #[error("{0} is not among the services that were started")]
    NotStarted(&'static str),

    #[error("the start was cancelled")]
    Cancelled,
}

impl Error {
    /// For `map_err`: says what was being done, and to which file.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |cause| Error::Io {
            action,
            path: path.to_owned(),
            cause,
        }
    }
}
