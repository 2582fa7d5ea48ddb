//! Gives the messages of an opened frame to the state machines that they are for.

use super::{Handset, view};
use crate::api::Event;
use crate::base::ids::{LinkId, NameTag};
use crate::link::drops::DropCause;
use crate::location::sealed;
use crate::mesh::Mesh;
use crate::mesh::key_check::Other;
use crate::mesh::unicast::Origin;
use crate::wire::ext::hello::Hello;
use crate::wire::ext::remote::Action;
use crate::wire::frame::Scope;
use crate::wire::message::{Incoming, Message, find};

impl Handset {
    pub(super) fn dispatch(&mut self, frame: &Incoming, arrival: Option<(LinkId, Origin)>) {
        // A group's key may have leaked, or have outlasted a membership, so the credential decides.
        if matches!(frame.scope, Scope::Group(tag) if !frame.credential.groups.contains(&tag)) {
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
            Scope::Group(tag) => {
                if let Some(talkgroup) = self.calls.talkgroup_mut(tag) {
                    talkgroup.handle_frame(
                        view!(self),
                        &mut self.fx,
                        frame,
                        &mut self.emergency.cancellations,
                    );
                }
            }
            Scope::Call => self.calls.private.handle_call_frame(view!(self), &mut self.fx, frame),
            Scope::Unicast(_) => {
                self.calls.private.handle_frame(
                    view!(self),
                    &mut self.fx,
                    frame,
                    self.emergency.is_active(),
                );
                if let Some(action) = self.remote.handle_frame(view!(self), &mut self.fx, frame) {
                    self.apply_instruction(action, frame.credential.user.clone());
                }
            }
            Scope::Fleet | Scope::Bootstrap => {
                if let Some(hello) = find!(frame, Message::Hello(hello) => hello) {
                    self.handle_hello(frame, hello);
                    self.handle_condition(frame, hello.condition.clone());
                }
            }
        }
        self.handle_routing(frame, arrival);
    }

    /// Frames under the bootstrap key carry only credentials and updates.
    fn handle_bootstrap(&mut self, frame: &Incoming) {
        self.mesh.credentials.handle_frame(frame);
        for message in &frame.messages {
            if let Message::WhoIs(asked) = message
                && self.link.directory.should_answer(*asked, self.now)
            {
                self.mesh.credentials.plan_answer(view!(self), &mut self.fx, *asked);
            }
        }
        if let Some(update) = self.updates.handle_frame(view!(self), &mut self.fx, frame) {
            self.apply_update(&update);
        }
    }

    fn handle_hello(&mut self, frame: &Incoming, hello: &Hello) {
        let Mesh { hellos, peers, link_stats, .. } = &mut self.mesh;
        let is_newcomer = peers.get(frame.node).is_some_and(|peer| !peer.has_said_hello());
        let local = self.account.local();
        peers.handle_hello(frame, hello, local.node.short(), self.now);
        hellos.handle_frame(self.now, &mut self.fx, frame);
        self.clash.handle_hello(local.node, hello);
        if let Some(echo) =
            hello.echoes.iter().find(|echo| hellos.is_own_echo(local.node.short(), echo))
            && frame.hops == 0
            && !link_stats.has_queues(self.now)
        {
            peers.handle_echo(frame.node, echo, local.clock_ms(self.now));
        }
        let other = Other {
            identity: frame.node.identity,
            user: &frame.credential.user,
            serial: frame.serial,
        };
        self.mesh.key_check.handle_hello(
            view!(self),
            &self.link.sender.keyring,
            &other,
            hello.group_key,
        );
        if hello.role.updates_digest != self.updates.digest() && frame.hops == 0 {
            self.updates.offer(view!(self), &mut self.fx, is_newcomer);
        }
    }

    /// Records where the sender is. A talker's details without a position say that it is withheld.
    fn handle_location(&mut self, frame: &Incoming) {
        let sealed = find!(frame, Message::GroupPosition(sealed) => sealed);
        let unsealed = sealed.and_then(|sealed| sealed::open(self.local(), sealed));
        let report = find!(frame, Message::Location(report) => report).or(unsealed.as_ref());
        let has_queue = find!(frame, Message::Queue(_) => ()).is_some();
        let has_speech = find!(frame, Message::Rtp(_) => ()).is_some();
        if report.is_none() && !(has_queue && has_speech) {
            return;
        }
        let local = self.account.local();
        self.mesh.peers.record_location(self.now, local, frame.node, report);
        let is_routine_update =
            frame.messages.len() == 1 || find!(frame, Message::Recipients(_) => ()).is_some();
        if is_routine_update
            && local.signed_in
            && let Some(position) =
                self.mesh.peers.get(frame.node).and_then(|peer| peer.position.as_ref())
        {
            self.fx.emit(Event::Location {
                user: frame.credential.user.clone(),
                user_id: frame.credential.user_id(),
                alias: frame.credential.alias.clone(),
                location: position.shown(self.now),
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
