//! One step of a handset: an input, and then each phase once.
//!
//! A phase may leave work for a later phase, but never for an earlier one. So when a step ends,
//! nothing is due any more.

use super::reach;
use super::{Handset, ground, view};
use crate::base::time::{Time, earliest};
use crate::call::Target;
use crate::emergency::Emergencies;
use crate::emergency::alerts::SpeechNow;
use crate::env::effects::Signal;
use crate::mesh::Change;

impl Handset {
    /// Takes one input at `now`, and then does whatever follows from it.
    pub(super) fn step<T>(&mut self, now: Time, input: impl FnOnce(&mut Handset) -> T) -> T {
        self.now = self.now.max(now);
        // What was due first happens first, however late the driver is.
        if self.deadline < self.now {
            self.run_phases();
        }
        let result = input(self);
        self.run_phases();
        self.retry_waiting_frames();
        self.store_changes();
        result
    }

    pub(super) fn run_phases(&mut self) {
        if self.account.is_erased() {
            self.deadline = Time::NEVER;
            self.fx.take_outgoing();
            return;
        }
        self.apply_signals();
        self.run_links();
        self.run_own_alert();
        self.calls.handle_timeout(view!(self), &mut self.fx, &mut self.emergency.cancellations);
        let target = self.ptt.button.target();
        self.run_button();
        self.run_mayday(target);
        self.follow_destination(false);
        self.tell_interests();
        self.mesh.join(ground!(self), &mut self.fx);
        self.run_playing();
        self.run_background();
        self.transmit();
        let deadlines = self.deadlines();
        self.deadline = earliest(deadlines.map(|(_, deadline)| deadline));
        debug_assert!(
            self.deadline > self.now,
            "work is still due at {:?}: {deadlines:?}",
            self.now
        );
    }

    /// Runs the button while it is down, and then its call again, whose floor it may have changed.
    fn run_button(&mut self) {
        let Some(target) = self.ptt.button.target() else { return };
        let has_way = !self.ptt.button.is_awaiting_setup()
            || !matches!(target, Target::Private(_))
            || self.mesh.has_way_for_call(self.now);
        self.ptt.button.handle_timeout(
            view!(self),
            &mut self.fx,
            &mut self.calls,
            &self.emergency.own,
            has_way,
        );
        self.calls.handle_timeout_of(
            view!(self),
            &mut self.fx,
            target,
            &mut self.emergency.cancellations,
        );
    }

    pub(super) fn apply_signals(&mut self) {
        for signal in self.fx.take_signals() {
            match signal {
                Signal::LocationTrigger(trigger) => self.position.fire(trigger),
                Signal::NeedCredential(device) => self.request_credential(device),
                Signal::PeerLocation(node, report) => {
                    self.tell_mesh(Change::PeerLocation(node, Some(&report)))
                }
                Signal::TalkerGap(gap) => self.tell_mesh(Change::TalkerGap(gap)),
            }
        }
    }

    /// Expires peers, updates the estimates of the link, and compares keys with the neighbours.
    fn run_links(&mut self) {
        self.tell_interests();
        if let Some(sweep) = self.mesh.review(ground!(self), &mut self.fx) {
            self.position.min_interval = sweep.position_interval;
            self.review_gateways();
            self.note_people();
            if sweep.needs_new_address {
                self.renew_session();
            }
        }
        self.key_check.handle_timeout(view!(self), &mut self.fx);
        self.link.versions.handle_timeout(self.now, &mut self.fx);
    }

    pub(super) fn note_people(&mut self) {
        if !self.options.remembers_nobody && !self.account.is_erased() {
            let view = view!(self);
            self.people.note(view, &mut self.fx, self.emergency.alerts.positions(view));
        }
    }

    /// Runs the user's own alert, and then finds out what has become of all alerts.
    pub(super) fn run_own_alert(&mut self) {
        self.replace_lost_alert_group();
        self.widen_alert_if_due();
        let group =
            self.emergency.is_active().then(|| self.calls.alert_group(self.local())).flatten();
        let Emergencies { own, alerts, cancellations } = &mut self.emergency;
        own.handle_timeout(view!(self), &mut self.fx, alerts, cancellations, group);
        if !own.in_emergency() {
            self.calls.withdraw_emergencies(view!(self), &mut self.fx, cancellations);
        }
        self.follow_alerts();
    }

    /// Plays the chosen call, and then others' alerts, because the siren yields to speech.
    fn run_playing(&mut self) {
        self.run_scanner();
        let reach = reach!(self);
        self.ptt.coverage.handle_timeout(
            view!(self),
            &mut self.fx,
            reach,
            &self.calls,
            self.ptt.button.target(),
        );
        let speech = if self.ptt.button.is_capturing() {
            SpeechNow::Own
        } else if self.ptt.scanner.is_playing() || self.local().attention.replay.is_some() {
            SpeechNow::Played
        } else {
            SpeechNow::None
        };
        self.emergency.alerts.handle_timeout(view!(self), &mut self.fx, speech);
    }

    pub(super) fn run_scanner(&mut self) {
        self.ptt.scanner.handle_timeout(
            view!(self),
            &mut self.fx,
            &mut self.calls,
            self.ptt.button.target(),
        );
    }

    /// Sends what is due of cancellations, instructions, updates, texts, hellos, credentials and
    /// position.
    fn run_background(&mut self) {
        self.emergency.cancellations.handle_timeout(view!(self), &mut self.fx);
        self.remote.handle_timeout(view!(self), &mut self.fx);
        self.updates.handle_timeout(view!(self), &mut self.fx);
        let has_speech = self.ptt.scanner.is_playing()
            || self.ptt.button.target().is_some()
            || view!(self).link.has_queues(self.now);
        self.texts.handle_timeout(view!(self), &mut self.fx, has_speech);
        let announcement = self.announcement();
        self.mesh.announce(ground!(self), &mut self.fx, announcement);
        self.apply_signals();
        self.credentials.handle_timeout(view!(self), &mut self.fx);
        self.send_position_if_due();
    }

    fn send_position_if_due(&mut self) {
        let local = self.account.local();
        let due = self.position.take_due_report(
            self.now,
            local,
            &mut self.fx,
            self.emergency.is_active(),
        );
        if let Some(report) = due {
            self.mesh.send_position(ground!(self), &mut self.fx, report);
        }
    }

    /// Each machine's next deadline, with its name for the message of a failed assertion.
    fn deadlines(&self) -> [(&'static str, Time); 15] {
        let view = view!(self);
        [
            ("mesh", self.mesh.next_deadline(ground!(self))),
            ("key check", self.key_check.next_deadline()),
            ("versions", self.link.versions.next_deadline()),
            ("own alert", self.emergency.own.next_deadline()),
            ("calls", self.calls.next_deadline(view)),
            ("button", self.ptt.button.next_deadline(self.now)),
            ("scanner", self.ptt.scanner.next_deadline()),
            ("coverage", self.ptt.coverage.next_deadline()),
            ("alerts", self.emergency.alerts.next_deadline(view)),
            ("cancellations", self.emergency.cancellations.next_deadline()),
            ("remote", self.remote.next_deadline()),
            ("texts", self.texts.next_deadline()),
            ("updates", self.updates.next_deadline()),
            ("credentials", self.credentials.next_deadline()),
            (
                "position",
                self.position.next_deadline(self.now, view.local, self.emergency.is_active()),
            ),
        ]
    }
}
