//! The stored form of alerts and of their cancellations. Its field names are the format.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::answers::Answer;
use super::{Alert, Alerts, HeldRecord};
use crate::context::Context;
use crate::crypto::Signed;
use crate::emergency::cancellations::{Cancellation, Cancellations};
use crate::emergency::notice::{Act, Notice};
use crate::emergency::record::{AlertRecord, Audience, case_of};
use crate::location::{LocationReport, SavedFix, Sighting};
use crate::profile::Credential;
use crate::time::{Age, secs};

/// After a restart, a neighbour has this long to say that an alert was cancelled meanwhile, before
/// the alert sounds or is passed on.
const QUIET_AFTER_RESTART: Duration = secs(2);
/// A clock that says the handset was off for longer is taken to be wrong.
const LONGEST_TIME_OFF_S: u64 = 90 * 86_400;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct SavedAlerts {
    /// The time of day at which the ages were right, if it was known.
    unix_s: Option<u64>,
    standing: Vec<SavedAlert>,
    cancelled: Vec<SavedNotice>,
    /// Those of everyone who signed any of this, since the profile may lack them.
    credentials: Vec<Signed<Credential>>,
    /// The user's last fix, while they are in the emergency state.
    own_fix: Option<SavedFix>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedAlert {
    sender: Credential,
    id: u32,
    is_own: bool,
    is_in_series: bool,
    temporary: bool,
    group: Option<String>,
    audience: Audience,
    age_s: u32,
    heard_s: u32,
    is_first_hand: bool,
    position: Option<(SavedFix, LocationReport)>,
    record: Option<SavedRecord>,
    answers: Vec<SavedNotice>,
    sender_knows_answer: bool,
    display: Display,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedRecord {
    signed: Signed<AlertRecord>,
    age_s: u32,
    witness: Option<String>,
}

/// A notice whose signature was checked when it came, and the user who signed it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct SavedNotice {
    signed: Signed<Notice>,
    by: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Display {
    NotShown,
    Sounding,
    Dismissed,
    Forgotten,
}

impl Alerts {
    pub(crate) fn save(
        &self,
        cx: &Context,
        cancellations: &Cancellations,
        is_in_emergency: bool,
    ) -> SavedAlerts {
        let saved = |known: &Cancellation| SavedNotice {
            signed: known.signed.clone(),
            by: known.by.clone(),
        };
        let cancelled: Vec<_> = cancellations.of_alerts().map(saved).collect();
        let standing: Vec<_> =
            self.table.iter().map(|(case, alert)| alert.save(cx, case.id)).collect();
        let notices = standing.iter().flat_map(|alert| &alert.answers).chain(&cancelled);
        let mut signers: BTreeSet<_> =
            notices.filter_map(|notice| Some(notice.signed.unverified()?.author)).collect();
        for alert in self.table.values() {
            signers.insert(alert.sender.keys.identity());
            signers.extend(alert.record.as_ref().and_then(|record| record.content.witness));
        }
        // While the time off is still to be added, the ages are right for an earlier time of day.
        let unix_s = match self.restored_from {
            Some((unix_s, at)) => Some(unix_s.saturating_add((cx.now - at).as_secs())),
            None => cx.unix_s(),
        };
        let has_ages = is_in_emergency || !standing.is_empty();
        SavedAlerts {
            unix_s: if has_ages { unix_s } else { None },
            standing,
            cancelled,
            credentials: signers.into_iter().filter_map(|who| cx.directory.signed(who)).collect(),
            own_fix: if is_in_emergency { cx.locator.save(cx.now) } else { None },
        }
    }

    /// `is_same_user` says that the profile in use is the one with which the alerts were stored.
    pub(crate) fn restore(
        &mut self,
        cx: &mut Context,
        saved: SavedAlerts,
        cancellations: &mut Cancellations,
        is_same_user: bool,
    ) {
        for credential in &saved.credentials {
            cx.directory.learn(credential);
        }
        for SavedNotice { signed, by } in saved.cancelled {
            if let Some(Notice { act: Act::End(case), .. }) = signed.unverified() {
                cancellations.keep(cx, Cancellation { case, signed, by });
            }
        }
        for alert in saved.standing {
            self.table.insert(case_of(&alert.sender, alert.id), Alert::restore(cx, alert));
        }
        if let Some(fix) = saved.own_fix {
            cx.locator.restore(fix, cx.now);
        }
        if !is_same_user {
            self.change_user();
        }
        self.restored_from = saved.unix_s.map(|unix_s| (unix_s, cx.now));
        if !self.table.is_empty() {
            self.gossip.quiet_until = cx.now + QUIET_AFTER_RESTART;
        }
    }

    /// Once the time of day is known, adds the time for which the handset was off to every age.
    pub(crate) fn add_time_off(&mut self, cx: &mut Context) {
        let Some(((saved_s, restored), now_s)) = self.restored_from.zip(cx.unix_s()) else {
            return;
        };
        let started_s = now_s.saturating_sub((cx.now - restored).as_secs());
        // A board without a battery often starts with an earlier time, and is set right later.
        let Some(off_s) = started_s.checked_sub(saved_s) else { return };
        self.restored_from = None;
        if off_s > LONGEST_TIME_OFF_S {
            return;
        }
        let off_s = off_s as u32;
        cx.locator.add_time_off(off_s);
        for alert in self.table.values_mut().filter(|alert| alert.is_restored) {
            alert.raised.add(off_s);
            alert.heard.add(off_s);
            if let Some(position) = &mut alert.position {
                position.age.add(off_s);
            }
            if let Some(record) = &mut alert.record {
                record.age.add(off_s);
            }
        }
    }
}

impl Alert {
    fn save(&self, cx: &Context, id: u32) -> SavedAlert {
        let saved_record = |record: &HeldRecord| SavedRecord {
            signed: record.signed.clone(),
            age_s: record.age.seconds(cx.now),
            witness: record.witness.clone(),
        };
        let saved_answer = |answer: &Answer| SavedNotice {
            signed: answer.signed.clone(),
            by: answer.user.clone(),
        };
        SavedAlert {
            sender: (*self.sender).clone(),
            id,
            is_own: self.is_own,
            is_in_series: self.is_in_series,
            temporary: self.temporary,
            group: self.group.clone(),
            audience: self.audience.clone(),
            age_s: self.raised.seconds(cx.now),
            heard_s: self.heard.seconds(cx.now),
            is_first_hand: self.is_first_hand,
            position: self.position.as_ref().map(|position| position.save(cx.now)),
            record: self.record.as_ref().map(saved_record),
            answers: self.answers.iter().map(saved_answer).collect(),
            sender_knows_answer: self.sender_knows_answer,
            display: match &self.shown {
                None => Display::NotShown,
                Some(shown) if shown.is_forgotten => Display::Forgotten,
                Some(shown) if shown.is_dismissed => Display::Dismissed,
                Some(_) => Display::Sounding,
            },
        }
    }

    fn restore(cx: &Context, saved: SavedAlert) -> Alert {
        let has_position = saved.position.is_some();
        let held = |record: SavedRecord| {
            Some(HeldRecord {
                content: record.signed.unverified()?,
                signed: record.signed,
                age: Age::new(record.age_s, cx.now),
                witness: record.witness,
                opened_under: has_position.then_some(cx.credential.serial),
            })
        };
        let record = saved.record.and_then(held);
        let answers = saved.answers.into_iter().map(|answer| Answer::new(answer.by, answer.signed));
        let mut alert = Alert {
            is_own: saved.is_own,
            is_restored: true,
            is_in_series: saved.is_in_series,
            temporary: saved.temporary,
            group: saved.group,
            audience: saved.audience,
            heard: Age::new(saved.heard_s, cx.now),
            is_first_hand: saved.is_first_hand,
            position: saved.position.map(|position| Sighting::restore(position, cx.now)),
            witness_at: record.is_none().then_some(cx.now + QUIET_AFTER_RESTART),
            record,
            answers: answers.collect(),
            sender_knows_answer: saved.sender_knows_answer,
            ..Alert::new(Arc::new(saved.sender), saved.age_s, cx.now)
        };
        if saved.display != Display::NotShown {
            let shown = alert.show(cx.now + QUIET_AFTER_RESTART);
            shown.is_dismissed = saved.display != Display::Sounding;
            shown.is_forgotten = saved.display == Display::Forgotten;
        }
        alert
    }
}
