//! Reads version 1 of the stored state, which was one JSON document with ages in seconds.

use std::collections::BTreeMap;

use rand::CryptoRng;
use serde::Deserialize;

use crate::base::crypto::Signed;
use crate::base::ids::DeviceId;
use crate::env::calendar::{Moment, Run};
use crate::env::rows::SavedState;
use crate::env::saved::{ACCOUNT_ROW, DECLARATIONS_ROW, FIX_ROW, RUN_ROW, SavedAccount};
use crate::env::saved_alerts::{
    CANCELLED_ROW, Display, SIGNERS_ROW, SavedAlert, SavedDeclaration, SavedFix, SavedRecord,
};
use crate::profile::{Credential, Profile};
use crate::text::held::{self, Journey, SavedText};
use crate::text::letter;
use crate::text::store::{AUTHOR_ROW, DROPPED_ROW, Dropped};
use crate::wire::ext::alert::{AlertRecord, Audience};
use crate::wire::ext::emergency::Declaration;
use crate::wire::ext::location::{Fix, LocationReport};
use crate::wire::ext::text::{Addressee, Post, Record, TextId, TextRecord};
use crate::wire::ext::words::WordsPart;

/// Version 1 of the stored state.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct SavedStateV1 {
    #[serde(flatten)]
    account: SavedAccount,
    notices: Vec<Signed<Declaration>>,
    alerts: Alerts,
    texts: Texts,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Alerts {
    /// The time of day at which the ages were right, if it was known.
    unix_s: Option<u64>,
    standing: Vec<Alert>,
    cancelled: Vec<SavedDeclaration>,
    credentials: Vec<Signed<Credential>>,
    own_fix: Option<AgedFix>,
}

#[derive(Clone, Debug, Deserialize)]
struct AgedFix {
    fix: Fix,
    age_s: u32,
}

#[derive(Clone, Debug, Deserialize)]
struct Alert {
    sender: Credential,
    id: u32,
    is_own: bool,
    temporary: bool,
    group: Option<String>,
    audience: Audience,
    age_s: u32,
    heard_s: u32,
    is_first_hand: bool,
    position: Option<(AgedFix, LocationReport)>,
    record: Option<AgedRecord>,
    answers: Vec<SavedDeclaration>,
    sender_knows_answer: bool,
    display: Display,
    #[serde(default)]
    words: Vec<Signed<WordsPart>>,
}

#[derive(Clone, Debug, Deserialize)]
struct AgedRecord {
    signed: Signed<AlertRecord>,
    age_s: u32,
    witness: Option<String>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Texts {
    held: Vec<Text>,
    credentials: Vec<Signed<Credential>>,
    /// The reader, the author and the number of each.
    dropped: Vec<(String, DeviceId, u32)>,
    unix_s: Option<u64>,
}

#[derive(Clone, Debug, Deserialize)]
struct Text {
    reader: String,
    record: Signed<TextRecord>,
    age_s: u32,
    delivered_to: Vec<String>,
}

/// The document was stored at the count of zero.
fn moment(age_s: u32) -> Moment {
    Moment { learnt_ms: 0, age_then_ms: i64::from(age_s) * 1000, is_older: false }
}

impl From<AgedFix> for SavedFix {
    fn from(AgedFix { fix, age_s }: AgedFix) -> SavedFix {
        SavedFix { fix, taken: moment(age_s) }
    }
}

impl SavedStateV1 {
    /// Adds the document to the rows.
    pub(super) fn migrate(
        self,
        rows: &mut SavedState,
        profiles: &[Profile],
        rng: &mut impl CryptoRng,
    ) {
        let SavedStateV1 { account, notices, alerts, texts } = self;
        let saved_at = alerts.unix_s.into_iter().chain(texts.unix_s).min();
        rows.put(format!("{RUN_ROW}0"), &Run::ended_at(saved_at));
        rows.put(ACCOUNT_ROW, &account);
        rows.put(DECLARATIONS_ROW, &notices);
        rows.put(FIX_ROW, &alerts.own_fix.map(SavedFix::from));
        rows.put(CANCELLED_ROW, &alerts.cancelled);
        rows.put(SIGNERS_ROW, &alerts.credentials);
        alerts.standing.into_iter().for_each(|alert| alert.migrate(rows));
        texts.migrate(rows, profiles, rng);
    }
}

impl Alert {
    fn migrate(self, rows: &mut SavedState) {
        let record = |AgedRecord { signed, age_s, witness }| SavedRecord {
            signed,
            signed_at: moment(age_s),
            witness,
        };
        let alert = SavedAlert {
            sender: self.sender,
            id: self.id,
            is_own: self.is_own,
            temporary: self.temporary,
            group: self.group,
            audience: self.audience,
            raised: moment(self.age_s),
            heard: moment(self.heard_s),
            is_first_hand: self.is_first_hand,
            position: self.position.map(|(fix, report)| (fix.into(), report.coding)),
            record: self.record.map(record),
            answers: self.answers,
            sender_knows_answer: self.sender_knows_answer,
            display: self.display,
        };
        alert.put(rows, self.words);
    }
}

impl Texts {
    fn migrate(self, rows: &mut SavedState, profiles: &[Profile], rng: &mut impl CryptoRng) {
        let known =
            profiles.iter().flat_map(|profile| profile.peers.iter().chain([&profile.credential]));
        let known: BTreeMap<_, _> = known
            .chain(&self.credentials)
            .filter_map(|signed| signed.unverified().map(|it| (it.keys.device(), (it, signed))))
            .collect();
        let mut texts = BTreeMap::new();
        for Text { reader, record: signed, age_s, delivered_to } in self.held {
            let Some(text) = signed.unverified() else { continue };
            let Some((author, credential)) = known.get(&text.id.author) else { continue };
            rows.put(format!("{AUTHOR_ROW}{:?}", text.id.author), credential);
            let is_readers = |profile: &&Profile| {
                profile.credential.unverified().is_some_and(|it| it.user == reader)
            };
            let profile = profiles.iter().find(is_readers);
            let is_written_here = profile.is_some_and(|it| it.secret.public_keys() == author.keys);
            let mut saved =
                SavedText::new(Record::GroupText(signed), moment(age_s), Journey::Carried);
            if let Addressee::User(to) = &text.to {
                // Only the writer can sign a letter that others will take. A reader's is for the disk.
                let Some(profile) = profile else { continue };
                let theirs = known.values().filter(|(it, _)| is_written_here && it.user == *to);
                let theirs: Vec<_> = theirs.map(|(it, _)| it.keys).collect();
                let own = profile.secret.public_keys();
                let Some(content) = letter::seal(&text, [&own].into_iter().chain(&theirs), rng)
                else {
                    continue;
                };
                let post =
                    Signed::new(&Post { id: text.id, content }, &profile.secret.signing_key());
                (saved.record, saved.journey) = (Record::Post(post), Journey::Direct);
                if !delivered_to.is_empty() {
                    saved.confirmed = theirs.iter().map(|keys| keys.device()).collect();
                }
            }
            let saved = texts.entry(text.id).or_insert(saved);
            saved.is_written_here |= is_written_here;
            saved.shown_to.insert(reader);
            saved.delivered_to.extend(delivered_to);
        }
        for (_, author, number) in self.dropped {
            let id = TextId { author, number };
            rows.put(format!("{DROPPED_ROW}{id}"), &Dropped { id, at: moment(0) });
        }
        texts.iter().for_each(|(id, saved)| rows.put(format!("{}{id}", held::ROW), saved));
    }
}
