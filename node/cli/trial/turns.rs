//! Takes a handset's turns in a trial, and notes what it hears and where it is.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant, SystemTime};

use talkaround_console::{Client, ClientError, words};
use talkaround_protocol::api::{CallTarget, Command, Event, Status, Talker};
use talkaround_reports::trial::Line;

/// Each handset waits this long for every other whose turn comes before its own.
const TURN_GAP: Duration = Duration::from_millis(400);
/// No turn is taken in this last part of the trial. Others may have stopped already, and the burst
/// would be wasted.
const QUIET_END: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(20);
const NOTE_PLACE_EVERY: Duration = Duration::from_secs(1);
/// An older position than this no longer says where a walker is.
const OLDEST_POSITION_S: u32 = 30;

#[derive(Clone, Copy)]
enum Turn {
    /// The handset waits for its turn, which comes at this time.
    Idle(Instant),
    Listening,
    Pressed {
        at: Instant,
        queued: bool,
    },
    Talking {
        until: Instant,
    },
}

#[derive(Clone, Copy, PartialEq)]
enum Pause {
    /// A press would go into a private call or to a casualty, or be the user's own emergency.
    UsersOwnCall,
    /// A press would be an emergency call, and keep real ones waiting.
    GroupsEmergency,
}

impl Pause {
    fn of(status: &Status) -> Option<Pause> {
        let selected = status.groups.iter().find(|it| Some(&it.group) == status.selected.as_ref());
        let is_turned = matches!(status.target, Some(CallTarget::Alert(_)));
        if is_turned || status.private_call.is_some() || status.emergency.is_some() {
            Some(Pause::UsersOwnCall)
        } else {
            selected.filter(|group| !group.begun_by.is_empty()).map(|_| Pause::GroupsEmergency)
        }
    }

    fn news(self) -> &'static str {
        match self {
            Pause::UsersOwnCall => "paused for a private call or an emergency",
            Pause::GroupsEmergency => {
                "paused until the group's emergency is ended with `talkaround ctl cancel-emergency`"
            }
        }
    }
}

pub(super) struct Turns {
    client: Client,
    user: String,
    burst: Duration,
    began: Instant,
    /// When the last press was, counted from the start of the trial.
    last_press: Duration,
    last_talker: String,
    /// Those who are being heard, by user. A group may allow two at once.
    talkers: BTreeMap<String, Talker>,
    turn: Turn,
    next_note: Instant,
    /// Why the handset takes no turn now.
    pause: Option<Pause>,
    /// The peers of whom the user has been told that they are not on the group.
    strangers: BTreeSet<String>,
    /// What is yet to be written to the record.
    pub lines: Vec<Line>,
    /// What is yet to be shown to the user.
    pub news: Vec<String>,
}

impl Turns {
    pub(super) fn begin(
        client: Client,
        user: String,
        burst: Duration,
        duration: Duration,
    ) -> Result<Turns, ClientError> {
        let now = Instant::now();
        let mut turns = Turns {
            client,
            user,
            burst,
            began: now,
            last_press: duration.saturating_sub(burst + QUIET_END.min(duration / 10)),
            last_talker: String::new(),
            talkers: BTreeMap::new(),
            turn: Turn::Idle(now),
            next_note: now,
            pause: None,
            strangers: BTreeSet::new(),
            lines: Vec::new(),
            news: Vec::new(),
        };
        turns.note_place()?;
        turns.plan()?;
        Ok(turns)
    }

    pub(super) fn elapsed(&self) -> Duration {
        self.began.elapsed()
    }

    /// Notes that the handset is recording, with its group, its position and its clocks.
    pub(super) fn note_place(&mut self) -> Result<(), ClientError> {
        let status = self.client.status()?;
        self.next_note = Instant::now() + NOTE_PLACE_EVERY;
        let pause = Pause::of(&status);
        if std::mem::replace(&mut self.pause, pause) != pause {
            self.news.push(pause.map_or("going on", Pause::news).to_owned());
        }
        let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        let fresh = status.location.filter(|location| location.age_s <= OLDEST_POSITION_S);
        self.lines.push(Line::Here {
            at_s: self.elapsed().as_secs_f64(),
            unix_s: now.as_secs_f64(),
            uptime_s: status.uptime_ms.map(|ms| ms as f64 / 1000.0),
            group: status.selected.clone().filter(|_| pause != Some(Pause::UsersOwnCall)),
            position: fresh.map(|location| [location.lat, location.lon]),
            is_mute: status.devices.microphone.is_none(),
        });
        self.tell_of_strangers(&status);
        Ok(())
    }

    fn tell_of_strangers(&mut self, status: &Status) {
        let Some(group) = &status.selected else { return };
        for peer in status.peers.iter().filter(|peer| peer.in_reach && !peer.groups.contains(group))
        {
            if self.strangers.insert(peer.user.clone()) {
                self.news.push(format!("{} is in reach, but not on the group {group}", peer.user));
            }
        }
    }

    /// Plans our next turn. Turns go round in the order of names, and skip anyone who does not take
    /// theirs.
    fn plan(&mut self) -> Result<(), ClientError> {
        let status = self.client.status()?;
        let others = status.peers.iter().filter(|peer| {
            peer.in_reach
                && status.selected.as_ref().is_some_and(|group| peer.groups.contains(group))
        });
        let order = |name: &String| (*name <= self.last_talker, name.clone());
        let ahead = others.filter(|peer| order(&peer.user) < order(&self.user)).count() as u32;
        self.turn = Turn::Idle(Instant::now() + TURN_GAP * (ahead + 1));
        Ok(())
    }

    fn end_turn(&mut self) -> Result<(), ClientError> {
        self.lines.push(Line::Released { at_s: self.elapsed().as_secs_f64() });
        self.last_talker.clone_from(&self.user);
        self.client.ask(&Command::Release).and_then(|_| self.plan())
    }

    pub(super) fn step(&mut self) -> Result<(), ClientError> {
        if Instant::now() >= self.next_note {
            self.note_place()?;
        }
        let line = self.client.next(LOOK_EVERY)?;
        let now = Instant::now();
        let at_s = self.began.elapsed().as_secs_f64();
        match (line.map(|line| (line.event, line.at)), self.turn) {
            (Some((Event::Talker(talker), _)), turn) => {
                self.talkers.insert(talker.user.clone(), talker);
                self.turn = if matches!(turn, Turn::Idle(_)) { Turn::Listening } else { turn };
            }
            (Some((Event::TalkerEnded { user, figures, .. }, _)), turn) => {
                let talker = self.talkers.remove(&user);
                let own = self.client.status()?.location;
                let distance_m = own
                    .zip(talker.as_ref().and_then(|talker| talker.location))
                    .and_then(|(own, theirs)| words::distance_m(own, theirs));
                // A private call is no part of the trial.
                if let Some(Talker { hops, group: Some(_), .. }) = talker {
                    let away = distance_m.map(|m| format!(", {m:.0} m away")).unwrap_or_default();
                    let all = u64::from(figures.packets) + u64::from(figures.lost);
                    let lost = 100 * u64::from(figures.lost) / all.max(1);
                    self.news.push(format!("heard {user}{away}: {lost} % lost, hops {hops}"));
                    let talker = user.clone();
                    self.lines.push(Line::Heard { at_s, talker, hops, distance_m, figures });
                }
                self.last_talker = user;
                return if matches!(turn, Turn::Listening) { self.plan() } else { Ok(()) };
            }
            (Some((Event::FloorQueued { .. }, _)), Turn::Pressed { at, .. }) => {
                self.turn = Turn::Pressed { at, queued: true }
            }
            (Some((Event::FloorGranted { .. }, granted)), Turn::Pressed { at, queued }) => {
                self.lines.push(Line::Pressed {
                    at_s,
                    access_ms: (!queued).then(|| (granted - at).as_secs_f64() * 1000.0),
                    talked: true,
                });
                self.news.push("talking".to_owned());
                self.turn = Turn::Talking { until: now + self.burst };
            }
            (Some((Event::FloorDenied { .. }, _)), Turn::Pressed { .. }) => {
                self.lines.push(Line::Pressed { at_s, access_ms: None, talked: false });
                return self.end_turn();
            }
            (Some((Event::FloorRevoked { .. }, _)), Turn::Talking { .. }) => {
                return self.end_turn();
            }
            (Some((Event::NobodyHears { reason }, _)), _) => {
                self.news.push(words::why_unheard(reason).to_owned());
            }
            (_, Turn::Talking { until }) if now >= until => return self.end_turn(),
            (_, Turn::Idle(ours)) if now >= ours && now - self.began <= self.last_press => {
                self.note_place()?;
                if self.pause.is_some() {
                    self.turn = Turn::Idle(now + NOTE_PLACE_EVERY);
                    return Ok(());
                }
                self.turn = Turn::Pressed { at: Instant::now(), queued: false };
                self.client.ask(&Command::PRESS)?;
            }
            _ => {}
        }
        Ok(())
    }
}
