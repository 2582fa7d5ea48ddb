//! Alerts, texts and late speech, each once, however many handsets logged it.

use std::collections::{BTreeMap, BTreeSet};

use talkaround_protocol::api::{AlertInfo, CallTarget, Event, Location, TextInfo};

use super::merge::Timeline;
use super::row::{Recording, Row};

/// An alert's age is rounded, and so two logs may disagree by this much about when it was raised.
const AGE_SLACK_MS: i64 = 2000;

pub(super) enum Matter {
    Alert,
    AlertAnswered {
        of: String,
    },
    AlertCancelled {
        of: String,
    },
    Text(String),
    /// Missed speech was played late, with its recording as Ogg Opus.
    CatchUp(Option<Vec<u8>>),
}

pub(super) struct Notice {
    pub unix_ms: i64,
    pub user: String,
    pub matter: Matter,
    pub on: Option<CallTarget>,
    pub location: Option<Location>,
    /// The people whose handsets got it.
    pub reached: BTreeSet<String>,
}

/// The notices that belong to one user's latest alert.
struct Emergency {
    raised: usize,
    answers: BTreeMap<String, usize>,
    cancelled: Option<usize>,
}

#[derive(Default)]
struct Notices {
    all: Vec<Notice>,
    emergencies: BTreeMap<String, Emergency>,
    texts: BTreeMap<String, usize>,
}

impl Notice {
    fn new(unix_ms: i64, user: &str, matter: Matter, on: Option<CallTarget>) -> Notice {
        let user = user.to_owned();
        Notice { unix_ms, user, matter, on, location: None, reached: BTreeSet::new() }
    }

    fn reach(&mut self, person: &str) {
        if person != self.user {
            self.reached.insert(person.to_owned());
        }
    }
}

impl Notices {
    fn alert(&mut self, row: &Row, alert: &AlertInfo, is_own: bool) {
        let raised_ms = row.unix_ms - 1000 * i64::from(alert.age_s);
        // A handset that was out of reach may learn of an alert after it was cancelled.
        let is_same = |known: &&Emergency| {
            known.cancelled.is_none_or(|cancelled| {
                !is_own
                    && alert.age_s > 0
                    && raised_ms < self.all[known.raised].unix_ms + AGE_SLACK_MS
                    && raised_ms < self.all[cancelled].unix_ms
            })
        };
        let known = self.emergencies.get(&alert.user).filter(is_same).map(|known| known.raised);
        let raised = known.unwrap_or(self.all.len());
        if known.is_none() {
            let on = alert.group.clone().map(CallTarget::Group);
            self.all.push(Notice::new(raised_ms, &alert.user, Matter::Alert, on));
            let emergency = Emergency { raised, answers: BTreeMap::new(), cancelled: None };
            self.emergencies.insert(alert.user.clone(), emergency);
        }
        let notice = &mut self.all[raised];
        notice.location = notice.location.or(alert.location);
        notice.reach(row.person());
    }

    fn answer(&mut self, row: &Row, of: &str, by: &str) {
        let Some(emergency) = self.emergencies.get_mut(of) else { return };
        let answer = *emergency.answers.entry(by.to_owned()).or_insert_with(|| {
            let on = self.all[emergency.raised].on.clone();
            let matter = Matter::AlertAnswered { of: of.to_owned() };
            self.all.push(Notice::new(row.unix_ms, by, matter, on));
            self.all.len() - 1
        });
        self.all[answer].reach(row.person());
    }

    fn cancel(&mut self, row: &Row, alert: &AlertInfo, by: &str) {
        if !self.emergencies.contains_key(&alert.user) {
            self.alert(row, alert, false);
        }
        let Some(emergency) = self.emergencies.get_mut(&alert.user) else { return };
        let cancelled = *emergency.cancelled.get_or_insert_with(|| {
            let on = self.all[emergency.raised].on.clone();
            let matter = Matter::AlertCancelled { of: alert.user.clone() };
            self.all.push(Notice::new(row.unix_ms, by, matter, on));
            self.all.len() - 1
        });
        self.all[cancelled].reach(row.person());
    }

    fn text(&mut self, row: &Row, text: TextInfo) {
        let index = *self.texts.entry(text.id).or_insert_with(|| {
            let written_ms = row.unix_ms - 1000 * i64::from(text.age_s);
            let on = text.group.map(CallTarget::Group).or(text.to.map(CallTarget::User));
            self.all.push(Notice::new(written_ms, &text.user, Matter::Text(text.text), on));
            self.all.len() - 1
        });
        self.all[index].reach(row.person());
    }
}

/// Every alert, answer, cancellation, text and catch-up that any handset logged, in no order.
pub(super) fn of(timeline: &Timeline) -> Vec<Notice> {
    let mut notices = Notices::default();
    for row in &timeline.rows {
        match row.parsed() {
            Event::CatchUp { user, .. } => {
                let recording = timeline.recordings.iter().find(|it| it.is_caught_up_in(row));
                let matter = Matter::CatchUp(recording.map(Recording::to_ogg));
                let mut notice = Notice::new(row.unix_ms, &user, matter, None);
                notice.reach(row.person());
                notices.all.push(notice);
            }
            Event::AlertRaised(alert) => notices.alert(row, &alert, true),
            Event::Alert(alert) => notices.alert(row, &alert, false),
            Event::AlertAcknowledged { user } => {
                if let Some(emergency) = notices.emergencies.get(row.person()) {
                    notices.all[emergency.raised].reach(&user);
                }
            }
            Event::AlertAnswerSent { user } => notices.answer(row, &user, row.person()),
            Event::AlertAnswered { user } => notices.answer(row, row.person(), &user),
            Event::AlertCancelled { alert, by } => notices.cancel(row, &alert, &by),
            Event::Text(text) | Event::TextSent(text) => notices.text(row, text),
            Event::TextDelivered { user, id } => {
                if let Some(index) = notices.texts.get(&id) {
                    notices.all[*index].reach(&user);
                }
            }
            _ => {}
        }
    }
    notices.all
}
