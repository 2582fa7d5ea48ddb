//! Gives the messages of an opened frame to the state machines that they are for.

use super::{Handset, view};
use crate::api::Event;
use crate::base::ids::NameTag;
use crate::link::drops::DropCause;
use crate::mesh::Mesh;
use crate::mesh::key_check::Other;
use crate::wire::ext::hello::Hello;
use crate::wire::ext::remote::Action;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};

impl Handset {
    pub(super) fn dispatch(&mut self, frame: &Incoming) {
        // A group's key may have leaked, or have outlasted a membership, so the credential decides.
        if matches!(frame.scope, Scope::Group(tag) if !frame.credential.groups.contains(&tag)) {
            return self.link.diagnostics.count(DropCause::NotAMember);
        }
        self.capture(frame.station.ssrc, &frame.messages);
        if frame.scope == Scope::Link {
            return self.hear_bootstrap(frame);
        }
        self.hear_location(frame);
        // A record that is passed on comes with the credentials of those who signed it.
        self.learn_credentials(&frame.messages);
        self.emergency.hear(view!(self), &mut self.fx, frame);
        self.apply_signals();
        match frame.scope {
            Scope::Group(tag) => {
                if let Some(channel) = self.calls.channel_mut(tag) {
                    channel.hear(
                        view!(self),
                        &mut self.fx,
                        frame,
                        &mut self.emergency.cancellations,
                    );
                }
            }
            Scope::Call => self.calls.private.hear_in_call(view!(self), &mut self.fx, frame),
            Scope::Pair(_) => {
                self.calls.private.hear(
                    view!(self),
                    &mut self.fx,
                    frame,
                    self.emergency.is_active(),
                );
                if let Some(action) = self.remote.hear(view!(self), &mut self.fx, frame) {
                    self.apply_instruction(action, frame.credential.user.clone());
                }
            }
            Scope::Fleet | Scope::Link => {
                if let Some(hello) = find!(frame, Message::Hello(hello) => hello) {
                    self.hear_hello(frame, hello);
                }
            }
        }
    }

    /// Frames under the bootstrap key carry only credentials and updates.
    fn hear_bootstrap(&mut self, frame: &Incoming) {
        self.mesh.credentials.hear(frame);
        for message in &frame.messages {
            if let Message::WhoIs(asked) = message
                && self.link.directory.should_answer(*asked, self.now)
            {
                self.mesh.credentials.plan_answer(view!(self), &mut self.fx, *asked);
            }
        }
        if let Some(parcel) = self.updates.hear(view!(self), &mut self.fx, frame) {
            self.obey_parcel(&parcel);
        }
    }

    fn hear_hello(&mut self, frame: &Incoming, hello: &Hello) {
        let Mesh { hellos, peers, .. } = &mut self.mesh;
        let is_newcomer = peers.get(frame.station).is_some_and(|peer| !peer.has_said_hello());
        hellos.hear(self.now, self.account.local(), peers, &mut self.fx, frame, hello);
        let other = Other {
            identity: frame.station.identity,
            user: &frame.credential.user,
            serial: frame.serial,
        };
        let announced = find!(frame, Message::HelloDigests(digests) => digests.group_key).flatten();
        self.mesh.key_check.hear_hello(view!(self), &self.link.sender.keyring, &other, announced);
        if hello.stock != self.updates.digest() && frame.hops == 0 {
            self.updates.offer(view!(self), &mut self.fx, is_newcomer);
        }
    }

    /// Records where the sender is. A talker's details without a position say that it is withheld.
    fn hear_location(&mut self, frame: &Incoming) {
        let report = find!(frame, Message::Location(report) => report);
        let has_queue = find!(frame, Message::Queue(_) => ()).is_some();
        let has_speech = find!(frame, Message::Rtp(_) => ()).is_some();
        if report.is_none() && !(has_queue && has_speech) {
            return;
        }
        let local = self.account.local();
        self.mesh.peers.note_location(self.now, local, frame.station, report);
        let is_routine_update = frame.messages.len() == 1;
        if is_routine_update
            && local.signed_in
            && let Some(sighting) =
                self.mesh.peers.get(frame.station).and_then(|peer| peer.sighting.as_ref())
        {
            self.fx.emit(Event::Location {
                user: frame.credential.user.clone(),
                user_id: frame.credential.user_id(),
                alias: frame.credential.alias.clone(),
                location: sighting.shown(self.now),
            });
        }
    }

    /// Carries out a dispatcher's instruction, which `remote` has checked.
    fn apply_instruction(&mut self, action: Action, by: String) {
        match action {
            Action::SignOut => self.sign_out(Some(by)),
            Action::Affiliate(group) => self.set_affiliation(NameTag::of(&group), true, Some(by)),
            Action::Deaffiliate(group) => {
                self.set_affiliation(NameTag::of(&group), false, Some(by))
            }
        }
    }
}
