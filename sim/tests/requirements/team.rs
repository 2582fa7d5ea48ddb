//! A world whose handsets go by name, and whose commands and events are written as words:
//! `press group=ops`, `talker user=ann location.age_s=0`.

use std::time::Duration;

use serde_json::{Value, json};
use talkaround_config::Source;
use talkaround_device::{Equipment, Purpose, parse_request};
use talkaround_protocol::api::{Event, FloorState, Status};
use talkaround_protocol::{Time, Tone};
use talkaround_provisioning::Fleet;
use talkaround_sim::{EPOCH_S, Node, SPEECH, World, ms, secs};

/// Three equals, a chief and a dispatcher, all in `ops` and `aux`.
const USUAL: &str = "
    organization = 'Ridge Fire'
    domain = 'ridge.example'
    defaults.groups = ['ops', 'aux']
    groups.ops.alias = 'Operations'
    groups.aux.alias = 'Auxiliary'
    users.ann.alias = 'Engine 1'
    users.bob.alias = 'Engine 2'
    users.cat.alias = 'Engine 3'
    users.chief.priority = 200
    users.desk.participant-type = 'dispatcher'
";
/// Ann and Bob are one team, and Cat is another. The dispatcher is in neither.
pub(crate) const APART: &str = "
    users.ann.groups = ['ops']
    users.bob.groups = ['ops']
    users.cat.groups = ['aux']
    users.chief.groups = ['aux']
    users.desk.groups = []
";
pub(crate) const MAYDAY: &str = "press call_type=emergency";
const WRONG_CLOCKS: [i64; 4] = [0, EPOCH_S + 400_000_000, EPOCH_S, EPOCH_S - 3600];

pub(crate) struct Team {
    pub world: World,
    pub clocks_jump: bool,
    commands: usize,
}

/// The usual fleet, with these dotted keys added.
pub(crate) fn fleet(extra: &str) -> Fleet {
    Fleet::parse(&Source { name: "fleet".into(), text: format!("{USUAL}{extra}") }).unwrap()
}

fn words(text: &str) -> (&str, impl Iterator<Item = (&str, Value)>) {
    let mut words = text.split(' ');
    let name = words.next().unwrap();
    let pairs = words.map(|word| word.split_once('=').unwrap());
    (name, pairs.map(|(key, value)| (key, serde_json::from_str(value).unwrap_or(json!(value)))))
}

/// A misspelt name would fit no event, and so pass every check that an event is absent.
fn assert_is_an_event(name: &str) {
    let is_unknown = matches!(serde_json::from_value(json!({ "event": name })), Ok(Event::Unknown));
    assert!(!is_unknown, "there is no event {name}");
}

#[test]
#[should_panic(expected = "there is no event floor-grunted")]
fn a_misspelt_event_fails_the_test_that_names_it() {
    Team::cold("").never("ann", "floor-grunted");
}

fn fits(event: &Value, pattern: &str) -> bool {
    let (name, mut fields) = words(pattern);
    let field = |key: &str| event.pointer(&format!("/{}", key.replace('.', "/")));
    event["event"] == name && fields.all(|(key, value)| field(key) == Some(&value))
}

impl Team {
    /// Nobody is switched on.
    pub(crate) fn cold(extra: &str) -> Team {
        Team { world: World::new(&fleet(extra), 7).unwrap(), clocks_jump: true, commands: 0 }
    }

    pub(crate) fn new(extra: &str) -> Team {
        Team::cold(extra).met()
    }

    /// Changes what a handset will be started with.
    pub(crate) fn equipped(mut self, who: &str, change: impl FnOnce(&mut Equipment)) -> Team {
        change(&mut self.world.node_mut(self.index(who)).equipment);
        self
    }

    /// The usual fleet, in which `ann` has buttons and no screen.
    pub(crate) fn with_ann_worn(extra: &str) -> Team {
        Team::cold(extra)
            .equipped("ann", |it| (it.has_no_screen, it.has_buttons) = (true, true))
            .met()
    }

    /// Everyone is switched on, and has met everyone else.
    pub(crate) fn met(mut self) -> Team {
        self.world.switch_all_on(ms(100));
        self.wait(secs(5));
        self.forget();
        self
    }

    pub(crate) fn index(&self, who: &str) -> usize {
        self.world.find(who).unwrap_or_else(|| panic!("there is no {who}"))
    }

    pub(crate) fn wait(&mut self, span: Duration) {
        self.world.run_for(span);
    }

    /// Earlier events and tones no longer count.
    pub(crate) fn forget(&mut self) {
        self.world.clear_log();
    }

    pub(crate) fn try_send(&mut self, who: &str, command: &str) -> Result<(), String> {
        self.commands += 1;
        for other in (0..self.world.size()).filter(|_| self.clocks_jump) {
            self.world.set_clock(other, WRONG_CLOCKS[(other + self.commands) % 4]);
        }
        let (name, fields) = words(command);
        let object: Value = fields.chain([("command", json!(name))]).collect();
        let request = parse_request(object.to_string().as_bytes()).1.unwrap();
        self.world.request(self.index(who), request).map_err(|error| error.to_string())
    }

    #[track_caller]
    pub(crate) fn send(&mut self, who: &str, command: &str) {
        self.try_send(who, command).unwrap();
    }

    #[track_caller]
    pub(crate) fn refused(&mut self, who: &str, command: &str, because: &str) {
        let error = self.try_send(who, command).unwrap_err();
        assert!(error.contains(because), "{error}");
    }

    pub(crate) fn events(&self, who: &str, pattern: &str) -> Vec<(Time, Value)> {
        assert_is_an_event(words(pattern).0);
        let theirs = self.world.log().iter().filter(|record| record.who == self.index(who));
        let all = theirs.map(|record| (record.at, json!(record.event)));
        all.filter(|(_, event)| fits(event, pattern)).collect()
    }

    /// The first such event since [`Team::forget`], waited for if need be.
    #[track_caller]
    pub(crate) fn within(&mut self, span: Duration, who: &str, pattern: &str) -> (Time, Value) {
        let index = self.index(who);
        if self.events(who, pattern).is_empty() {
            self.world
                .run_to(span, |record| record.who == index && fits(&json!(record.event), pattern));
        }
        let Some(found) = self.events(who, pattern).into_iter().next() else {
            panic!("{who} had no `{pattern}`, in:\n{}", self.story());
        };
        found
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, who: &str, pattern: &str) -> Value {
        self.within(secs(1), who, pattern).1
    }

    /// Not so far, and not in the next second.
    #[track_caller]
    pub(crate) fn never(&mut self, who: &str, pattern: &str) {
        self.wait(secs(1));
        assert!(self.events(who, pattern).is_empty(), "{who}: `{pattern}` in:\n{}", self.story());
    }

    /// Presses, is granted, and talks for a moment.
    #[track_caller]
    pub(crate) fn talk(&mut self, who: &str, press: &str) {
        self.send(who, press);
        self.wait(ms(300));
        assert_eq!(self.floor(who), FloorState::Granted, "{who}, in:\n{}", self.story());
    }

    /// Talks for this long, and lets go.
    #[track_caller]
    pub(crate) fn say(&mut self, who: &str, press: &str, span: Duration) {
        self.talk(who, press);
        self.wait(span - ms(300));
        self.act(who, "release");
    }

    /// Sends a command, and lets it take effect.
    #[track_caller]
    pub(crate) fn act(&mut self, who: &str, command: &str) {
        self.send(who, command);
        self.wait(ms(300));
    }

    pub(crate) fn status(&mut self, who: &str) -> Status {
        self.world.status(self.index(who)).unwrap()
    }

    pub(crate) fn floor(&mut self, who: &str) -> FloorState {
        self.status(who).floor.state
    }

    /// Whom this user is hearing now.
    pub(crate) fn hears(&mut self, who: &str) -> Vec<String> {
        let mut talkers: Vec<_> = self.status(who).talkers.into_iter().map(|t| t.user).collect();
        talkers.sort();
        talkers
    }

    pub(crate) fn tones(&self, who: &str) -> Vec<Tone> {
        self.world.node(self.index(who)).tones.iter().map(|(_, tone)| *tone).collect()
    }

    pub(crate) fn count(&self, who: &str, tone: Tone) -> usize {
        self.tones(who).into_iter().filter(|heard| *heard == tone).count()
    }

    pub(crate) fn node(&self, who: &str) -> &Node {
        self.world.node(self.index(who))
    }

    /// Closes or opens a button's contact, and lets that take effect.
    pub(crate) fn set_button(&mut self, who: &str, purpose: Purpose, is_down: bool) {
        self.world.set_button(self.index(who), purpose, is_down);
        self.wait(ms(300));
    }

    pub(crate) fn tap(&mut self, who: &str, purpose: Purpose) {
        self.set_button(who, purpose, true);
        self.set_button(who, purpose, false);
    }

    /// This user's microphone gives real speech, and not filler.
    pub(crate) fn give_speech(&mut self, who: &str) {
        let sound = talkaround_voice::wav::decode(SPEECH[0]).unwrap();
        self.world.give_speech(self.index(who), sound.into());
    }

    /// These are out of everyone else's range; with no names, all are together again.
    pub(crate) fn cut_off(&mut self, names: &[&str]) {
        let side: Vec<_> = names.iter().map(|name| self.index(name)).collect();
        self.world.partition(&[&side]);
    }

    /// Metres east and north.
    pub(crate) fn place(&mut self, who: &str, position: [f64; 2]) {
        self.world.place([(self.index(who), position)]);
    }

    pub(crate) fn crash(&mut self, who: &str) {
        self.world.crash(self.index(who));
    }

    pub(crate) fn restart(&mut self, who: &str) {
        self.crash(who);
        self.world.switch_on(self.index(who));
    }

    /// Issues anew, and installs one bundle.
    pub(crate) fn reissue(&mut self, extra: &str, install_on: &str) {
        self.world.issue(&fleet(extra), self.index(install_on)).unwrap();
    }

    fn story(&self) -> String {
        let line = |record: &talkaround_sim::Record| {
            let at = record.at.as_micros() / 1000;
            let who = &self.world.node(record.who).name;
            format!("{at} {who} {}\n", json!(record.event))
        };
        self.world.log().iter().map(line).collect()
    }
}

/// Whatever a test was about, no handset may have broken a rule in it.
impl Drop for Team {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.world.violations(), [""; 0]);
        }
    }
}
