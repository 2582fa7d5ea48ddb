//! Opens one segment, and names whatever is missing or altered in it.

use std::sync::Arc;

use talkaround_protocol::crypto::{SIGNATURE_OCTETS, VerifyingKey};
use talkaround_store::Error;
use talkaround_store::audit::{AuditKey, Fact, Link, MAGIC, Series, VERSION, is_signed, split};

use super::segment::{Segment, Signer, Survey, clamped};
use super::source::{LENGTH_OCTETS, MOST_SKIPPED, Source, Stretch, open_record};

/// What one file turned out to be.
#[derive(Default)]
pub(super) struct Verdict {
    /// Each finding, after whether it is a fault.
    pub notes: Vec<(bool, String)>,
    pub segment: Option<Segment>,
    /// The header is whole, and the key does not open it.
    pub is_foreign: bool,
    /// The link that the segment before must end with, if this one has its right name.
    pub follows: Option<Link>,
    pub last_link: Link,
}

impl Verdict {
    pub(super) fn of(
        source: &Source,
        name: (Series, u64),
        key: &AuditKey,
    ) -> Result<Verdict, Error> {
        let bytes = source.whole()?;
        let mut verdict = Verdict::default();
        let Some(parts) = split(&bytes) else {
            verdict.note_no_header(MAGIC.as_bytes().starts_with(&bytes));
            return Ok(verdict);
        };
        if parts.version > VERSION {
            return Err(Error::newer(&source.path, parts.version, VERSION));
        }
        let (Some(first), Some(last)) = (parts.records.first(), parts.records.last()) else {
            verdict.note_no_header(true);
            return Ok(verdict);
        };
        verdict.last_link = Link::of(last);
        let Some((header, credential)) = key.open_header(first) else {
            verdict.is_foreign = true;
            verdict.fault("altered: its header does not open, or it is another fleet's");
            return Ok(verdict);
        };
        if (header.series, header.number) == name {
            verdict.follows = Some(header.follows);
        } else {
            let number = header.number;
            verdict
                .fault(format!("altered: it was written as segment {number} and has been renamed"));
        }
        let until = bytes.len() - parts.left_over;
        let batches: usize = parts.records[1..].iter().map(|it| LENGTH_OCTETS + it.len()).sum();
        let records = Stretch { from: until - batches, until, key: header.key.clone() };
        let signer = Signer {
            device: credential.keys.device(),
            user: credential.user,
            alias: credential.alias,
            issued_ms: clamped(header.issued_unix_s.saturating_mul(1000)),
        };
        let mut survey = Survey::new(Segment {
            source: source.clone(),
            signer: Arc::new(signer),
            series: header.series,
            number: header.number,
            run: header.run,
            records: records.clone(),
            entries: 0,
            last_at: 0,
            sessions: Vec::new(),
            readings: Vec::new(),
            pieces: Vec::new(),
            pruned: [1; 2],
        });
        let signer = &credential.keys.verifying;
        if !verdict.open_batches(&parts.records, records, signer, &mut survey) {
            verdict.note(
                "it was not closed: the handset still runs, was killed or lost power, or the end \
                 was cut off",
            );
        } else if parts.left_over > 0 {
            verdict.fault("altered: something was added after its end");
        }
        // A torn write leaves part of one batch at most.
        if hides_records(&bytes[until..], verdict.last_link, signer) {
            verdict
                .fault(format!("altered: the length of record {} is wrong", parts.records.len()));
        }
        verdict.segment = Some(survey.finish());
        Ok(verdict)
    }

    fn fault(&mut self, message: impl Into<String>) {
        self.notes.push((true, message.into()));
    }

    fn note(&mut self, message: impl Into<String>) {
        self.notes.push((false, message.into()));
    }

    fn note_no_header(&mut self, is_torn: bool) {
        if is_torn {
            self.note("it ends inside its header, as after a power cut or on a full disk");
        } else {
            self.fault("altered: it does not begin like an audit log");
        }
    }

    /// Returns whether the segment was closed.
    fn open_batches(
        &mut self,
        records: &[&[u8]],
        mut place: Stretch,
        signer: &VerifyingKey,
        survey: &mut Survey,
    ) -> bool {
        let (mut after_damage, mut is_closed, mut dropped) = (false, false, 0u64);
        for (number, pair) in (1..).zip(records.windows(2)) {
            let record = pair[1];
            place.until = place.from + LENGTH_OCTETS + record.len();
            let mut key = place.key.clone();
            let opened = open_record(record, &mut key);
            let signed = is_signed(record, Link::of(pair[0]), signer);
            match &opened {
                Some((0, _)) if signed || after_damage => {}
                Some((skipped @ 1.., _)) if !after_damage => {
                    self.fault(format!("gap: {skipped} records are missing before record {number}"))
                }
                Some((1.., _)) => {}
                _ => self.fault(format!("altered: record {number} does not match its signature")),
            }
            after_damage = !signed
                && !after_damage
                && opened.as_ref().is_none_or(|(skipped, _)| *skipped == 0)
                || opened.is_none();
            if let Some((_, batch)) = opened {
                for entry in &batch {
                    is_closed = entry.fact == Fact::Closed;
                    if let Fact::Dropped { entries } = entry.fact {
                        dropped = dropped.saturating_add(entries);
                    }
                }
                survey.add(&place, batch);
            }
            (place.from, place.key) = (place.until, key);
        }
        if dropped > 0 {
            self.note(format!("gap: the handset could not write {dropped} entries"));
        }
        is_closed
    }
}

/// Whether a whole, signed record follows a length that points past the end of the file.
fn hides_records(rest: &[u8], last: Link, signer: &VerifyingKey) -> bool {
    let Some(rest) = rest.get(LENGTH_OCTETS..) else { return false };
    let next_fits = |end: &usize| {
        let next = rest[*end..].first_chunk().map(|length| u32::from_be_bytes(*length) as usize);
        let room = || SIGNATURE_OCTETS..=rest.len() - end - LENGTH_OCTETS;
        *end == rest.len() || next.is_some_and(|next| room().contains(&next))
    };
    let mut ends = (SIGNATURE_OCTETS..=rest.len()).filter(next_fits).take(MOST_SKIPPED);
    ends.any(|end| is_signed(&rest[..end], last, signer))
}
