//! The record that one handset keeps of a field trial.

use serde::{Deserialize, Serialize};
use talkaround_config::Source;
use talkaround_protocol::api::BurstFigures;
use talkaround_protocol::geo::Point;
use talkaround_store::Error;

/// The version of the format of a trial's record.
pub const VERSION: u32 = 2;
/// A position stands for this long before and after it was noted.
const POSITION_HOLDS_S: f64 = 5.0;
/// A listener who lost the talker notes the burst's end up to this much later.
pub(super) const LATEST_END_S: f64 = 5.0;
const ADVICE: &str = "give the files that `talkaround trial` wrote";

/// One line of JSON in a record. `at_s` counts from the last `Trial` line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "record", rename_all = "kebab-case")]
pub enum Line {
    Trial {
        version: u32,
        user: String,
    },
    /// A press of the button. `access_ms` is null if it was queued or denied.
    Pressed {
        at_s: f64,
        access_ms: Option<f64>,
        talked: bool,
    },
    Heard {
        at_s: f64,
        talker: String,
        hops: u8,
        distance_m: Option<f64>,
        #[serde(flatten)]
        figures: BurstFigures,
    },
    /// The end of the handset's own burst.
    Released {
        at_s: f64,
    },
    /// The handset is recording. Version 1 has no such lines.
    Here {
        at_s: f64,
        /// The time of day by the computer's clock, right or wrong.
        unix_s: f64,
        /// The handset's own clock, to which `transit_ms` refers.
        uptime_s: Option<f64>,
        /// The selected group, or null while the trial gives way to a real call.
        group: Option<String>,
        /// The latitude and the longitude.
        position: Option<[f64; 2]>,
        /// The handset has no microphone, so its bursts have no speech.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        is_mute: bool,
    },
}

#[derive(Clone, PartialEq)]
pub(super) struct Press {
    pub at_s: f64,
    pub access_ms: Option<f64>,
    pub talked: bool,
    pub released_s: Option<f64>,
}

/// A burst that was heard. `at_s` is its end.
#[derive(Clone, PartialEq)]
pub(super) struct Heard {
    pub at_s: f64,
    pub talker: String,
    pub hops: u8,
    pub distance_m: Option<f64>,
    pub figures: BurstFigures,
}

#[derive(Clone, PartialEq)]
pub(super) struct Here {
    pub at_s: f64,
    pub is_mute: bool,
    pub unix_s: f64,
    pub uptime_s: Option<f64>,
    pub group: Option<String>,
    pub position: Option<Point>,
}

/// What one handset noted between a start of `talkaround trial` and its end.
#[derive(Clone, Default)]
pub(super) struct Run {
    pub user: String,
    pub file: String,
    pub presses: Vec<Press>,
    pub heard: Vec<Heard>,
    pub track: Vec<Here>,
}

impl Run {
    /// The runs in a record.
    pub(super) fn all_in(source: &Source) -> Result<Vec<Run>, Error> {
        let mut runs: Vec<Run> = Vec::new();
        let mut offset = 0;
        for text in source.text.split_inclusive('\n') {
            let span = offset..offset + text.len();
            offset = span.end;
            match (serde_json::from_str(text), runs.last_mut()) {
                (Ok(Line::Trial { version, .. }), _) if version > VERSION => {
                    let path = source.name.clone().into();
                    return Err(Error::Newer { path, version, known: VERSION });
                }
                (Ok(Line::Trial { user, .. }), _) => {
                    runs.push(Run { user, file: source.name.clone(), ..Run::default() });
                }
                (Ok(line), Some(run)) => run.add(line),
                // An unfinished last line is ignored, because a flat battery may have cut it.
                (Err(_), run)
                    if text.trim().is_empty() || run.is_some() && !text.ends_with('\n') => {}
                _ => {
                    let mistake = source.mistake(span, "this is not a line of a trial's record");
                    return Err(mistake.advise(ADVICE).into());
                }
            }
        }
        if runs.is_empty() {
            return Err(Error::refused(format!("{} is empty", source.name), ADVICE));
        }
        Ok(runs)
    }

    fn add(&mut self, line: Line) {
        match line {
            Line::Trial { .. } => {}
            Line::Pressed { at_s, access_ms, talked } => {
                self.presses.push(Press { at_s, access_ms, talked, released_s: None });
            }
            Line::Released { at_s } => {
                if let Some(press) = self.presses.last_mut() {
                    press.released_s.get_or_insert(at_s);
                }
            }
            Line::Heard { at_s, talker, hops, distance_m, figures } => {
                self.heard.push(Heard { at_s, talker, hops, distance_m, figures });
            }
            Line::Here { at_s, unix_s, uptime_s, group, position, is_mute } => {
                let position = position.and_then(|[lat, lon]| Point::new(lat, lon));
                self.track.push(Here { at_s, unix_s, uptime_s, group, position, is_mute });
            }
        }
    }

    pub(super) fn len(&self) -> usize {
        self.presses.len() + self.heard.len() + self.track.len()
    }

    /// Whether one run is a copy of the other, perhaps made before the other had ended.
    pub(super) fn is_copy_of(&self, other: &Run) -> bool {
        fn agree<T: PartialEq>(one: &[T], other: &[T]) -> bool {
            one.iter().zip(other).all(|(one, other)| one == other)
        }
        let times = |run: &Run| run.presses.iter().map(|press| press.at_s).collect::<Vec<_>>();
        let have_common_line = [
            (self.presses.len(), other.presses.len()),
            (self.heard.len(), other.heard.len()),
            (self.track.len(), other.track.len()),
        ]
        .iter()
        .any(|(ours, theirs)| ours.min(theirs) > &0);
        self.user == other.user
            && have_common_line
            && agree(&times(self), &times(other))
            && agree(&self.heard, &other.heard)
            && agree(&self.track, &other.track)
    }

    /// Whether it is a run of version 1, which cannot be put on one clock with another.
    pub(super) fn is_untimed(&self) -> bool {
        self.track.is_empty() && self.len() > 0
    }

    pub(super) fn end_s(&self) -> f64 {
        self.track.last().map_or(0.0, |here| here.at_s)
    }

    /// The last note at or before a time, or else the first.
    pub(super) fn here(&self, at_s: f64) -> Option<&Here> {
        self.track.get(self.track.partition_point(|here| here.at_s <= at_s).saturating_sub(1))
    }

    pub(super) fn position(&self, at_s: f64) -> Option<Point> {
        self.here(at_s).filter(|here| (here.at_s - at_s).abs() <= POSITION_HOLDS_S)?.position
    }

    /// When the run began by the computer's clock. The last reading counts, because a clock may be
    /// set from GPS after the start.
    pub(super) fn began_unix_s(&self) -> Option<f64> {
        self.track.last().map(|here| here.unix_s - here.at_s)
    }

    /// When the run began by its handset's own clock.
    pub(super) fn began_uptime_s(&self) -> Option<f64> {
        self.track.first().and_then(|here| Some(here.uptime_s? - here.at_s))
    }
}
