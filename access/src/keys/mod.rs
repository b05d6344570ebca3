//! The keys. Every secret that is stored starts with the id of the generation that protects it.

mod file;
mod locked;
mod rotation;
mod vault;

pub use file::KeyFile;
pub use rotation::{Protected, Rotation};
pub(crate) use vault::Generation;
pub use vault::{AadhaarDigest, ShardKeys, Unsealable, Vault};

#[derive(Debug, thiserror::Error)]
pub enum KeyError {
    #[error("cannot use the key file {path}: {source}")]
    File {
        path: String,
        source: std::io::Error,
    },
    #[error("the key file has no usable {0} key. Restore the file from a backup.")]
    Unusable(&'static str),
    #[error(
        "the stored data was written with another {0}. Use the key file that belongs to these databases."
    )]
    Mismatch(String),
    #[error("the key file lacks generation {0}. Copy the file from where the keys were rotated.")]
    Lacking(u16),
    #[error("a rotation is unfinished. Run `panjika keys rotate` first.")]
    Unfinished,
    #[error(transparent)]
    Store(#[from] panjika_router::Error),
}

impl From<tokio_postgres::Error> for KeyError {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Store(error.into())
    }
}
