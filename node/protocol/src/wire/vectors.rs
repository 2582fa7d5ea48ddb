//! The standard's messages against known bytes, and against damage.

use data_encoding::HEXLOWER;
use proptest::prelude::*;
use serde_json::Value;

use super::floor::{Field, FloorMessage};
use super::message;
use super::monp::Monp;
use crate::base::ids::Ssrc;

fn vectors(kind: &str) -> Vec<(Value, Vec<u8>)> {
    let all: Value = serde_json::from_str(include_str!("../../fixtures/vectors.json")).unwrap();
    let bytes = |vector: &Value| HEXLOWER.decode(vector["hex"].as_str().unwrap().as_bytes());
    all[kind].as_array().unwrap().iter().map(|v| (v.clone(), bytes(v).unwrap())).collect()
}

/// How a field of a vector reads in a message's debug text.
fn shown(name: &str, value: &Value) -> String {
    let named = |names: &[&str]| names[value.as_u64().unwrap() as usize].to_owned();
    let kinds =
        ["", "Basic", "Broadcast", "Emergency", "ImminentPeril", "Private", "EmergencyPrivate"];
    let text = match name {
        "call_type" => named(&kinds) + ",",
        "mode" => named(&["Automatic", "Manual"]),
        "reason" => named(&["Reject", "MediaFailure", "Busy"]),
        "start_time" | "change_time" => format!("UnixTime({value})"),
        "location" => format!("Some({:?})", value.as_str().unwrap().as_bytes()),
        _ => value.to_string(),
    };
    format!("{name}: {text}")
}

#[test]
fn every_monp_message_matches_its_vector() {
    let mut types = std::collections::BTreeSet::new();
    for (vector, bytes) in vectors("monp") {
        let message = Monp::decode(&bytes).unwrap();
        let debug = format!("{message:?}");
        for (name, value) in vector["fields"].as_object().unwrap() {
            assert!(debug.contains(&shown(name, value)), "{name} in {debug}");
        }
        assert_eq!(message.encode() == bytes, vector["decode_only"] == false, "{}", vector["name"]);
        types.insert(bytes[0]);
    }
    assert!(types.into_iter().eq(1..=20));
}

fn expected_field(field: &Value) -> Option<Field> {
    let number = |name: &str| field[name].as_u64().unwrap();
    let text = |name: &str| field[name].as_str().unwrap().to_owned();
    Some(match number("id") {
        0 => Field::Priority(number("priority") as u8),
        2 => Field::RejectCause { cause: number("cause") as u16, phrase: text("phrase") },
        3 => Field::QueueInfo {
            position: number("position") as u8,
            priority: number("priority") as u8,
        },
        6 => Field::UserId(text("uri")),
        7 => Field::QueueSize(number("count") as u16),
        9 => Field::QueuedUserId(text("uri")),
        13 => Field::Indicator(number("bits") as u16),
        14 => Field::Ssrc(Ssrc(number("ssrc") as u32)),
        _ => return None,
    })
}

#[test]
fn every_floor_message_matches_its_vector() {
    let mut subtypes = std::collections::BTreeSet::new();
    for (vector, bytes) in vectors("floor") {
        let mut message = FloorMessage::decode(&bytes).unwrap();
        assert_eq!(message.encode(), bytes, "{}", vector["name"]);
        assert_eq!(vector["subtype"], message.subtype as u8);
        assert_eq!(vector["ssrc"], message.ssrc.0);
        message.fields.retain(|field| !matches!(field, Field::Other { .. }));
        let expected = vector["fields"].as_array().unwrap().iter().filter_map(expected_field);
        assert_eq!(message.fields, expected.collect::<Vec<_>>());
        subtypes.insert(message.subtype as u8);
    }
    assert!(subtypes.into_iter().eq([0, 1, 2, 3, 4, 8, 9]));
}

#[test]
fn unknown_optional_elements_are_skipped() {
    let (_, plain) = vectors("monp").swap_remove(1);
    let extended = [&plain[..], &[0x9a, 0x7c, 0, 2, 0x80, 0x80, 0x21, 1, 0x81]].concat();
    assert_eq!(Monp::decode(&extended), Monp::decode(&plain));
}

#[test]
fn a_padding_count_beyond_the_packet_is_an_error() {
    assert!(FloorMessage::decode(b"\xa0\xcc\0\x03\0\0\0\0MCPT\0\0\0\xfc").is_err());
}

#[test]
fn a_message_from_a_later_version_is_skipped_and_the_rest_kept() {
    let known = message::encode(&message::Message::Idle { seconds: 7 });
    let payload = [&[2, 120, 1][..], &known].concat();
    assert_eq!(message::decode_all(&payload), [message::Message::Idle { seconds: 7 }]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn whatever_decodes_after_damage_encodes_to_the_same(which: usize, at: usize, octet: u8) {
        let mut all = [vectors("monp"), vectors("floor")].concat();
        let (_, mut bytes) = all.swap_remove(which % all.len());
        let at = at % bytes.len();
        bytes[at] = octet;
        for bytes in [&bytes[..], &bytes[..at]] {
            if let Ok(message) = Monp::decode(bytes) {
                prop_assert_eq!(Monp::decode(&message.encode()), Ok(message));
            }
            if let Ok(message) = FloorMessage::decode(bytes) {
                prop_assert_eq!(FloorMessage::decode(&message.encode()), Ok(message));
            }
        }
    }
}
