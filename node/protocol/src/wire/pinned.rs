//! Exact octets of everything that goes on the air in postcard.
//!
//! postcard writes fields and variants by position, so swapping two of them changes the format.
//! Each vector in `fixtures/messages.txt` is a kind and its octets, and on the next line the value
//! that they mean. A message or a header changes only with the version of the link frame. The other
//! kinds are signed and stored, so their octets never change.

use std::collections::BTreeSet;
use std::fmt::Debug;

use data_encoding::HEXLOWER;
use serde::de::{DeserializeOwned, Visitor, value};
use serde::{Deserialize, Deserializer, Serialize};

use super::ext::alert::AlertRecord;
use super::ext::emergency::Declaration;
use super::ext::text::{Post, TextRecord};
use super::ext::words::{Spoken, WordsPart};
use super::frame::Header;
use super::message::Message;
use crate::base::crypto::to_postcard;
use crate::profile::{Credential, ProfileUpdate};

struct Vector {
    kind: &'static str,
    octets: Vec<u8>,
    meaning: &'static str,
}

fn vectors() -> Vec<Vector> {
    let read = |block: &'static str| {
        let (first_line, meaning) = block.trim().split_once('\n').unwrap();
        let (kind, hex) = first_line.split_once(' ').unwrap();
        Vector { kind, octets: HEXLOWER.decode(hex.as_bytes()).unwrap(), meaning }
    };
    include_str!("../../fixtures/messages.txt").trim().split("\n\n").map(read).collect()
}

/// The value of some octets as debug text, once it has encoded to the same octets again.
fn meaning_of<T: Debug + Serialize + DeserializeOwned>(octets: &[u8]) -> String {
    let value: T = postcard::from_bytes(octets).unwrap();
    // A stored record may lack the last field, which is then encoded as absent.
    let again = to_postcard(&value);
    assert!(again == octets || again == [octets, &[0]].concat(), "{value:?}");
    format!("{value:?}")
}

#[test]
fn every_vector_keeps_its_meaning() {
    for Vector { kind, octets, meaning } in vectors() {
        let found = match kind {
            "message" => meaning_of::<Message>(&octets),
            "declaration" => meaning_of::<Declaration>(&octets),
            "record" => meaning_of::<AlertRecord>(&octets),
            "words" => meaning_of::<WordsPart>(&octets),
            "spoken" => meaning_of::<Spoken>(&octets),
            "text" => meaning_of::<TextRecord>(&octets),
            "post" => meaning_of::<Post>(&octets),
            "header" => meaning_of::<Header>(&octets),
            "credential" => meaning_of::<Credential>(&octets),
            "update" => meaning_of::<ProfileUpdate>(&octets),
            _ => panic!("there is no kind {kind}"),
        };
        assert_eq!(found, meaning);
    }
}

/// Learns from serde how many variants an enum has.
struct VariantCounter<'a>(&'a mut usize);

impl<'de> Deserializer<'de> for VariantCounter<'_> {
    type Error = value::Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, value::Error> {
        Err(serde::de::Error::custom("only the variants are counted"))
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        variants: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, value::Error> {
        *self.0 = variants.len();
        self.deserialize_any(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
        unit_struct newtype_struct seq tuple tuple_struct map struct identifier ignored_any
    }
}

#[test]
fn every_message_has_a_vector() {
    let mut variants = 0;
    Message::deserialize(VariantCounter(&mut variants)).unwrap_err();
    let messages = vectors().into_iter().filter(|vector| vector.kind == "message");
    let covered: BTreeSet<_> = messages.map(|vector| usize::from(vector.octets[0])).collect();
    assert_eq!(covered, (0..variants).collect());
}
