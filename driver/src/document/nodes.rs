//! Hands a parsed file to serde.
//!
//! The toml crate's own deserializer compiles every struct's reader several times over, for forms that no file of ours
//! has, which comes to a tenth of the daemon's size.

use alloc::{format, string::String, string::ToString};
use core::fmt;

use serde::de::value::StrDeserializer;
use serde::de::{self, DeserializeSeed, Unexpected, Visitor};
use toml::de::{DeString, DeTable, DeValue};
use toml::Spanned;

/// What serde objects to, and the start of the innermost key or value that it is about.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub(super) struct Mismatch {
    pub message: String,
    pub offset: Option<usize>,
}

impl Mismatch {
    fn within<T>(self, item: &Spanned<T>) -> Self {
        Self { offset: self.offset.or(Some(item.span().start)), ..self }
    }
}

impl de::Error for Mismatch {
    fn custom<T: fmt::Display>(message: T) -> Self {
        Self { message: message.to_string().replacen("unknown field", "unknown key", 1), offset: None }
    }

    fn missing_field(key: &'static str) -> Self {
        Self { message: format!("the key `{key}` is missing; add it"), offset: None }
    }
}

type Item<'a> = Spanned<DeValue<'a>>;

/// A value, or the whole file.
pub(super) struct Node<'a>(pub &'a DeValue<'a>);

impl Node<'_> {
    /// The value as something that serde has words for.
    fn plain(&self) -> Result<Unexpected<'_>, Mismatch> {
        let out_of_range = || de::Error::custom("this number is out of range; check it");
        Ok(match self.0 {
            DeValue::String(text) => Unexpected::Str(text),
            DeValue::Integer(number) => {
                Unexpected::Signed(i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| out_of_range())?)
            }
            DeValue::Float(number) => Unexpected::Float(number.as_str().parse().map_err(|_| out_of_range())?),
            DeValue::Boolean(flag) => Unexpected::Bool(*flag),
            DeValue::Datetime(_) => Unexpected::Other("date"),
            DeValue::Array(_) => Unexpected::Seq,
            DeValue::Table(_) => Unexpected::Map,
        })
    }
}

impl<'de> de::Deserializer<'de> for Node<'_> {
    type Error = Mismatch;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match (self.0, self.plain()?) {
            (DeValue::Array(items), _) => {
                let mut rest = Items(items.iter());
                let value = visitor.visit_seq(&mut rest)?;
                rest.0.next().map_or(Ok(value), |_| Err(de::Error::custom("this list is too long; shorten it")))
            }
            (_, Unexpected::Str(text)) => visitor.visit_str(text),
            (_, Unexpected::Signed(number)) => visitor.visit_i64(number),
            (_, Unexpected::Float(number)) => visitor.visit_f64(number),
            (_, Unexpected::Bool(flag)) => visitor.visit_bool(flag),
            (_, Unexpected::Map) => self.deserialize_map(visitor),
            (_, other) => Err(de::Error::invalid_type(other, &visitor)),
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        match self.0 {
            DeValue::Table(table) => visitor.visit_map(Entries::new(table)),
            _ => Err(de::Error::invalid_type(self.plain()?, &"a table of keys")),
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Mismatch> {
        self.deserialize_map(visitor)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_some(self)
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Result<V::Value, Mismatch> {
        visitor.visit_newtype_struct(self)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct seq tuple
        tuple_struct enum identifier ignored_any
    }
}

fn read<'de, S: DeserializeSeed<'de>>(seed: S, item: &Item) -> Result<S::Value, Mismatch> {
    seed.deserialize(Node(item.get_ref())).map_err(|error| error.within(item))
}

struct Items<'a>(core::slice::Iter<'a, Item<'a>>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = Mismatch;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        self.0.next().map(|item| read(seed, item)).transpose()
    }
}

struct Entries<'a> {
    rest: toml::map::Iter<'a, Spanned<DeString<'a>>, Item<'a>>,
    /// The value of the key that was last given.
    value: Option<&'a Item<'a>>,
}

impl<'a> Entries<'a> {
    fn new(table: &'a DeTable<'a>) -> Self {
        Self { rest: table.iter(), value: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = Mismatch;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, Mismatch> {
        let Some((key, value)) = self.rest.next() else { return Ok(None) };
        self.value = Some(value);
        seed.deserialize(StrDeserializer::<Mismatch>::new(key.get_ref())).map(Some).map_err(|error| error.within(key))
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, Mismatch> {
        read(seed, self.value.take().ok_or_else(|| de::Error::custom("a value was asked for before its key"))?)
    }
}
