//! Asks serde what type a setting has, so that nothing but the structs lists the settings.

use std::cell::Cell;
use std::iter::once;

use serde::de::value::{Error, MapDeserializer};
use serde::de::{DeserializeOwned, Deserializer, Error as _, IntoDeserializer, Visitor};

#[derive(Clone, Copy)]
pub(super) enum Type {
    Text,
    WholeNumber,
    Boolean,
    List,
    /// A struct, with its fields' names.
    Section(&'static [&'static str]),
    /// A map, whose keys the operator chooses.
    Map,
}

/// The type of what `T` holds at the path `keys`. `None` if it has no such setting.
pub(super) fn type_at<T: DeserializeOwned>(keys: &[&str]) -> Option<Type> {
    let found = &Cell::new(None);
    // This always fails, because the probe has no value to give.
    let _ = T::deserialize(Probe { keys, found });
    found.get()
}

/// A deserializer that follows `keys`, and records which type it is asked for at their end.
struct Probe<'a> {
    keys: &'a [&'a str],
    found: &'a Cell<Option<Type>>,
}

impl Probe<'_> {
    fn asked_for<'de, V: Visitor<'de>>(self, asked: Type, visitor: V) -> Result<V::Value, Error> {
        match (self.keys, asked) {
            ([], _) => self.found.set(Some(asked)),
            ([key, keys @ ..], Type::Section(_) | Type::Map) => {
                let inner = Probe { keys, ..self };
                return visitor.visit_map(MapDeserializer::new(once((*key, inner))));
            }
            _ => {}
        }
        Err(Error::custom("a probe has no value"))
    }
}

macro_rules! methods {
    ($($method:ident)+ => $asked:expr) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
            self.asked_for($asked, visitor)
        }
    )+};
}

impl<'de> Deserializer<'de> for Probe<'_> {
    type Error = Error;

    methods!(deserialize_any => Type::Text);
    methods!(deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 => Type::WholeNumber);
    methods!(deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64 => Type::WholeNumber);
    methods!(deserialize_bool => Type::Boolean);
    methods!(deserialize_seq => Type::List);
    methods!(deserialize_map => Type::Map);

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Error> {
        visitor.visit_some(self)
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        self.asked_for(Type::Section(fields), visitor)
    }

    serde::forward_to_deserialize_any! {
        f32 f64 char str string bytes byte_buf unit unit_struct newtype_struct tuple tuple_struct
        enum identifier ignored_any
    }
}

impl<'de> IntoDeserializer<'de> for Probe<'_> {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}
