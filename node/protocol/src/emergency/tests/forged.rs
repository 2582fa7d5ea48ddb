//! Declarations that a modified handset signs with its own key, and that others must refuse.

use super::alerted;
use crate::base::ids::NameTag;
use crate::base::time::secs;
use crate::emergency::cancellations::Cancellations;
use crate::emergency::declaration::{declarations, sign_declaration};
use crate::emergency::group_state::GroupEmergencyState;
use crate::mesh::bench::{Bench, GROUP, fleet, group, group_id, issued};
use crate::profile::Right::{CancelAlerts, CancelEmergencies};
use crate::profile::{AckConditions, Group};
use crate::wire::ext::emergency::{DeclarationKind, EmergencyId, EmergencyKind};
use crate::wire::frame::{Scope, TrafficClass};
use crate::wire::message::{Incoming, Message, find};

fn declared(author: &str, kind: DeclarationKind) -> Incoming {
    let mut bench = Bench::new(author);
    let declaration = sign_declaration(&bench.local, kind);
    let message = Message::Declaration { declaration, age_s: 0 };
    bench.fx.send(Scope::Group(group_id()), TrafficClass::Control, vec![message]);
    bench.frames().remove(0)
}

fn id(kind: EmergencyKind, user: &str, id: u32) -> EmergencyId {
    EmergencyId { kind, user: fleet().user(NameTag::of(user)), id }
}

fn begin(group: &str, emergency_id: EmergencyId) -> DeclarationKind {
    DeclarationKind::Begin { group: NameTag::of(group), emergency_id: emergency_id.into() }
}

/// Carol's view of one group.
struct Listener {
    bench: Bench,
    group: Group,
    state: GroupEmergencyState,
}

impl Listener {
    fn of(group: Group) -> Listener {
        Listener { bench: Bench::new("carol"), group, state: GroupEmergencyState::default() }
    }

    fn takes(&mut self, frame: &Incoming) -> bool {
        let Listener { bench, group, state } = self;
        let cancellations = &mut Cancellations::default();
        bench.run(|view, fx| state.handle_frame(view, fx, group, frame, cancellations));
        !bench.events().is_empty()
    }
}

#[test]
fn an_emergency_counts_only_in_its_authors_own_name_and_group() {
    let bobs = id(EmergencyKind::Emergency, "bob", 1);
    assert!(Listener::of(group()).takes(&declared("bob", begin(GROUP, bobs))));
    assert!(!Listener::of(group()).takes(&declared("alice", begin(GROUP, bobs))));
    assert!(!Listener::of(group()).takes(&declared("bob", begin("other", bobs))));
    let alert = id(EmergencyKind::Alert, "bob", 1);
    assert!(!Listener::of(group()).takes(&declared("bob", begin(GROUP, alert))));
}

#[test]
fn one_member_cannot_fill_the_list_of_emergencies_or_revive_one() {
    let mut carol = Listener::of(group());
    let peril =
        |user, number| declared(user, begin(GROUP, id(EmergencyKind::ImminentPeril, user, number)));
    assert!(carol.takes(&peril("bob", 0)) && !carol.takes(&peril("bob", 0)));
    assert_eq!((1..100).filter(|number| carol.takes(&peril("bob", *number))).count(), 3);
    assert!(carol.takes(&peril("alice", 0)));
    let Listener { bench, group, state } = &mut carol;
    bench.now = bench.now + secs(30);
    let group_id = group_id();
    bench
        .run(|view, fx| state.handle_timeout(view, fx, group, group_id, &Cancellations::default()));
    assert_eq!(bench.events().len(), 5);
    assert!(!carol.takes(&peril("bob", 0)));
}

#[test]
fn only_an_owners_newer_conditions_for_this_very_group_are_taken() {
    let owned = || Group { owners: vec!["alice".to_owned()], ..group() };
    let set = |author: &str, group: Group, times| {
        let (mut bench, mut state) = (Bench::new(author), GroupEmergencyState::default());
        for _ in 0..times {
            bench.run(|view, fx| state.set_conditions(view, fx, &group, AckConditions::default()));
        }
        let declaration = state.signed().next().unwrap().unverified().unwrap();
        declared(author, declaration.kind)
    };
    let mut carol = Listener::of(owned());
    assert!(!carol.takes(&set("bob", Group { owners: vec!["bob".to_owned()], ..group() }, 1)));
    assert!(!carol.takes(&set("alice", Group { name: "other".to_owned(), ..owned() }, 1)));
    let mut outdated = owned();
    outdated.acknowledge.conditions.minimum += 1;
    assert!(!carol.takes(&set("alice", outdated, 1)));
    assert!(carol.takes(&set("alice", owned(), 2)));
    assert!(!carol.takes(&set("alice", owned(), 1)));
    assert!(carol.takes(&set("alice", owned(), 3)));
}

#[test]
fn a_cancellation_needs_the_right_for_its_own_kind_and_is_refused_aloud_once() {
    for (kind, right, is_taken) in [
        (EmergencyKind::Alert, CancelAlerts, true),
        (EmergencyKind::Alert, CancelEmergencies, false),
        (EmergencyKind::Emergency, CancelAlerts, false),
        (EmergencyKind::Emergency, CancelEmergencies, true),
    ] {
        let mut carol = Bench::new("carol");
        carol.directory.learn_trusted(&issued("bob", 2, &[right]));
        let alices = id(kind, "alice", 1);
        let frame = declared("bob", DeclarationKind::End(alices.into()));
        let (signed, declaration, _) = declarations(&frame).next().unwrap();
        let mut cancellations = Cancellations::default();
        for _ in 0..2 {
            carol.run(|view, fx| cancellations.learn(view, fx, signed, &declaration));
        }
        assert_eq!(cancellations.by(alices).is_some(), is_taken, "{kind:?} by {right:?}");
        assert_eq!(carol.events().len(), usize::from(!is_taken));
    }
}

#[test]
fn one_users_cancellations_push_out_nobody_elses_and_the_last_covers_its_series() {
    let (mut carol, mut cancellations) = (Bench::new("carol"), Cancellations::default());
    let alices = id(EmergencyKind::Alert, "alice", 7);
    let ends = (0..40).map(|number| ("bob", id(EmergencyKind::Alert, "bob", 100 + number)));
    for (author, ended) in [("alice", alices)].into_iter().chain(ends) {
        let frame = declared(author, DeclarationKind::End(ended.into()));
        let (signed, declaration, _) = declarations(&frame).next().unwrap();
        carol.run(|view, fx| cancellations.learn(view, fx, signed, &declaration));
    }
    assert_eq!(cancellations.all().len(), 33);
    let needed: Vec<_> = cancellations.of_alerts().map(|known| known.emergency_id.id).collect();
    assert_eq!(needed, [7, 139]);
    assert!(cancellations.ending(id(EmergencyKind::Alert, "bob", 99)).is_some());
    assert!(cancellations.ending(id(EmergencyKind::Alert, "bob", 140)).is_none());
}

#[test]
fn an_alert_is_answered_once_by_each_other_user_and_never_by_its_sender() {
    let (mut alice, mut bob) = alerted("bob");
    let acknowledged = |frame: &Incoming| find!(frame, Message::AlertAck(own) => *own);
    bob.pass(secs(1));
    let own = bob.bench.frames().iter().find_map(acknowledged).unwrap();
    for (author, is_news) in [("alice", false), ("bob", true), ("bob", false), ("carol", true)] {
        let frame = declared(author, DeclarationKind::Answer(own.into()));
        alice.bench.run(|view, fx| alice.state.handle_frame(view, fx, &frame));
        assert_eq!(alice.bench.events().len(), usize::from(is_news), "{author}");
    }
}
