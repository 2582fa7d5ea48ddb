//! `trial`: a running handset takes turns with the others, and notes what it hears.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use miette::{Result, miette};
use talkaround_console::{Client, ClientError, words};
use talkaround_protocol::api::{Command, Event, Talker};
use talkaround_provisioning::Error;
use talkaround_sim::report::trial::{Line, Trial, VERSION};

use crate::place::Place;
use crate::ui;

/// Each handset waits this long for every other whose turn comes before its own.
const TURN_GAP: Duration = Duration::from_millis(400);
/// No turn is taken in this last part of the trial. Others may have stopped already, and would seem
/// to have missed the burst.
const QUIET_END: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(clap::Args)]
#[command(
    after_help = "Start each handset with a microphone that gives sound (a .wav file will do), and then this beside it."
)]
pub(crate) struct Args {
    #[command(flatten)]
    place: Place,
    /// The record to write, or to add to [default: trial-USER.jsonl]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// How long to go on; Ctrl-C ends it sooner
    #[arg(long, value_name = "TIME", default_value = "10min", value_parser = ui::duration)]
    duration: Duration,
    /// How long each turn is
    #[arg(long, value_name = "TIME", default_value = "3s", value_parser = ui::duration)]
    burst: Duration,
    #[command(subcommand)]
    verb: Option<Verb>,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Merge the handsets' records into one page
    Report {
        /// The files that `trial` wrote
        #[arg(required = true)]
        records: Vec<PathBuf>,
        /// The page to write
        #[arg(long, value_name = "FILE", default_value = "trial.html")]
        html: PathBuf,
    },
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(Verb::Report { records, html }) = &args.verb {
        return report(records, html);
    }
    let failed = |error: ClientError| miette!("{error}");
    let mut client = args.place.connect()?;
    let user =
        client.status().map_err(failed)?.user.ok_or_else(|| {
            miette!(help = "`talkaround ctl sign-in USER`", "nobody is signed in")
        })?;
    let path = args.out.clone().unwrap_or_else(|| format!("trial-{user}.jsonl").into());
    if path.is_file() {
        ui::note(&format!("Adding to the trial in {}; --out starts another.", path.display()));
    }
    let mut file = resume(&path).map_err(Error::io("write", &path))?;
    let mut write = |line: &Line| {
        let line = format!("{}\n", serde_json::json!(line));
        file.write_all(line.as_bytes()).map_err(Error::io("write", &path))
    };
    write(&Line::Trial { version: VERSION, user: user.clone() })?;
    let now = Instant::now();
    let stop = ui::stop_flag();
    let bar = ui::progress("Seconds of the trial", args.duration.as_secs());
    let mut turns = Turns {
        client,
        user,
        burst: args.burst,
        began: now,
        last_press: args.duration.saturating_sub(args.burst + QUIET_END.min(args.duration / 10)),
        last_talker: String::new(),
        talker: None,
        turn: Turn::Idle(now),
        lines: Vec::new(),
    };
    turns.plan().map_err(failed)?;
    while now.elapsed() < args.duration && !stop.load(Relaxed) {
        turns.step().map_err(failed)?;
        turns.lines.drain(..).try_for_each(|line| write(&line))?;
        bar.set_position(now.elapsed().as_secs());
    }
    drop(bar);
    ui::say(format!(
        "Wrote {}. Merge all handsets' records with `talkaround trial report`.",
        path.display()
    ))
}

/// Opens a record for appending, so that a restart after a flat battery loses only the line that
/// was cut.
fn resume(path: &Path) -> std::io::Result<File> {
    let file = File::options().append(true).create(true).open(path)?;
    let record = if path.is_file() { std::fs::read(path)? } else { Vec::new() };
    if let Some(end) = record.iter().rposition(|octet| *octet == b'\n') {
        file.set_len(end as u64 + 1)?;
    }
    Ok(file)
}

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

struct Turns {
    client: Client,
    user: String,
    burst: Duration,
    began: Instant,
    /// When the last press was, counted from the start of the trial.
    last_press: Duration,
    last_talker: String,
    talker: Option<Talker>,
    turn: Turn,
    lines: Vec<Line>,
}

impl Turns {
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
        self.last_talker.clone_from(&self.user);
        self.client.ask(&Command::Release).and_then(|_| self.plan())
    }

    fn step(&mut self) -> Result<(), ClientError> {
        let line = self.client.next(LOOK_EVERY)?;
        let now = Instant::now();
        let at_s = self.began.elapsed().as_secs_f64();
        match (line.map(|line| (line.event, line.at)), self.turn) {
            (Some((Event::Talker(talker), _)), turn) => {
                self.talker = Some(talker);
                self.turn = if matches!(turn, Turn::Idle(_)) { Turn::Listening } else { turn };
            }
            (Some((Event::TalkerEnded { user, figures, .. }, _)), turn) => {
                let talker = self.talker.take();
                let own = self.client.status()?.location;
                let distance_m = own
                    .zip(talker.as_ref().and_then(|talker| talker.location))
                    .and_then(|(own, theirs)| words::distance_m(own, theirs));
                self.lines.extend(talker.map(|talker| Line::Heard {
                    at_s,
                    talker: user.clone(),
                    hops: talker.hops,
                    distance_m,
                    figures,
                }));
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
                self.turn = Turn::Talking { until: now + self.burst };
            }
            (Some((Event::FloorDenied { .. }, _)), Turn::Pressed { .. }) => {
                self.lines.push(Line::Pressed { at_s, access_ms: None, talked: false });
                return self.end_turn();
            }
            (Some((Event::FloorRevoked { .. }, _)), Turn::Talking { .. }) => {
                return self.end_turn();
            }
            (_, Turn::Talking { until }) if now >= until => return self.end_turn(),
            (_, Turn::Idle(ours)) if now >= ours && now - self.began <= self.last_press => {
                self.turn = Turn::Pressed { at: now, queued: false };
                self.client.ask(&Command::PRESS)?;
            }
            _ => {}
        }
        Ok(())
    }
}

fn report(records: &[PathBuf], html: &Path) -> Result<()> {
    let mut trial = Trial::default();
    records.iter().try_for_each(|path| trial.read(path))?;
    ui::save(html, trial.to_html())?;
    let [access, pairs] = trial.grids();
    ui::say(format!("{access}\n{pairs}\nWrote {}.", html.display()))
}
