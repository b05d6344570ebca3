//! What `panjika doctor` found, and how it is printed.

use serde::Serialize;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Level {
    Ok,
    /// It works today, and will not for ever, or not in every case.
    Warning,
    /// Something does not work.
    Fault,
}

/// The result of one check. It never quotes a password.
#[derive(Serialize)]
pub(crate) struct Finding {
    /// The section of the configuration, such as `postgres.main` or `kafka`.
    pub(crate) part: String,
    pub(crate) level: Level,
    pub(crate) found: String,
    pub(crate) cure: Option<String>,
}

impl Finding {
    pub(crate) fn ok(part: &str, found: impl Into<String>) -> Self {
        Self {
            part: part.into(),
            level: Level::Ok,
            found: found.into(),
            cure: None,
        }
    }

    pub(crate) fn warning(part: &str, found: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            level: Level::Warning,
            cure: Some(cure.into()),
            ..Self::ok(part, found)
        }
    }

    pub(crate) fn fault(part: &str, found: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            level: Level::Fault,
            ..Self::warning(part, found, cure)
        }
    }
}

impl std::fmt::Display for Finding {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let level = match self.level {
            Level::Ok => "ok",
            Level::Warning => "WARNING",
            Level::Fault => "FAULT",
        };
        write!(f, "{level:<8} {}: {}", self.part, self.found)?;
        match &self.cure {
            Some(cure) => write!(f, "\n{:<8} Cure: {cure}", ""),
            None => Ok(()),
        }
    }
}
