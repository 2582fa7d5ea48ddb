//! Splits a record into frames, and joins it again.

use crate::base::bounded_map::BoundedMap;
use crate::base::crypto::to_postcard;
use crate::base::ids::NodeId;
use crate::env::calendar::Age;
use crate::wire::ext::text::{Record, TextId, TextPart};

const PART_OCTETS: usize = 800;
/// The longest text, in the widest characters and for the most handsets, needs this many parts.
const MOST_PARTS: usize = 4;

pub(super) fn split(id: TextId, record: &Record, age: Age) -> Vec<TextPart> {
    let whole = to_postcard(record);
    let count = whole.len().div_ceil(PART_OCTETS) as u8;
    let part = |(index, octets): (u8, &[u8])| TextPart {
        id,
        age_ms: age.ms as u64,
        is_older: !age.is_known,
        index,
        count,
        octets: octets.to_vec(),
    };
    (0..).zip(whole.chunks(PART_OCTETS)).map(part).collect()
}

/// The parts that have come from each carrier. They are kept apart, so that one carrier's false
/// part cannot spoil another's text.
#[derive(Clone, Default)]
pub(super) struct Reassembly(BoundedMap<(NodeId, TextId), [Vec<u8>; MOST_PARTS], 32>);

impl Reassembly {
    /// Returns the record that this part completes. Its signature is still to be checked.
    pub(super) fn add(&mut self, from: NodeId, part: &TextPart) -> Option<Record> {
        let parts = self.0.get_or_insert_with((from, part.id), Default::default);
        let parts = parts.get_mut(..part.count.into())?;
        parts.get_mut(usize::from(part.index))?.clone_from(&part.octets);
        if parts.iter().any(Vec::is_empty) {
            return None;
        }
        let whole = parts.concat();
        self.0.remove(&(from, part.id));
        postcard::from_bytes(&whole).ok()
    }
}
