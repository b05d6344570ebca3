//! One entry: who did what, when, and from where. It never holds a child's details.

use chrono::{DateTime, SubsecRound, Utc};
use panjika_model::{Caller, Pen};
use serde::Serialize;
use tokio_postgres::Row;
use tokio_postgres::types::{ToSql, Type};
use uuid::Uuid;

use crate::Vault;

macro_rules! columns {
    () => {
        "id, at, actor, account, scope, state, address, action, subject, pens, mac"
    };
}
pub(super) use columns;

#[rustfmt::skip]
pub(super) const TYPES: [Type; 11] = [
    Type::UUID, Type::TIMESTAMPTZ, Type::TEXT, Type::UUID, Type::TEXT, Type::TEXT, Type::TEXT,
    Type::TEXT, Type::TEXT, Type::TEXT_ARRAY, Type::BYTEA,
];

/// Its fields in this order, as JSON, are what is signed. That is a stored format.
#[derive(Clone, Serialize)]
pub struct Entry {
    pub id: Uuid,
    #[serde(with = "chrono::serde::ts_microseconds")]
    pub at: DateTime<Utc>,
    pub actor: String,
    pub account: Option<Uuid>,
    pub scope: String,
    pub(super) state: Option<String>,
    pub address: Option<String>,
    pub action: String,
    pub subject: Option<String>,
    /// The children whose records were written or shown.
    pub pens: Vec<String>,
    #[serde(skip)]
    pub(super) mac: Vec<u8>,
}

impl Entry {
    pub fn new(by: &Caller, action: &str) -> Self {
        Self {
            id: Uuid::now_v7(),
            at: Utc::now().trunc_subsecs(6),
            actor: by.name.clone(),
            account: by.account,
            scope: by.scope.to_string(),
            state: by.scope.state().map(|state| state.to_string()),
            address: by.address.map(|address| address.to_string()),
            action: action.into(),
            subject: None,
            pens: Vec::new(),
            mac: Vec::new(),
        }
    }

    pub fn about(self, subject: impl ToString) -> Self {
        Self {
            subject: Some(subject.to_string()),
            ..self
        }
    }

    pub fn of(self, pens: impl IntoIterator<Item = Pen>) -> Self {
        Self {
            pens: pens.into_iter().map(|pen| pen.to_string()).collect(),
            ..self
        }
    }

    pub(super) fn expected_mac(&self, vault: &Vault) -> [u8; 16] {
        vault.audit_mac(
            "entry",
            &serde_json::to_vec(self).expect("it has only text keys"),
        )
    }

    pub(super) fn signed(self, vault: &Vault) -> Self {
        Self {
            mac: self.expected_mac(vault).into(),
            ..self
        }
    }

    pub(super) fn values(&self) -> [&(dyn ToSql + Sync); 11] {
        [
            &self.id,
            &self.at,
            &self.actor,
            &self.account,
            &self.scope,
            &self.state,
            &self.address,
            &self.action,
            &self.subject,
            &self.pens,
            &self.mac,
        ]
    }

    pub(super) fn from_row(row: &Row) -> Result<Self, tokio_postgres::Error> {
        Ok(Self {
            id: row.try_get("id")?,
            at: row.try_get("at")?,
            actor: row.try_get("actor")?,
            account: row.try_get("account")?,
            scope: row.try_get("scope")?,
            state: row.try_get("state")?,
            address: row.try_get("address")?,
            action: row.try_get("action")?,
            subject: row.try_get("subject")?,
            pens: row.try_get("pens")?,
            mac: row.try_get("mac")?,
        })
    }
}
