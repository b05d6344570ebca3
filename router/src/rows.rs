//! Reading the model's types from a row, by the column's name.

use std::str::FromStr;

use panjika_model::{Class, Invalid, Year};
use tokio_postgres::Row;

use crate::Error;

pub trait Columns {
    fn parsed<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<T, Error>;
    fn parsed_or_null<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<Option<T>, Error>;
    fn class(&self, column: &str) -> Result<Class, Error>;
    fn class_or_null(&self, column: &str) -> Result<Option<Class>, Error>;
    fn year(&self, column: &str) -> Result<Year, Error>;
}

fn corrupt(column: &str, invalid: Invalid) -> Error {
    Error::Corrupt(format!("{column} {invalid}"))
}

impl Columns for Row {
    fn parsed<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<T, Error> {
        self.parsed_or_null(column)?
            .ok_or_else(|| Error::Corrupt(format!("{column} is null")))
    }

    fn parsed_or_null<T: FromStr<Err = Invalid>>(&self, column: &str) -> Result<Option<T>, Error> {
        let text: Option<&str> = self.try_get(column)?;
        text.map(str::parse)
            .transpose()
            .map_err(|invalid| corrupt(column, invalid))
    }

    fn class(&self, column: &str) -> Result<Class, Error> {
        let number: i16 = self.try_get(column)?;
        Class::try_from(i64::from(number)).map_err(|invalid| corrupt(column, invalid))
    }

    fn class_or_null(&self, column: &str) -> Result<Option<Class>, Error> {
        let number: Option<i16> = self.try_get(column)?;
        number.map(|_| self.class(column)).transpose()
    }

    fn year(&self, column: &str) -> Result<Year, Error> {
        Ok(Year::starting(self.try_get(column)?))
    }
}
