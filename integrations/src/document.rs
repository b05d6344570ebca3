//! One item of DigiLocker's list of issued documents.

use panjika_model::text;
use serde_json::Value;

/// A document's address is left out: it often holds an Aadhaar or another personal number.
pub struct Document {
    pub name: String,
    pub doctype: String,
    pub issuer: String,
    pub date: String,
    /// Set for a birth certificate whose details were not read.
    pub not_read: Option<NotRead>,
}

#[derive(Clone, Copy)]
pub enum NotRead {
    /// Its issuer offers only a PDF or a picture.
    NoXml,
    /// DigiLocker refused it, or did not answer.
    Failed,
    /// Its XML does not name a person in the way that we expect.
    Unreadable,
    /// The account has more than are read at once.
    TooMany,
}

impl NotRead {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NoXml => "no_xml",
            Self::Failed => "failed",
            Self::Unreadable => "unreadable",
            Self::TooMany => "too_many",
        }
    }
}

impl Document {
    pub(crate) fn listed(item: &Value) -> Self {
        let shown = |field: &str| {
            let stated = text::tidy(item[field].as_str().unwrap_or_default());
            text::redact(&stated).chars().take(200).collect()
        };
        Self {
            name: shown("name"),
            doctype: shown("doctype"),
            issuer: shown("issuer"),
            date: shown("date"),
            not_read: None,
        }
    }
}

/// The specification gives `mime` as a text in one place and as a list in another, in either case.
pub(crate) fn has_xml(item: &Value) -> bool {
    let types = item["mime"].to_string().to_lowercase();
    types.contains("application/xml")
}
