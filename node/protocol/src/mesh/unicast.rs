//! Sends a frame to each neighbour alone, where that takes less airtime than one multicast, where
//! multicast does not arrive, or where nobody else would make up its losses.
//!
//! Wi-Fi sends multicast at its lowest rate and without retries (RFC 9119). A neighbour is sent
//! speech by unicast only while it acknowledges that, so one that walks away costs few retries, and
//! a firewall costs nothing.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::view::View;
use crate::base::airtime::{airtime, unicast_airtime};
use crate::base::bounded_map::BoundedMap;
use crate::base::ids::{KeyTag, LinkId, ShortAddr};
use crate::base::time::{Time, ms, secs};
use crate::wire::ext::routing::{Routes, UnicastAck};
use crate::wire::frame::{Frame, TrafficClass};

/// The rate that is assumed of unicast if the driver does not know it.
const USUAL_KBIT_S: u32 = 24_000;
/// Unicast must save this share of the airtime, because acknowledgements and retries cost some.
const LEAST_SAVING: f32 = 0.3;
/// Speech is multicast at least this often, so that strangers enter late and rival talkers meet.
const MULTICAST_EVERY: Duration = ms(120);
/// Acknowledgements come this often, and each holds for little longer. Every frame to a neighbour
/// who has gone is tried seven times, and the other listeners' frames wait behind it.
const ACK_EVERY: Duration = ms(95);
const ACK_LASTS: Duration = ms(120);
/// A neighbour whose speech has come by unicast is acknowledged for this long.
const UNICAST_LASTS: Duration = ms(200);
/// Neighbours that have not acknowledged are sent a copy ever more rarely, within these bounds.
const FIRST_TRIAL_GAP: Duration = ms(60);
const LONGEST_TRIAL_GAP: Duration = secs(2);
/// A dependant is sent every frame for this much longer than it has acknowledged, and then one frame
/// in this time.
const DEPENDANT_GAP: Duration = ms(100);
/// The copies that try out unicast, or that back up an alert, may take this much airtime.
const SPARE_AIRTIME: Duration = ms(6);
/// Such copies go to those who have been heard within this part of the time for which their routes
/// hold, which is little more than one hello.
const HEARD_LATELY: f32 = 0.24;
const BURST_GAP: Duration = ms(500);
/// A talker's multicast does not arrive if none has come for this long.
const MULTICAST_MISSING: Duration = ms(500);
const NEED_LASTS: Duration = secs(6);
/// After a neighbour has asked for a stream, speech is multicast this long, for any relay to hear.
const MULTICAST_AFTER_JOIN: Duration = secs(3);
const LEFT_OUT_PERCENT: u8 = 40;
const MULTICAST_AFTER_LOSS: Duration = secs(120);
const MOST_COPIES: usize = 24;

/// Where a datagram came from, on a radio that can send unicast.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    pub address: SocketAddr,
    /// The datagram was sent to this handset alone.
    pub is_unicast: bool,
    /// The rate at which the radio would send unicast to that address, if the driver knows it.
    pub unicast_kbit_s: Option<u32>,
}

impl Origin {
    pub(crate) fn airtime(self, octets: usize) -> Duration {
        unicast_airtime(octets, self.unicast_kbit_s.unwrap_or(USUAL_KBIT_S))
    }
}

#[derive(Clone)]
struct Station {
    link: LinkId,
    /// The address that the neighbour's frames come from, with the port that its hello gave.
    address: SocketAddr,
    kbit_s: u32,
    heard: Time,
    lately: Duration,
    multicast_heard: Time,
    speech_heard: Time,
    unicast_speech_until: Time,
    /// When we last acknowledged its unicast.
    answered: Option<Time>,
    acknowledged_until: Time,
    /// When it may next be sent a copy although it has not acknowledged the last.
    trial_at: Time,
    /// Until this time, the neighbour is known not to hear our multicast.
    needs_unicast_until: Time,
}

/// How the speech of one call has lately gone out on one link.
#[derive(Clone, Default)]
struct Sending {
    last: Option<Time>,
    multicast_at: Time,
    trial_at: Time,
    trial_gap: Duration,
    /// Until this time, a listener is taken to hear us without our hearing it.
    left_out_until: Time,
}

/// How one frame is to be sent.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Copies {
    pub multicast: bool,
    /// Each neighbour's address, and the airtime of its copy.
    pub unicast: Vec<(SocketAddr, Duration)>,
}

/// A frame that is about to be sent on a radio.
pub(crate) struct Departure<'a> {
    pub link: LinkId,
    pub octets: usize,
    /// The key of the call that the frame belongs to, if any.
    pub key: Option<KeyTag>,
    /// The neighbours that want the frame.
    pub recipients: &'a [ShortAddr],
    /// Those of them who are likely to get the frame from nobody else.
    pub dependants: &'a [ShortAddr],
    pub kind: Kind,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// Speech that nobody but its recipients needs to hear.
    Speech,
    /// Speech that any handset in range may need, such as a mayday.
    OpenSpeech,
    /// A frame that must get through even if multicast has just begun to fail.
    Vital,
    /// A hello which says that multicast has failed. Nothing else tells idle neighbours so, and it
    /// therefore goes to each of them whatever that costs.
    Lifeline,
    Other,
}

#[derive(Clone, Default)]
pub(crate) struct Unicast {
    ports: BTreeMap<LinkId, u16>,
    stations: BoundedMap<ShortAddr, Station, 512>,
    sending: BoundedMap<(LinkId, Option<KeyTag>), Sending, 64>,
    multicast_heard: Time,
    multicast_until: Time,
}

impl Unicast {
    /// Returns whether the port that hellos give has changed.
    pub(crate) fn set_port(&mut self, link: LinkId, port: Option<u16>) -> bool {
        let before = self.port();
        self.ports.remove(&link);
        self.ports.extend(port.map(|port| (link, port)));
        self.port() != before
    }

    /// The port that hellos give. A hello is the same on every link, so there is only one.
    pub(crate) fn port(&self) -> Option<u16> {
        self.ports.values().next().copied()
    }

    pub(crate) fn is_on(&self, link: LinkId) -> bool {
        self.ports.get(&link).is_some_and(|port| Some(*port) == self.port())
    }

    /// Learns a neighbour's address from a new, authentic hello of its own. No other frame is
    /// believed, because anyone can send a copy of one from elsewhere.
    pub(crate) fn handle_routes(
        &mut self,
        now: Time,
        from: ShortAddr,
        (link, origin): (LinkId, Origin),
        routes: &Routes,
    ) {
        let Some(port) = routes.unicast_port else {
            self.stations.remove(&from);
            return;
        };
        let mut address = origin.address;
        address.set_port(port);
        let station = self.stations.get_or_insert_with(from, || Station {
            link,
            address,
            kbit_s: USUAL_KBIT_S,
            heard: now,
            lately: Duration::ZERO,
            multicast_heard: now,
            speech_heard: now,
            unicast_speech_until: now,
            answered: None,
            acknowledged_until: Time::ZERO,
            trial_at: Time::ZERO,
            needs_unicast_until: Time::ZERO,
        });
        station.link = link;
        station.lately = secs(routes.lasts_s.into()).mul_f32(HEARD_LATELY);
        station.address = address;
        station.kbit_s = origin.unicast_kbit_s.unwrap_or(USUAL_KBIT_S);
        if routes.hears_no_multicast {
            station.needs_unicast_until = now + secs(routes.lasts_s.into()).max(NEED_LASTS);
        } else if !origin.is_unicast {
            station.needs_unicast_until = station.needs_unicast_until.min(now + ACK_LASTS);
        }
    }

    /// Records how a copy of a frame has come. Returns the acknowledgement that is now due.
    pub(crate) fn record_arrival(
        &mut self,
        now: Time,
        frame: &Frame<'_>,
        origin: Origin,
    ) -> Option<UnicastAck> {
        if !origin.is_unicast {
            self.multicast_heard = now;
        }
        let is_from = |ip: IpAddr| ip == origin.address.ip();
        let station =
            self.stations.get_mut(&frame.via).filter(|station| is_from(station.address.ip()))?;
        station.kbit_s = origin.unicast_kbit_s.unwrap_or(USUAL_KBIT_S);
        station.heard = now;
        if !origin.is_unicast {
            station.multicast_heard = now;
        }
        if frame.header.class != TrafficClass::Speech {
            return None;
        }
        if origin.is_unicast {
            station.unicast_speech_until = now + UNICAST_LASTS;
        }
        // The next frame may come as long after this one as this one did after the last.
        let next_frame = now + (now - std::mem::replace(&mut station.speech_heard, now));
        if now >= station.unicast_speech_until
            || station.answered.is_some_and(|at| next_frame - at < ACK_EVERY)
        {
            return None;
        }
        station.answered = Some(now);
        let hears_multicast = now - station.multicast_heard < MULTICAST_MISSING;
        if !hears_multicast {
            // A network that drops one's multicast most likely drops the other's too.
            station.needs_unicast_until = station.needs_unicast_until.max(now + NEED_LASTS);
        }
        Some(UnicastAck { hears_multicast })
    }

    pub(crate) fn handle_ack(&mut self, now: Time, from: ShortAddr, ack: UnicastAck) {
        if let Some(station) = self.stations.get_mut(&from) {
            station.acknowledged_until = now + ACK_LASTS;
            station.needs_unicast_until = if ack.hears_multicast {
                station.needs_unicast_until.min(now + MULTICAST_MISSING)
            } else {
                now + NEED_LASTS
            };
        }
    }

    /// Takes a neighbour's request for a stream. It is multicast first, so if the unicast copy is
    /// the one that arrives, multicast may have failed.
    pub(crate) fn handle_join(&mut self, now: Time, from: ShortAddr, came_by_unicast: bool) {
        self.multicast_until = self.multicast_until.max(now + MULTICAST_AFTER_JOIN);
        if came_by_unicast && let Some(station) = self.stations.get_mut(&from) {
            station.needs_unicast_until =
                station.needs_unicast_until.max(now + MULTICAST_MISSING * 2);
        }
    }

    /// Takes a listener's report on a call. One that hears us, but that we do not hear, gets only the
    /// rare multicast frames of that call, and so reports a heavy loss.
    pub(crate) fn handle_report(
        &mut self,
        now: Time,
        from: ShortAddr,
        key: KeyTag,
        loss_percent: u8,
    ) {
        let gets_unicast =
            self.stations.get(&from).is_some_and(|station| now < station.acknowledged_until);
        if loss_percent < LEFT_OUT_PERCENT || gets_unicast {
            return;
        }
        for ((_, sent_key), sending) in self.sending.iter_mut() {
            if *sent_key == Some(key) && sending.last.is_some_and(|last| now - last <= BURST_GAP) {
                sending.left_out_until = now + MULTICAST_AFTER_LOSS;
            }
        }
    }

    pub(crate) fn hears_no_multicast(&self, now: Time, for_span: Duration) -> bool {
        !self.stations.is_empty() && now - self.multicast_heard > for_span
    }

    /// Where to send a frame that is for one neighbour, if its unicast has lately come to us.
    pub(crate) fn reply_address(&self, now: Time, to: ShortAddr) -> Option<(LinkId, Origin)> {
        let station = self.stations.get(&to)?;
        let is_in_use =
            self.is_on(station.link) && station.answered.is_some_and(|at| now - at < ACK_LASTS);
        let origin = Origin {
            address: station.address,
            is_unicast: true,
            unicast_kbit_s: Some(station.kbit_s),
        };
        is_in_use.then_some((station.link, origin))
    }

    /// Multicast, and a copy with Wi-Fi's retries for each dependant who is still there.
    fn with_retries(
        &mut self,
        now: Time,
        link: LinkId,
        octets: usize,
        recipients: &[ShortAddr],
        dependants: &[ShortAddr],
    ) -> Copies {
        let mut unicast = Vec::new();
        for short in recipients {
            let Some(station) = self.stations.get_mut(short).filter(|it| it.link == link) else {
                continue;
            };
            let is_there = now < station.acknowledged_until + DEPENDANT_GAP;
            let is_dependant = dependants.contains(short);
            let is_tried = is_dependant && !is_there && now >= station.trial_at;
            if is_tried {
                station.trial_at = now + DEPENDANT_GAP;
            }
            if is_dependant && is_there || is_tried || now < station.needs_unicast_until {
                unicast.push((station.address, unicast_airtime(octets, station.kbit_s)));
            }
        }
        Copies { multicast: true, unicast }
    }

    pub(crate) fn choose(&mut self, view: View<'_>, departure: Departure<'_>) -> Copies {
        let Departure { link, octets, key, recipients, dependants, kind } = departure;
        let now = view.now;
        if !dependants.is_empty() {
            return self.with_retries(now, link, octets, recipients, dependants);
        }
        let known = recipients.iter().filter_map(|short| self.stations.get(short));
        let mut stations: Vec<_> = known.filter(|station| station.link == link).collect();
        // The likeliest to have gone comes last, where its retries hold up nobody else's copy.
        stations.sort_by_key(|station| std::cmp::Reverse(station.acknowledged_until));
        let copy = |station: &&Station| (station.address, unicast_airtime(octets, station.kbit_s));
        let mut all: Vec<_> = stations.iter().map(copy).collect();
        all.truncate(MOST_COPIES);
        let cost: Duration = all.iter().map(|(_, airtime)| *airtime).sum();
        let deaf = stations.iter().filter(|station| now < station.needs_unicast_until);
        let with_multicast =
            Copies { multicast: true, unicast: deaf.map(copy).take(MOST_COPIES).collect() };
        let is_affordable = cost <= SPARE_AIRTIME && !view.link.overloaded;
        // Each copy to one who has gone is tried seven times. A few of those ahead of a mayday would
        // push its first words out of the radio's queue.
        let with_spares = || {
            let lately = stations.iter().filter(|station| now - station.heard < station.lately);
            Copies { multicast: true, unicast: lately.map(copy).take(MOST_COPIES).collect() }
        };
        match kind {
            Kind::Lifeline => return Copies { multicast: true, unicast: all },
            Kind::Vital if is_affordable => return with_spares(),
            Kind::Vital | Kind::Other => return with_multicast,
            Kind::Speech | Kind::OpenSpeech => {}
        }
        let sending = self.sending.get_or_insert_with((link, key), Sending::default);
        let since_last = sending.last.replace(now).map_or(Duration::MAX, |last| now - last);
        let is_first = since_last > BURST_GAP;
        let is_cheaper = kind == Kind::Speech
            && now >= self.multicast_until.max(sending.left_out_until)
            && !all.is_empty()
            && all.len() == recipients.len()
            && cost <= airtime(octets, view.local.channel_kbit_s()).mul_f32(1.0 - LEAST_SAVING);
        let is_acknowledged = stations.iter().all(|station| now < station.acknowledged_until);
        if is_first || is_cheaper && is_acknowledged {
            sending.trial_gap = FIRST_TRIAL_GAP;
            sending.trial_at = now + FIRST_TRIAL_GAP;
        }
        // The next frame may come as long after this one as this one did after the last.
        let is_multicast_due =
            is_first || now - sending.multicast_at + since_last / 2 >= MULTICAST_EVERY;
        if is_cheaper && is_acknowledged && !is_multicast_due {
            return Copies { multicast: false, unicast: all };
        }
        sending.multicast_at = now;
        if is_first && is_affordable {
            return with_spares();
        }
        // One who has fallen silent altogether has most likely gone, and is not worth a trial.
        let is_there = |station: &&Station| {
            now < station.acknowledged_until
                || station.multicast_heard + ACK_LASTS > station.acknowledged_until
        };
        if is_cheaper
            && !is_acknowledged
            && now >= sending.trial_at
            && stations.iter().all(is_there)
        {
            sending.trial_gap = (sending.trial_gap * 2).min(LONGEST_TRIAL_GAP);
            sending.trial_at = now + sending.trial_gap;
            return Copies { multicast: true, unicast: all };
        }
        with_multicast
    }
}
