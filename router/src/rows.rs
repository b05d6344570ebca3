//! Reading the model's types from text columns.

use std::str::FromStr;

use panjika_model::{Class, Invalid};
use tokio_postgres::Row;

use crate::Error;

pub trait Columns {
    fn parsed<T: FromStr<Err = Invalid>>(&self, column: usize) -> Result<T, Error>;
    fn parsed_or_null<T: FromStr<Err = Invalid>>(&self, column: usize) -> Result<Option<T>, Error>;
    fn class(&self, column: usize) -> Result<Class, Error>;
}

fn corrupt(row: &Row, column: usize, invalid: Invalid) -> Error {
    Error::Corrupt(format!("{} {invalid}", row.columns()[column].name()))
}

impl Columns for Row {
    fn parsed<T: FromStr<Err = Invalid>>(&self, column: usize) -> Result<T, Error> {
        self.parsed_or_null(column)?
            .ok_or_else(|| corrupt(self, column, Invalid("is null")))
    }

    fn parsed_or_null<T: FromStr<Err = Invalid>>(&self, column: usize) -> Result<Option<T>, Error> {
        let text: Option<&str> = self.try_get(column)?;
        text.map(str::parse)
            .transpose()
            .map_err(|invalid| corrupt(self, column, invalid))
    }

    fn class(&self, column: usize) -> Result<Class, Error> {
        let number: i16 = self.try_get(column)?;
        Class::try_from(i64::from(number)).map_err(|invalid| corrupt(self, column, invalid))
    }
}
