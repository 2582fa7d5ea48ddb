//! Makes serde suggest the nearest known name for an unknown key or value.
//!
//! serde gives the known names only to the error type of a deserializer. So [`Suggesting`] wraps a
//! deserializer, everything that it hands out, and its error type.

use std::fmt::{self, Display};

use serde::de::{
    self, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor,
};

/// In an error's message, this character stands between the mistake and the advice.
pub(crate) const BEFORE_ADVICE: char = '\u{1f}';

#[derive(Debug)]
pub(crate) struct Suggesting<T>(pub T);

fn unknown<E: de::Error>(what: &str, given: &str, known: &[&str]) -> Suggesting<E> {
    let advice = suggestion(given, known.iter().copied());
    Suggesting(E::custom(format_args!("unknown {what} `{given}`{BEFORE_ADVICE}{advice}")))
}

impl<E: Display> Display for Suggesting<E> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl<E: de::Error> std::error::Error for Suggesting<E> {}

impl<E: de::Error> de::Error for Suggesting<E> {
    fn custom<T: Display>(message: T) -> Self {
        Suggesting(E::custom(message))
    }

    fn unknown_field(given: &str, known: &'static [&'static str]) -> Self {
        unknown("key", given, known)
    }

    fn unknown_variant(given: &str, known: &'static [&'static str]) -> Self {
        unknown("value", given, known)
    }
}

fn unwrapped<E>(error: Suggesting<E>) -> E {
    error.0
}

/// Passes each of these methods on with its arguments, and with the visitor wrapped.
macro_rules! forward_with_visitor {
    ($($method:ident($($argument:ident: $kind:ty),*))*) => {$(
        fn $method<V: Visitor<'de>>(self, $($argument: $kind,)* visitor: V) -> Result<V::Value, Self::Error> {
            self.0.$method($($argument,)* Suggesting(visitor)).map_err(Suggesting)
        }
    )*};
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Suggesting<D> {
    type Error = Suggesting<D::Error>;

    // TOML and JSON describe their own values, so only these methods differ from the first.
    forward_with_visitor! {
        deserialize_any()
        deserialize_option()
        deserialize_newtype_struct(name: &'static str)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        seq tuple tuple_struct map identifier ignored_any
    }
}

/// Passes each of these plain values on to the wrapped visitor.
macro_rules! forward_value {
    ($($method:ident($($value:ident: $kind:ty)?))*) => {$(
        fn $method<E: de::Error>(self, $($value: $kind)?) -> Result<V::Value, E> {
            self.0.$method($($value)?).map_err(unwrapped)
        }
    )*};
}

/// Passes each of these sources of further values on to the wrapped visitor, wrapped in turn.
macro_rules! forward_access {
    ($($method:ident($access:ident))*) => {$(
        fn $method<A: $access<'de>>(self, access: A) -> Result<V::Value, A::Error> {
            self.0.$method(Suggesting(access)).map_err(unwrapped)
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Suggesting<V> {
    type Value = V::Value;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.expecting(formatter)
    }

    forward_value! {
        visit_bool(value: bool) visit_i64(value: i64) visit_u64(value: u64) visit_f64(value: f64)
        visit_i128(value: i128) visit_u128(value: u128) visit_str(value: &str)
        visit_borrowed_str(value: &'de str) visit_none() visit_unit()
    }

    forward_access! {
        visit_some(Deserializer) visit_newtype_struct(Deserializer) visit_seq(SeqAccess)
        visit_map(MapAccess) visit_enum(EnumAccess)
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Suggesting<S> {
    type Value = S::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<S::Value, D::Error> {
        self.0.deserialize(Suggesting(deserializer)).map_err(unwrapped)
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Suggesting<A> {
    type Error = Suggesting<A::Error>;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Self::Error> {
        self.0.next_element_seed(Suggesting(seed)).map_err(Suggesting)
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Suggesting<A> {
    type Error = Suggesting<A::Error>;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, Self::Error> {
        self.0.next_key_seed(Suggesting(seed)).map_err(Suggesting)
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<S::Value, Self::Error> {
        self.0.next_value_seed(Suggesting(seed)).map_err(Suggesting)
    }
}

impl<'de, A: EnumAccess<'de>> EnumAccess<'de> for Suggesting<A> {
    type Error = Suggesting<A::Error>;
    type Variant = Suggesting<A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), Self::Error> {
        let (value, variant) = self.0.variant_seed(Suggesting(seed)).map_err(Suggesting)?;
        Ok((value, Suggesting(variant)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Suggesting<A> {
    type Error = Suggesting<A::Error>;

    fn unit_variant(self) -> Result<(), Self::Error> {
        self.0.unit_variant().map_err(Suggesting)
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<S::Value, Self::Error> {
        self.0.newtype_variant_seed(Suggesting(seed)).map_err(Suggesting)
    }

    forward_with_visitor! {
        tuple_variant(length: usize)
        struct_variant(fields: &'static [&'static str])
    }
}

/// Names the known name that `given` is most like, or else lists them.
pub(crate) fn suggestion<'a>(given: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    const MOST_LISTED: usize = 30;
    let known: Vec<&str> = known.into_iter().collect();
    let likeness = |name: &str| strsim::jaro_winkler(&given.to_lowercase(), &name.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        None => "there are none; define it first".to_owned(),
        Some(nearest) if likeness(nearest) >= 0.8 => format!("did you mean `{nearest}`?"),
        Some(_) => format!("expected one of: {}", known[..known.len().min(MOST_LISTED)].join(", ")),
    }
}
