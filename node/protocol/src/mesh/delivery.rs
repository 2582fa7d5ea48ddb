//! Each frame that leaves: the links that it goes on, and whether by multicast or by unicast.

use super::Mesh;
use super::peers::Neighbour;
use super::unicast::{Copies, Departure, Kind};
use super::view::Ground;
use crate::base::airtime::airtime;
use crate::base::ids::{KeyTag, LinkId, ShortAddr};
use crate::base::time::Time;
use crate::env::effects::{Delivery, Effects, Outgoing};
use crate::env::output::{Output, Transmit};
use crate::wire::frame::{Scope, TrafficClass};

impl Mesh {
    /// Whether our credential must go ahead of this frame. If so, it is taken to have gone.
    ///
    /// In a large fleet, most relays do not know us. Each would wait to ask for the credential, and
    /// so hold up what is urgent and crosses the whole mesh.
    pub(crate) fn take_introduction(&mut self, now: Time, outgoing: &Outgoing) -> bool {
        let goes_far = outgoing.class == TrafficClass::Alert
            || matches!(outgoing.scope, Scope::Unicast(_))
            || outgoing.delivery == Delivery::Search;
        goes_far && self.presence.take_introduction(now)
    }

    /// Puts out a frame of our own. `bytes` is `outgoing`, sealed.
    pub(crate) fn deliver(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        outgoing: &Outgoing,
        bytes: Vec<u8>,
    ) {
        let Outgoing { scope, class, ref delivery, .. } = *outgoing;
        if let Delivery::Reply(to) | Delivery::Ack(to) = *delivery
            && let Some((link, origin)) = self.unicast.reply_address(ground.now, to)
        {
            self.record_airtime(link, origin.airtime(bytes.len()), false);
            return fx.output(Output::Transmit(Transmit {
                link,
                class,
                bytes,
                to: Some(origin.address),
            }));
        }
        let kind = match (class, delivery) {
            (_, Delivery::Ack(_)) => return,
            (TrafficClass::Speech, _)
                if self.interests.is_mayday || matches!(scope, Scope::Alert(_)) =>
            {
                Kind::OpenSpeech
            }
            (TrafficClass::Speech, _) => Kind::Speech,
            (TrafficClass::Alert, _) | (_, Delivery::ToLost(_)) => Kind::Vital,
            (_, Delivery::Lifeline) => Kind::Lifeline,
            _ => Kind::Other,
        };
        let is_of_call = matches!(scope, Scope::Group(_) | Scope::Call | Scope::Alert(_));
        let key = if is_of_call { self.sending_key(ground, scope) } else { None };
        for link in self.paths.links_for(self.view(ground), class) {
            let recipients = match delivery {
                Delivery::ToLost(lost) => lost.clone(),
                _ => self.recipients(ground.now, link, class, key),
            };
            let me = ground.local.node.short();
            let dependants = &self.dependants(ground, class, &recipients, [me, me]);
            let departure = Departure {
                link,
                octets: bytes.len(),
                key,
                recipients: &recipients,
                dependants,
                kind,
            };
            self.put_on_link(ground, fx, class, &bytes, departure);
        }
    }

    /// Puts out the copies of others' frames whose turn has come.
    pub(crate) fn relay_due(&mut self, ground: Ground<'_>, fx: &mut Effects) {
        while let Some(due) = self.relay.take_due(ground.now) {
            let (link, key) = (due.link, due.key);
            let bytes =
                ground.link.sender.link_keys.wrap(due.hops, ground.local.node.short(), &due.signed);
            let may_unicast = due.class == TrafficClass::Speech
                && self.unicast.is_on(link)
                && key.is_some_and(|key| !self.load.is_emergency(ground.now, key));
            let all = self.recipients(ground.now, link, due.class, key);
            let dependants = &self.dependants(ground, due.class, &all, [due.via, due.talker]);
            let (recipients, kind) = match may_unicast.then(|| due.sole_targets(&self.peers)) {
                Some(Some(targets)) if dependants.is_empty() => (targets, Kind::Speech),
                _ => (all, Kind::Other),
            };
            let departure = Departure {
                link,
                octets: bytes.len(),
                key,
                recipients: &recipients,
                dependants,
                kind,
            };
            self.put_on_link(ground, fx, due.class, &bytes, departure);
        }
    }

    /// The recipients of speech for whom no other neighbour would make up a loss. `upstream` are the
    /// handset that we have the frame from, and its talker.
    fn dependants(
        &self,
        ground: Ground<'_>,
        class: TrafficClass,
        recipients: &[ShortAddr],
        upstream: [ShortAddr; 2],
    ) -> Vec<ShortAddr> {
        if class != TrafficClass::Speech || !self.view(ground).is_generous() {
            return Vec::new();
        }
        let has_helper = |near: &Neighbour| {
            let mut others = self.peers.neighbours.iter().filter(|it| it.short != near.short);
            others.any(|other| other.relays && near.hears(other.short))
        };
        let downstream = recipients.iter().filter(|short| !upstream.contains(short));
        let near = downstream.filter_map(|short| self.peers.neighbour(*short));
        near.filter(|near| !has_helper(near)).map(|near| near.short).collect()
    }

    /// The neighbours on a link with unicast that want a frame.
    fn recipients(
        &self,
        now: Time,
        link: LinkId,
        class: TrafficClass,
        key: Option<KeyTag>,
    ) -> Vec<ShortAddr> {
        if !self.unicast.is_on(link) {
            return Vec::new();
        }
        let wants = |near: &&Neighbour| {
            class == TrafficClass::Alert || key.is_none_or(|key| near.wants(key, now))
        };
        let on_link = self.peers.neighbours.iter().filter(|near| near.link == link);
        on_link.filter(wants).map(|near| near.short).collect()
    }

    fn put_on_link(
        &mut self,
        ground: Ground<'_>,
        fx: &mut Effects,
        class: TrafficClass,
        bytes: &[u8],
        departure: Departure<'_>,
    ) {
        let link = departure.link;
        let Copies { multicast, unicast } = self.unicast.choose(view!(self, ground), departure);
        let multicast =
            multicast.then(|| (None, airtime(bytes.len(), ground.local.channel_kbit_s())));
        let unicast = unicast.into_iter().map(|(address, airtime)| (Some(address), airtime));
        for (to, airtime) in multicast.into_iter().chain(unicast) {
            self.record_airtime(link, airtime, false);
            fx.output(Output::Transmit(Transmit { link, class, bytes: bytes.to_vec(), to }));
        }
    }
}
