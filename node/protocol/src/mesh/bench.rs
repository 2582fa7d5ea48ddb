//! The lower layers of one handset, on which a test runs a single state machine.

use std::sync::Arc;
use std::time::Duration;

use super::Mesh;
use super::floor_timers::FloorTimers;
use super::view::View;
use crate::base::crypto::{Secret, Signed};
use crate::base::ids::{FleetId, GroupId, NameTag, NodeId};
use crate::base::time::{Time, ms, secs};
use crate::env::effects::{Effects, Outgoing};
use crate::env::local::Local;
use crate::env::output::Output;
use crate::env::saved::Preferences;
use crate::link::directory::Directory;
use crate::location::own::OwnPosition;
use crate::profile::{
    AckPolicy, AlertStyle, AlertTarget, AnswerMode, AuditPolicy, Credential, EmergencyPolicy,
    Group, Keys, LocationPolicy, Network, Profile, ProfileConfig, Right, SecondTalker, Timers,
    Trigger, Triggers, Trust, UserSettings, Visibility,
};
use crate::wire::frame::Scope;
use crate::wire::message::Incoming;

/// Every user is in this one group.
pub(crate) const GROUP: &str = "team";
/// The chief has every right and the highest priority.
const USERS: [&str; 4] = ["alice", "bob", "carol", "chief"];

pub(crate) struct Bench {
    pub now: Time,
    pub local: Local,
    pub position: OwnPosition,
    pub mesh: Mesh,
    pub fx: Effects,
    pub directory: Directory,
    pub frames_sent: u64,
}

pub(crate) fn secret(name: &str) -> Secret {
    Secret::from_slice(&[7; 32]).unwrap().derive(name)
}

fn keys(name: &str) -> Keys {
    Keys { current: secret(name), previous: None, overlap_below_serial: 0 }
}

fn credential(user: &str) -> Signed<Credential> {
    let usual = [Right::Alert, Right::EmergencyCall, Right::ImminentPerilCall, Right::PrivateCall];
    issued(user, 1, if user == "chief" { &Right::ALL } else { &usual })
}

pub(crate) fn issued(user: &str, serial: u32, rights: &[Right]) -> Signed<Credential> {
    let credential = Credential {
        serial,
        keys: secret(user).public_keys(),
        user: user.to_owned(),
        domain: "example.org".to_owned(),
        alias: user.to_owned(),
        organization: "Example".to_owned(),
        participant_type: "responder".to_owned(),
        priority: if user == "chief" { 200 } else { 100 },
        raised_priority: None,
        rights: rights.iter().copied().collect(),
        groups: vec![NameTag::of(GROUP)],
        callees: None,
    };
    Signed::new(&credential, &secret("authority").signing_key())
}

pub(crate) fn fleet() -> FleetId {
    profile("alice").member().unwrap().fleet()
}

pub(crate) fn group_id() -> GroupId {
    fleet().group(NameTag::of(GROUP))
}

pub(crate) fn group() -> Group {
    Group {
        name: GROUP.to_owned(),
        alias: GROUP.to_owned(),
        keys: keys(GROUP),
        priority: 0,
        queue_depth: 4,
        talk_limit: secs(10),
        hang_time: secs(20),
        second_talker: SecondTalker::None,
        emergency_timeout: None,
        peril_timeout: Some(secs(30)),
        acknowledge: AckPolicy::default(),
        owners: Vec::new(),
        affiliated_at_start: true,
    }
}

pub(crate) fn profile(user: &str) -> Profile {
    let emergency = EmergencyPolicy {
        group: None,
        alert_to: AlertTarget::Selected,
        nearby_m: None,
        alert_with_call: true,
        alert_styles: vec![AlertStyle::Siren],
    };
    let location = LocationPolicy {
        visible_to: Visibility::Groups,
        triggers: Triggers { on: vec![Trigger::Alert], distance_m: None, interval: Some(secs(30)) },
        in_emergency: None,
        in_areas: Vec::new(),
    };
    let network = Network {
        ipv4: [239, 193, 0, 1].into(),
        ipv6: [0xff15, 0, 0, 0, 0, 0, 0, 1].into(),
        port: 24000,
        ttl: 1,
        dscp: 0,
        hop_limit: 4,
        channel_kbit_s: 1000,
        packet_ms: None,
        peers: Vec::new(),
    };
    let key = secret("dispatchers").sealing_key();
    let config = ProfileConfig {
        issued_unix_s: 0,
        link_key: secret("link"),
        fleet_keys: keys("fleet"),
        location_key: key,
        location_secret: None,
        groups: vec![group()],
        user: UserSettings {
            pin: None,
            answer: AnswerMode::Automatic,
            relay: true,
            emergency,
            location,
        },
        timers: Timers::default(),
        network,
        audit: AuditPolicy { key, record_speech: false, max_octets: 0 },
        revoked: Vec::new(),
        addendum: Default::default(),
    };
    Profile {
        authority: secret("authority").signing_key().verifying_key(),
        secret: secret(user),
        credential: credential(user),
        config,
        peers: USERS.map(credential).to_vec(),
    }
}

impl Bench {
    pub(crate) fn new(user: &str) -> Bench {
        let now = Time::ZERO + secs(100);
        let profile = profile(user);
        let member = profile.member().unwrap();
        let device = member.device;
        let mut directory = Directory::new(Trust::new(profile.authority));
        directory.adopt(&profile);
        let local = Local {
            node: NodeId::new(device, device.0.into()),
            started: now,
            member: Arc::new(member),
            profile: Arc::new(profile),
            preferences: Preferences::default(),
            signed_in: true,
            attention: Default::default(),
            wall_clock: None,
            calendar: Default::default(),
            radio_kbit_s: None,
        };
        let mut mesh = Mesh::default();
        mesh.estimate(now, &local, None);
        let fx = Effects::new(*secret(user).expose(), true);
        Bench { now, local, position: OwnPosition::default(), mesh, fx, directory, frames_sent: 0 }
    }

    pub(crate) fn floor_timers(&self) -> &FloorTimers {
        &self.mesh.floor_timers
    }

    /// Calls into a state machine at the present time.
    pub(crate) fn run<T>(&mut self, act: impl FnOnce(View<'_>, &mut Effects) -> T) -> T {
        let view = View {
            now: self.now,
            local: &self.local,
            directory: &self.directory,
            position: &self.position,
            peers: &self.mesh.peers,
            link: &self.mesh.link_stats,
            floor_timers: &self.mesh.floor_timers,
        };
        act(view, &mut self.fx)
    }

    /// Lets time pass, and calls `timeout` now and after each millisecond.
    pub(crate) fn pass(&mut self, span: Duration, mut timeout: impl FnMut(View<'_>, &mut Effects)) {
        let until = self.now + span;
        self.run(&mut timeout);
        while self.now < until {
            self.now = self.now + ms(1);
            self.run(&mut timeout);
        }
    }

    /// Takes the frames that have been sent, as a neighbour would open them.
    pub(crate) fn frames(&mut self) -> Vec<Incoming> {
        let arrive = |outgoing: Outgoing| {
            self.frames_sent += 1;
            Incoming {
                node: self.local.node,
                sender: self.local.member.clone(),
                scope: match outgoing.scope {
                    Scope::Unicast(_) => Scope::Unicast(self.local.node.device),
                    scope => scope,
                },
                serial: 1,
                counter: self.frames_sent,
                clock_ms: self.local.clock_ms(self.now),
                hops: 0,
                via: self.local.node.short(),
                messages: outgoing.messages,
            }
        };
        self.fx.take_outgoing().into_iter().map(arrive).collect()
    }

    /// Gives a state machine the frames that another bench has sent.
    pub(crate) fn receive(
        &mut self,
        from: &mut Bench,
        mut handle: impl FnMut(View<'_>, &mut Effects, &Incoming),
    ) {
        self.now = self.now.max(from.now);
        for frame in from.frames() {
            self.run(|view, fx| handle(view, fx, &frame));
        }
    }

    /// Takes the events so far. Each is its name, and its reason if it has one.
    pub(crate) fn events(&mut self) -> Vec<String> {
        let name = |output| {
            let event = match output {
                Output::Event(event) => event,
                Output::Warning(_, Some(_)) => return Some("warning".to_owned()),
                Output::Warning(_, None) => return Some("recovered".to_owned()),
                _ => return None,
            };
            let json = serde_json::to_value(event).unwrap();
            let words = [&json["event"], &json["reason"]].map(|word| word.as_str().unwrap_or(""));
            Some(words.join(" ").trim().to_owned())
        };
        std::iter::from_fn(|| self.fx.take_output()).filter_map(name).collect()
    }
}
