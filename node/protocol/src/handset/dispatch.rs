//! Gives the messages of an opened frame to the state machines that they are for.

use super::{Handset, ground, view};
use crate::api::Event;
use crate::api::TimeSource;
use crate::call::private::Occupation;
use crate::env::calendar::Reference;
use crate::keys::check::Other;
use crate::link::drops::DropCause;
use crate::location::sealed;
use crate::mesh::{Arrival, Change};
use crate::wire::ext::hello::Hello;
use crate::wire::ext::remote::Action;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};

impl Handset {
    pub(super) fn dispatch(&mut self, frame: &Incoming, arrival: Arrival) {
        // A group's key may have leaked, or have outlasted a membership, so the credential decides.
        if matches!(frame.scope, Scope::Group(group_id) if !frame.sender.is_in(group_id)) {
            return self.link.diagnostics.count(DropCause::NotAMember);
        }
        self.capture(frame.node.ssrc, &frame.messages);
        if frame.scope == Scope::Bootstrap {
            return self.handle_bootstrap(frame);
        }
        self.handle_location(frame);
        // A record that is passed on comes with the credentials of those who signed it.
        self.learn_credentials(&frame.messages);
        self.emergency.handle_frame(view!(self), &mut self.fx, frame);
        self.texts.handle_frame(view!(self), &mut self.fx, frame);
        self.apply_signals();
        match frame.scope {
            Scope::Group(group_id) => {
                if let Some(talkgroup) = self.calls.talkgroup_mut(group_id) {
                    talkgroup.handle_frame(
                        view!(self),
                        &mut self.fx,
                        frame,
                        &mut self.emergency.cancellations,
                    );
                }
            }
            Scope::Call => self.calls.private.handle_call_frame(view!(self), &mut self.fx, frame),
            Scope::Alert(casualty) => {
                self.calls.handle_alert_frame(view!(self), &mut self.fx, casualty, frame)
            }
            Scope::Unicast(_) => {
                let occupation = match self.local().preferences.turned_to {
                    _ if self.emergency.is_active() => Occupation::Casualty,
                    Some(_) => Occupation::Rescuer,
                    None => Occupation::None,
                };
                self.calls.private.handle_frame(view!(self), &mut self.fx, frame, occupation);
                if let Some(action) = self.remote.handle_frame(view!(self), &mut self.fx, frame) {
                    self.apply_instruction(action, frame.sender.name());
                }
            }
            Scope::Fleet | Scope::Bootstrap => {
                if let Some(hello) = find!(frame, Message::Hello(hello) => hello) {
                    self.handle_hello(frame, hello);
                }
            }
        }
        self.mesh.handle_routing(ground!(self), &mut self.fx, frame, arrival);
    }

    /// Frames under the bootstrap key carry only credentials and updates.
    fn handle_bootstrap(&mut self, frame: &Incoming) {
        self.credentials.handle_frame(frame);
        for message in &frame.messages {
            if let Message::WhoIs(asked) = message
                && self.link.directory.should_answer(*asked, self.now)
            {
                self.credentials.plan_answer(view!(self), &mut self.fx, *asked);
            }
        }
        if let Some(update) = self.updates.handle_frame(view!(self), &mut self.fx, frame) {
            self.apply_update(&update);
        }
    }

    fn handle_hello(&mut self, frame: &Incoming, hello: &Hello) {
        let is_newcomer =
            view!(self).peers.get(frame.node).is_some_and(|peer| !peer.has_said_hello());
        self.mesh.handle_hello(ground!(self), &mut self.fx, frame, hello);
        self.read_clocks(frame, hello);
        let other = Other {
            device: frame.node.device,
            user: &frame.sender.user.name,
            serial: frame.serial,
        };
        self.key_check.handle_hello(
            view!(self),
            &self.link.sender.keyring,
            &other,
            hello.group_key,
        );
        if hello.role.updates_digest != self.updates.digest() && frame.hops == 0 {
            self.updates.offer(view!(self), &mut self.fx, is_newcomer);
        }
    }

    /// A peer that stayed on while we were off tells how long that was, and so does GPS time.
    fn read_clocks(&mut self, frame: &Incoming, hello: &Hello) {
        let (now, unix_ms) = (self.now, hello.unix_s.saturating_mul(1000));
        self.account.tell_calendar(&mut self.fx, |calendar| {
            calendar.read_peers_clock(now, unix_ms);
            calendar.read(now, Reference::Peer(frame.node), frame.clock_ms)
        });
        let (_, has_gps_time) = self.local().calendar.time_of_day_ms(now);
        if hello.has_gps_time && !has_gps_time {
            self.set_sure_clock(now, unix_ms, TimeSource::Gps);
        }
    }

    /// Records where the sender is. A talker's details without a position say that it is withheld.
    fn handle_location(&mut self, frame: &Incoming) {
        let sealed = find!(frame, Message::GroupPosition(sealed) => sealed);
        let unsealed =
            sealed.and_then(|sealed| sealed::open(self.local(), frame.sender.fleet(), sealed));
        let report = find!(frame, Message::Location(report) => report).or(unsealed.as_ref());
        let has_queue = find!(frame, Message::Queue(_) => ()).is_some();
        let has_speech = find!(frame, Message::Rtp(_) => ()).is_some();
        if report.is_none() && !(has_queue && has_speech) {
            return;
        }
        self.tell_mesh(Change::PeerLocation(frame.node, report));
        let is_routine_update =
            frame.messages.len() == 1 || find!(frame, Message::Recipients(_) => ()).is_some();
        if is_routine_update
            && self.local().signed_in
            && let Some(position) =
                view!(self).peers.get(frame.node).and_then(|peer| peer.position.as_ref())
        {
            self.fx.emit(Event::Location {
                user: frame.sender.name(),
                user_id: frame.sender.uri(),
                alias: frame.sender.alias(),
                location: position.shown(self.local(), self.now),
            });
            if self.people.can_store(self.now) {
                self.note_people();
            }
        }
    }

    /// Carries out a dispatcher's instruction, which `remote` has checked.
    fn apply_instruction(&mut self, action: Action, by: String) {
        match action {
            Action::SignOut => self.sign_out(Some(by)),
            Action::Affiliate(group) => {
                self.set_affiliation(self.local().group_named(&group), true, Some(by))
            }
            Action::Deaffiliate(group) => {
                self.set_affiliation(self.local().group_named(&group), false, Some(by))
            }
        }
    }
}
