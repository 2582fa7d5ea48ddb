//! One step of a handset: an input, and then each phase once.
//!
//! A phase may leave work for a later phase, but never for an earlier one. So when a step ends,
//! nothing is due any more.

use super::{Handset, view};
use crate::base::time::{Time, earliest};
use crate::call::group::talkgroup::Talkgroup;
use crate::emergency::Emergencies;
use crate::env::effects::Signal;
use crate::location::sealed::seal_for_groups;
use crate::mesh::peers::Peer;
use crate::mesh::presence::Presence;
use crate::profile::Visibility;
use crate::ptt::coverage::Reach;
use crate::wire::ext::hello::{Hello, Role};
use crate::wire::ext::routing::{DISPATCHERS, Recipients, Routes};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::Message;

/// A neighbour's hello is overdue after this many of our own intervals.
const HELLO_OVERDUE: f32 = 1.3;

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
        if self.fx.take_must_save() && !self.account.is_erased() {
            self.fx.output_state(self.saved_state());
        }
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
        self.run_button();
        self.run_joins();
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
        let in_emergency = self.emergency.is_active();
        let has_way = !self.ptt.button.is_awaiting_setup() || self.has_way_for(target);
        self.ptt.button.handle_timeout(
            view!(self),
            &mut self.fx,
            &mut self.calls,
            in_emergency,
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
                Signal::NeedCredential(identity) => self.request_credential(identity),
                Signal::PeerLocation(node, report) => {
                    self.mesh.peers.record_location(
                        self.now,
                        self.account.local(),
                        node,
                        Some(&report),
                    );
                }
                Signal::TalkerGap(gap) => self.mesh.floor_timers.record_gap(gap, self.now),
            }
        }
    }

    /// Expires peers, updates the estimates of the link, and compares keys with the neighbours.
    fn run_links(&mut self) {
        let is_sweep_due = self.mesh.hellos.take_sweep(self.now);
        if is_sweep_due {
            self.resolve_address_clash();
            let own_interval = self.mesh.hellos.budget(view!(self));
            self.mesh.peers.expire(self.now, &self.link.directory, &mut self.fx, own_interval);
            self.position.min_interval =
                Presence::position_interval(view!(self), &self.mesh.hellos);
        }
        self.summarise_peers();
        if is_sweep_due {
            self.review_gateways();
            self.mesh.presence.review(view!(self));
            let own = self.own_interests();
            self.mesh.trees.review(view!(self), own);
        }
        let focus = self.focus();
        let pressed_at = self.ptt.button.pressed_at();
        let is_new_press = std::mem::replace(&mut self.mesh.pressed_at, pressed_at) != pressed_at;
        let is_new_focus = std::mem::replace(&mut self.mesh.focus, focus) != focus;
        if is_new_press || is_new_focus || is_sweep_due || self.mesh.load.has_news {
            self.update_estimates();
        }
        self.mesh.key_check.handle_timeout(view!(self), &mut self.fx);
        self.link.versions.handle_timeout(self.now, &mut self.fx);
    }

    pub(super) fn summarise_peers(&mut self) {
        if self.mesh.peers.summarise(self.now) {
            self.update_estimates();
        }
    }

    fn update_estimates(&mut self) {
        let key = self.mesh.focus.and_then(|scope| self.sending_key(scope));
        self.mesh.update_estimates(self.now, self.account.local(), key);
    }

    fn send_hello_if_due(&mut self) {
        let mark = self.interests_mark();
        if std::mem::replace(&mut self.interests_mark, mark) != mark {
            let own = self.own_interests();
            self.mesh.trees.review(view!(self), own);
        }
        let role = self.role();
        if !self.mesh.hellos.plan(view!(self), &mut self.fx, role, &self.mesh.trees) {
            return;
        }
        let overdue = self.mesh.hellos.interval(view!(self)).mul_f32(HELLO_OVERDUE);
        let is_dispatcher = self.local().credential.is_dispatcher();
        let routes = Routes {
            fleet_size: if is_dispatcher {
                self.mesh.peers.in_reach as u16
            } else {
                self.mesh.trees.fleet_size
            },
            unicast_port: self.mesh.unicast.port(),
            hears_no_multicast: self.mesh.unicast.hears_no_multicast(self.now, overdue),
            ..Routes::default()
        };
        let key_of = |group| Some((group, self.sending_key(Scope::Group(group))?));
        let own = Hello {
            role,
            condition: self.own_condition(),
            alerts_digest: self.emergency.alerts.digest(),
            group_key: self.calls.selected(self.local()).and_then(key_of),
            ..Hello::default()
        };
        self.mesh.hellos.send(view!(self), &mut self.fx, &mut self.mesh.trees, &own, routes);
        self.mesh.presence.send(
            view!(self),
            &mut self.fx,
            &self.mesh.hellos,
            &self.mesh.trees,
            &own,
        );
        self.mesh.peers.record_own_hello(self.now);
    }

    /// What our hellos say of this handset.
    fn role(&self) -> Role {
        let local = self.local();
        let bit = |talkgroup: &Talkgroup| {
            let index = local.credential.groups.iter().position(|tag| *tag == talkgroup.tag)?;
            1u64.checked_shl(index as u32)
        };
        Role {
            signed_in: local.signed_in,
            affiliated: self.calls.affiliated().filter_map(bit).sum(),
            relays: self.relays(),
            on_infrastructure: self.mesh.paths.uses_infrastructure(view!(self)),
            bridges: self.mesh.paths.is_bridge(),
            updates_digest: self.updates.digest(),
        }
    }

    pub(super) fn relays(&self) -> bool {
        self.local().profile.assignment.user.relay && !self.options.no_relay
    }

    fn run_own_alert(&mut self) {
        self.replace_lost_alert_group();
        self.widen_alert_if_due();
        let Emergencies { own, alerts, cancellations } = &mut self.emergency;
        own.handle_timeout(view!(self), &mut self.fx, alerts, cancellations);
    }

    /// Plays the chosen call, and then others' alerts, because the siren yields to speech.
    fn run_playing(&mut self) {
        self.run_scanner();
        let reach = Reach {
            path: self.mesh.paths.in_use,
            key_check: &self.mesh.key_check,
            in_emergency: self.emergency.is_active(),
        };
        self.ptt.coverage.handle_timeout(
            view!(self),
            &mut self.fx,
            reach,
            &self.calls,
            self.ptt.button.target(),
        );
        let Emergencies { alerts, cancellations, .. } = &mut self.emergency;
        alerts.handle_timeout(
            view!(self),
            &mut self.fx,
            cancellations,
            self.ptt.scanner.is_playing(),
        );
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
            || self.mesh.link_stats.has_queues(self.now);
        self.texts.handle_timeout(view!(self), &mut self.fx, has_speech);
        self.send_hello_if_due();
        self.apply_signals();
        self.mesh.credentials.handle_timeout(view!(self), &mut self.fx);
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
        let Some(report) = due else { return };
        let is_scoped = self.mesh.presence.is_fleet_large(self.now);
        let for_dispatchers = Message::Recipients(Recipients(vec![DISPATCHERS]));
        if local.location_visibility() == Visibility::Dispatchers {
            let messages =
                [Message::Location(report)].into_iter().chain(is_scoped.then_some(for_dispatchers));
            return self.fx.send(Scope::Fleet, TrafficClass::Control, messages.collect());
        }
        for talkgroup in self.calls.affiliated() {
            self.fx.send(
                talkgroup.scope(),
                TrafficClass::Control,
                vec![Message::Location(report.clone())],
            );
        }
        // A group's frames do not reach a dispatcher who has left it. In a large fleet, the
        // position goes to them with the presence instead.
        let is_left_out = |peer: &Peer| {
            let has_left = |tag| peer.credential.groups.contains(&tag) && !peer.is_affiliated(tag);
            peer.in_reach
                && peer.credential.is_dispatcher()
                && !peer.is_direct(self.now)
                && self.calls.affiliated().any(|talkgroup| has_left(talkgroup.tag))
        };
        if !is_scoped && self.mesh.peers.all().any(is_left_out) {
            let sealed =
                seal_for_groups(local, &mut self.fx, report, self.mesh.hellos.role.affiliated);
            self.fx.send(Scope::Fleet, TrafficClass::Control, vec![sealed, for_dispatchers]);
        }
    }

    /// Each machine's next deadline, with its name for the message of a failed assertion.
    fn deadlines(&self) -> [(&'static str, Time); 18] {
        let view = view!(self);
        [
            ("hellos", self.mesh.hellos.next_deadline(view)),
            ("relay", self.mesh.relay.next_deadline()),
            ("joins", self.mesh.joins.next_deadline()),
            ("queries", self.mesh.queries.next_deadline()),
            ("key check", self.mesh.key_check.next_deadline()),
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
            ("credentials", self.mesh.credentials.next_deadline()),
            (
                "position",
                self.position.next_deadline(self.now, view.local, self.emergency.is_active()),
            ),
        ]
    }
}
