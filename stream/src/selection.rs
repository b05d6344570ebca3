//! The rows of a table that a check reads.

/// Rows by their key, such as a PEN or a school's code: those that changed, or a range of all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selection {
    Listed(Vec<String>),
    /// From the first key up to, and not including, the second.
    Between([String; 2]),
}

impl Selection {
    /// Sorts after every key.
    pub const END: &str = "\u{10FFFF}";

    pub fn everything() -> Self {
        Self::Between([String::new(), Self::END.into()])
    }

    /// An SQL condition on `column`. The statement's parameter of this number must be [`Self::keys`].
    /// Do not cache the statement: its best plan depends on the keys.
    pub fn condition(&self, column: &str, parameter: u8) -> String {
        let keys = format!("(${parameter}::text[])");
        match self {
            Self::Listed(_) => format!("{column} = ANY{keys}"),
            Self::Between(_) if *self == Self::everything() => format!("{keys} IS NOT NULL"),
            Self::Between(_) => format!("({column} >= {keys}[1] AND {column} < {keys}[2])"),
        }
    }

    pub fn keys(&self) -> &[String] {
        match self {
            Self::Listed(keys) => keys,
            Self::Between(bounds) => bounds,
        }
    }
}
