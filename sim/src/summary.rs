//! What came of a run.

use std::collections::BTreeMap;
use std::fmt::Write;

use serde::Serialize;
use talkaround_protocol::Time;
use talkaround_protocol::api::{CallType, Event};
use talkaround_reports::TextTable;

use crate::{Distribution, World, in_ms};

/// The table has a row for this many handsets. The JSON has them all.
const MOST_ROWS: usize = 40;

/// What happened in one run of a world.
#[derive(Clone, Debug, Serialize)]
pub struct Summary {
    pub name: String,
    pub seed: u64,
    pub duration_s: f64,
    /// The time from a press to its grant, for presses that were not queued.
    pub access_ms: Distribution,
    pub queue_wait_ms: Distribution,
    /// The delay from mouth to ear, at the handsets that play speech.
    pub mouth_to_ear_ms: Distribution,
    pub packet_loss_percent: Distribution,
    pub frames: u64,
    pub transmissions_per_speech_frame: f64,
    pub collisions: u64,
    /// The share of the time in which the channel was busy, at the handset that hears the most.
    pub busiest_channel_percent: f64,
    pub handsets: Vec<HandsetSummary>,
    /// Commands that a handset refused.
    pub refusals: Vec<String>,
    /// Broken rules, and expectations that were not met. Any of these fails the run.
    pub failures: Vec<String>,
    pub timeline: Vec<Stretch>,
    /// For each handset, those in its range at the end. Only the map needs them.
    #[serde(skip)]
    pub(crate) receivers: Vec<Vec<usize>>,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct HandsetSummary {
    pub name: String,
    pub presses: usize,
    pub granted: usize,
    pub queued: usize,
    pub denied: usize,
    pub revoked: usize,
    pub talked_s: f64,
    pub heard_s: f64,
    /// The share of all that was said to this handset that it played.
    pub speech_played_percent: Option<f64>,
    /// The longest stretch of one burst that it did not play.
    pub longest_gap_ms: Option<f64>,
    /// The frames of others' speech that this handset relayed.
    pub speech_relayed: u64,
    /// Metres east and north at the end, if the handsets have positions.
    pub position_m: Option<[f64; 2]>,
    /// Whether the handset was switched on at the end.
    pub is_on: bool,
}

/// A time in which a handset did one thing.
#[derive(Clone, Debug, Serialize)]
pub struct Stretch {
    pub handset: String,
    pub from_s: f64,
    pub until_s: f64,
    pub doing: Doing,
    /// Who talks.
    pub talker: String,
    pub call_type: CallType,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Doing {
    Talking,
    Hearing,
    Queued,
    /// The user was in the emergency state.
    Emergency,
}

fn timeline(world: &World) -> Vec<Stretch> {
    let mut changes: Vec<_> =
        world.log().iter().map(|record| (record.at, record.who, Some(&record.event))).collect();
    changes.extend(world.state.crashes.iter().map(|(at, who)| (*at, *who, None)));
    changes.extend((0..world.size()).map(|who| (world.now(), who, None)));
    changes.sort_by_key(|(at, ..)| *at);
    let (mut open, mut stretches) =
        (BTreeMap::<(usize, Doing, String), (Time, CallType)>::new(), Vec::new());
    for (at, who, event) in changes {
        let own = &world.node(who).name;
        let (ends, begins): (&[Doing], _) = match event {
            Some(Event::FloorGranted { call_type, .. }) => {
                (&[Doing::Queued], Some((Doing::Talking, own, *call_type)))
            }
            Some(Event::FloorQueued { .. }) => (&[], Some((Doing::Queued, own, CallType::Normal))),
            Some(
                Event::FloorReleased { .. }
                | Event::FloorRevoked { .. }
                | Event::FloorDenied { .. },
            ) => (&[Doing::Talking, Doing::Queued], None),
            Some(Event::Talker(talker)) => {
                (&[], Some((Doing::Hearing, &talker.user, talker.call_type)))
            }
            Some(Event::TalkerEnded { .. }) => (&[Doing::Hearing], None),
            Some(Event::EmergencyState { active }) => (
                &[Doing::Emergency],
                active.then_some((Doing::Emergency, own, CallType::Emergency)),
            ),
            // An emergency outlasts a crash, as the handset's own state does.
            None if at < world.now() => (&[Doing::Talking, Doing::Hearing, Doing::Queued], None),
            None => (&[Doing::Talking, Doing::Hearing, Doing::Queued, Doing::Emergency], None),
            Some(_) => continue,
        };
        let ended =
            if let Some(Event::TalkerEnded { user, .. }) = event { Some(user) } else { None };
        let theirs = (who, Doing::Talking, String::new())..(who + 1, Doing::Talking, String::new());
        for ((_, doing, talker), (from, call_type)) in open
            .extract_if(theirs, |(_, doing, talker), _| {
                ends.contains(doing) && ended.is_none_or(|user| user == talker)
            })
        {
            let [from_s, until_s] = [from, at].map(|time| (time - Time::ZERO).as_secs_f64());
            stretches.push(Stretch {
                handset: own.clone(),
                from_s,
                until_s,
                doing,
                talker,
                call_type,
            });
        }
        begins.into_iter().for_each(|(doing, talker, call_type)| {
            _ = open.entry((who, doing, talker.clone())).or_insert((at, call_type))
        });
    }
    stretches
}

impl Summary {
    pub(crate) fn of(
        world: &World,
        name: String,
        seed: u64,
        refusals: Vec<String>,
        unmet: Vec<String>,
    ) -> Summary {
        let mut handsets: Vec<_> = (0..world.size())
            .map(|who| HandsetSummary {
                name: world.node(who).name.clone(),
                speech_relayed: world.node(who).speech_relayed,
                position_m: world.state.has_positions.then_some(world.node(who).position),
                is_on: world.is_on(who),
                ..HandsetSummary::default()
            })
            .collect();
        let mut access = Vec::new();
        let mut waits = Vec::new();
        let mut losses = Vec::new();
        let mut queued = vec![false; world.size()];
        let presses = &world.state.presses;
        presses.iter().for_each(|(_, who)| handsets[*who].presses += 1);
        for record in world.log() {
            let handset = &mut handsets[record.who];
            let queued = &mut queued[record.who];
            match &record.event {
                Event::FloorGranted { .. } => {
                    let earlier = &presses[..presses.partition_point(|(at, _)| *at <= record.at)];
                    let wait = earlier
                        .iter()
                        .rfind(|(_, who)| *who == record.who)
                        .map(|(pressed, _)| in_ms(record.at - *pressed));
                    if std::mem::take(queued) { &mut waits } else { &mut access }.extend(wait);
                    handset.granted += 1;
                }
                Event::FloorQueued { .. } => {
                    handset.queued += usize::from(!std::mem::replace(queued, true))
                }
                Event::FloorDenied { .. } => {
                    (handset.denied, *queued) = (handset.denied + 1, false)
                }
                Event::FloorReleased { .. } => *queued = false,
                Event::FloorRevoked { .. } => handset.revoked += 1,
                Event::TalkerEnded { figures, .. } if figures.packets > 0 => losses.push(
                    100.0 * f64::from(figures.lost) / f64::from(figures.packets + figures.lost),
                ),
                _ => {}
            }
        }
        let timeline = timeline(world);
        let index: BTreeMap<_, _> =
            (0..world.size()).map(|who| (&world.node(who).name, who)).collect();
        for stretch in &timeline {
            let handset = &mut handsets[index[&stretch.handset]];
            let length = stretch.until_s - stretch.from_s;
            handset.talked_s += if stretch.doing == Doing::Talking { length } else { 0.0 };
            handset.heard_s += if stretch.doing == Doing::Hearing { length } else { 0.0 };
        }
        for (who, handset) in handsets.iter_mut().enumerate() {
            let hearing = world.hearing(who);
            handset.speech_played_percent = hearing.map(|hearing| hearing.played_percent);
            handset.longest_gap_ms = hearing.map(|hearing| in_ms(hearing.longest_gap));
        }
        let traffic = world.traffic();
        let duration = world.now() - Time::ZERO;
        let busiest = (0..world.size()).map(|who| world.node(who).busy).max().unwrap_or_default();
        Summary {
            duration_s: duration.as_secs_f64(),
            access_ms: access.into_iter().collect(),
            queue_wait_ms: waits.into_iter().collect(),
            mouth_to_ear_ms: (0..world.size())
                .flat_map(|who| &world.voice(who).mouth_to_ear)
                .map(|delay| in_ms(*delay))
                .collect(),
            packet_loss_percent: losses.into_iter().collect(),
            frames: traffic.frames,
            transmissions_per_speech_frame: traffic.speech_transmissions() as f64
                / traffic.speech_sent.max(1) as f64,
            collisions: traffic.collisions,
            busiest_channel_percent: 100.0 * busiest.as_secs_f64()
                / duration.as_secs_f64().max(1e-9),
            receivers: world.state.receivers.clone(),
            failures: [world.violations(), unmet].concat(),
            name,
            seed,
            handsets,
            refusals,
            timeline,
        }
    }

    pub(crate) fn distributions(&self) -> [(&'static str, &Distribution); 4] {
        [
            ("Press to grant, ms", &self.access_ms),
            ("Wait in the queue, ms", &self.queue_wait_ms),
            ("Mouth to ear, ms", &self.mouth_to_ear_ms),
            ("Packets lost in a burst, %", &self.packet_loss_percent),
        ]
    }

    pub(crate) fn tables(&self) -> [TextTable; 2] {
        let mut measures = TextTable::new(&["Measure", "Samples", "Median", "95 %", "Worst"]);
        for (name, samples) in
            self.distributions().into_iter().filter(|(_, samples)| !samples.is_empty())
        {
            let at = |percent| format!("{:.1}", samples.percentile(percent));
            measures.row([
                name.to_owned(),
                samples.sorted().len().to_string(),
                at(50.0),
                at(95.0),
                at(100.0),
            ]);
        }
        let mut handsets = TextTable::new(&[
            "Handset",
            "Presses",
            "Granted",
            "Queued",
            "Denied",
            "Revoked",
            "Talked, s",
            "Heard, s",
            "Played, %",
            "Longest gap, ms",
        ]);
        for one in self.handsets.iter().take(MOST_ROWS) {
            let counts = [one.presses, one.granted, one.queued, one.denied, one.revoked]
                .map(|count| count.to_string());
            let played =
                one.speech_played_percent.map_or("-".to_owned(), |percent| format!("{percent:.1}"));
            handsets.row([one.name.clone()].into_iter().chain(counts).chain([
                format!("{:.1}", one.talked_s),
                format!("{:.1}", one.heard_s),
                played,
                one.longest_gap_ms.map_or("-".to_owned(), |gap| format!("{gap:.0}")),
            ]));
        }
        [measures, handsets]
    }

    pub(crate) fn facts(&self) -> String {
        format!(
            "{} handsets, {} s, seed {}. {} frames, {:.2} transmissions for each speech frame, {} collisions; the busiest channel is {:.1} % full.",
            self.handsets.len(),
            self.duration_s,
            self.seed,
            self.frames,
            self.transmissions_per_speech_frame,
            self.collisions,
            self.busiest_channel_percent
        )
    }

    /// The summary as text for a terminal.
    pub fn to_text(&self) -> String {
        let [measures, handsets] = self.tables();
        let mut text = format!("{}\n{}\n\n{measures}\n{handsets}", self.name, self.facts());
        if self.handsets.len() > MOST_ROWS {
            _ = writeln!(text, "and {} more; --json has them all", self.handsets.len() - MOST_ROWS);
        }
        self.refusals.iter().for_each(|refusal| _ = writeln!(text, "refused: {refusal}"));
        self.failures.iter().for_each(|failure| _ = writeln!(text, "FAILED: {failure}"));
        talkaround_store::printable(&text)
    }
}
