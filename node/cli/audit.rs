//! The `audit` verb, which verifies, merges and exports audit logs.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use indicatif::ProgressStyle;
use miette::{Result, miette};
use talkaround_provisioning::{Authority, Fleet};
use talkaround_reports::audit::{
    self, Aliases, Folder, Format, Incident, Log, Selection, Timeline, Zone,
};
use talkaround_store::audit::{AuditKey, Series, segments};
use talkaround_store::output::{self, Kind, Output};
use talkaround_store::{Error, files, printable};

use crate::ui;

const PAGE: &str = "incident.html";
const TRACKS: &str = "incident.gpx";
const STANDARD_OUTPUT: &str = "-";
/// A browser may be slow to open a larger page, or fail to.
const LARGE_PAGE_MB: u64 = 200;

#[derive(clap::Args)]
#[command(
    after_help = "With no export, prints the timeline. Gaps and alterations go to standard error, and fail the command.\nThe passphrase comes from TALKAROUND_AUTHORITY_PASSPHRASE, or else from the terminal."
)]
pub(crate) struct Args {
    /// Handsets' state folders, or copies of the `audit` folders in them
    #[arg(value_name = "FOLDER")]
    folders: Vec<PathBuf>,
    /// The authority's folder, whose key opens the logs
    #[arg(long, value_name = "DIR")]
    authority: PathBuf,
    /// Write a page of who said what, with alerts, texts, recordings and a map [default: incident.html]
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = PAGE)]
    html: Option<PathBuf>,
    /// Export the timeline with one JSON object a line; `-` is standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = STANDARD_OUTPUT)]
    json: Option<PathBuf>,
    /// Export the timeline for a spreadsheet; `-` is standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = STANDARD_OUTPUT)]
    csv: Option<PathBuf>,
    /// Export everyone's tracks, and the places of alerts [default: incident.gpx]
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = TRACKS)]
    gpx: Option<PathBuf>,
    /// Export each recorded burst into this folder, as Ogg Opus
    #[arg(long, value_name = "DIR")]
    audio: Option<PathBuf>,
    /// Leave out what began before this time, such as "2030-01-31 18:00"
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Leave out what began from this time on
    #[arg(long, value_name = "TIME")]
    to: Option<String>,
    /// The zone in which times are shown and read: a name such as Europe/London, an offset such as +02:00, or local
    #[arg(long, value_name = "ZONE", default_value = "UTC", allow_hyphen_values = true)]
    time_zone: Zone,
    /// Leave out private calls, private texts, and positions that only dispatchers may see
    #[arg(long)]
    no_private: bool,
    /// Only verify
    #[arg(long, conflicts_with_all = ["html", "json", "csv", "gpx", "audio", "from", "to", "no_private"])]
    verify: bool,
}

impl Args {
    fn selection(&self) -> Result<Selection> {
        let zone = self.time_zone.clone();
        let read = |flag: &str, given: &Option<String>, default: i64| {
            let Some(text) = given else { return Ok(default) };
            let text = printable(text);
            zone.read(&text).map_err(|help| miette!(help = help, "cannot read {flag} {text}"))
        };
        let from_ms = read("--from", &self.from, i64::MIN)?;
        let until_ms = read("--to", &self.to, i64::MAX)?;
        if from_ms >= until_ms {
            return Err(miette!(
                help = "a date alone means the midnight that begins it",
                "--to is not later than --from"
            ));
        }
        Ok(Selection { from_ms, until_ms, no_private: self.no_private, zone })
    }
}

/// Where an export goes.
enum Destination {
    StandardOutput,
    File(Output),
}

impl Destination {
    /// A flag's file is optional, so a folder after the flag is one to be read.
    fn of(
        given: &Option<PathBuf>,
        default: &str,
        kind: Kind,
        folders: &mut Vec<PathBuf>,
    ) -> Result<Option<Destination>> {
        let Some(mut path) = given.as_deref() else { return Ok(None) };
        if path.is_dir() {
            folders.push(path.to_owned());
            path = Path::new(default);
        }
        Ok(Some(match path.to_str() {
            Some(STANDARD_OUTPUT) => Destination::StandardOutput,
            _ => Destination::File(Output::at(path, kind, &[])?),
        }))
    }

    fn file(&self) -> Option<&Output> {
        if let Destination::File(output) = self { Some(output) } else { None }
    }

    /// Writes an export that only its owner may read, because the log was sealed.
    fn write(&self, fill: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        if let Some(output) = self.file() {
            return Ok(output.stream(files::PRIVATE, fill)?);
        }
        let mut out = BufWriter::new(io::stdout().lock());
        match fill(&mut out).and_then(|()| out.flush()).map_err(io::Error::downcast::<Error>) {
            Ok(()) => Ok(()),
            Err(Ok(ours)) => Err(ours.into()),
            // Its reader has gone, as `head` does.
            Err(Err(error)) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
            Err(Err(error)) => Err(miette!("cannot write the output: {error}")),
        }
    }
}

fn holds_a_log(folder: &Path) -> bool {
    [folder, &folder.join("audit")].iter().any(|it| !segments(it, Series::Log).is_empty())
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let selection = args.selection()?;
    let mut folders = args.folders.clone();
    let html = Destination::of(&args.html, PAGE, Kind::IncidentPage, &mut folders)?;
    let json = Destination::of(&args.json, STANDARD_OUTPUT, Kind::EventLines, &mut folders)?;
    let csv = Destination::of(&args.csv, STANDARD_OUTPUT, Kind::EventTable, &mut folders)?;
    let gpx = Destination::of(&args.gpx, TRACKS, Kind::Gpx, &mut folders)?;
    let exports = || [&html, &json, &csv, &gpx].into_iter().flatten();
    output::keep_apart(exports().filter_map(Destination::file))?;
    if let Some(folder) = args.audio.as_deref().filter(|folder| holds_a_log(folder)) {
        return Err(miette!(
            help = "name a folder for the recordings first, as in `--audio recordings FOLDER`",
            "--audio would write into {}, which holds a log",
            folder.display()
        ));
    }
    if folders.is_empty() {
        let mut taken = exports().filter_map(Destination::file).map(Output::path);
        let taken = taken.find(|path| ![PAGE, TRACKS].map(Path::new).contains(path));
        return Err(miette!(
            help = "give the state folder of each handset, or a folder that holds copies of them",
            "no folder of logs was given{}",
            taken.map(|path| format!("; {} is not a folder", path.display())).unwrap_or_default()
        ));
    }
    let authority = Authority::open(&args.authority)?;
    let logs = verify(&folders, &ui::unlock(&authority)?.audit_key())?;
    if args.verify {
        return conclude(&logs);
    }
    let timeline = Timeline::merge(&logs);
    refuse_if_empty(&timeline, &selection).inspect_err(|_| _ = conclude(&logs))?;
    if html.is_some() || gpx.is_some() || args.audio.is_some() {
        // The fleet file only adds aliases, so a mistake in it must not keep the page from anyone.
        let aliases = Fleet::read(&authority.fleet_path())
            .map(|fleet| Aliases { users: fleet.user_aliases(), groups: fleet.group_aliases() });
        let incident = Incident::of(&timeline, &selection, aliases.unwrap_or_default())?;
        let is_narrowed = args.no_private || args.from.is_some() || args.to.is_some();
        let mut audio = args.audio.iter().filter(|_| is_narrowed);
        audio.try_for_each(|folder| refuse_other_recordings(&incident, folder))?;
        html.iter().try_for_each(|to| write_page(&incident, to))?;
        if html.is_some() && !timeline.has_recordings() {
            ui::note("These logs hold no recordings, so the page has nothing to play.");
        }
        gpx.iter().try_for_each(|to| write_tracks(&incident, to))?;
        args.audio.iter().try_for_each(|folder| write_recordings(&incident, folder))?;
    }
    let is_plain = exports().next().is_none() && args.audio.is_none();
    let text = is_plain.then_some(Destination::StandardOutput);
    for (to, format) in [(&json, Format::Json), (&csv, Format::Csv), (&text, Format::Text)] {
        let Some(to) = to else { continue };
        to.write(|out| audit::write_events(&timeline, &selection, format, out))?;
    }
    let unconfirmed = Vec::from_iter(timeline.unconfirmed(selection.from_ms, selection.until_ms));
    if !unconfirmed.is_empty() {
        ui::warn(&format!(
            "times from the logs of {} may be wrong: neither GPS nor agreement between handsets \
             confirms their clock",
            unconfirmed.join(", ")
        ));
    }
    conclude(&logs)
}

fn verify(paths: &[PathBuf], key: &AuditKey) -> Result<Vec<Log>> {
    let mut folders = Vec::new();
    for path in paths {
        folders.extend(audit::find_logs(path)?);
    }
    let bar = ui::progress("Verifying", folders.iter().map(Folder::octets).sum());
    let template = "{msg} {wide_bar} {decimal_bytes}/{decimal_total_bytes}, {eta} left";
    ProgressStyle::with_template(template).into_iter().for_each(|style| bar.set_style(style));
    Ok(audit::read_logs(&folders, key, |octets| bar.inc(octets))?)
}

/// An empty export must not replace a good one.
fn refuse_if_empty(timeline: &Timeline, selection: &Selection) -> Result<()> {
    let Some((from, until)) = timeline.span() else {
        return Err(miette!("nothing in these logs can be read, so nothing was written"));
    };
    if timeline.covers(selection.from_ms, selection.until_ms) {
        return Ok(());
    }
    let [from, until] = [from, until].map(|unix_ms| selection.zone.show(unix_ms));
    Err(miette!(
        help = format!("they begin at {from} and end at {until}; check --time-zone too"),
        "these logs hold nothing of that time, so nothing was written"
    ))
}

fn write_page(incident: &Incident, to: &Destination) -> Result<()> {
    let bar = ui::progress("Rows of the page", incident.items.len() as u64);
    to.write(|out| audit::write_page(incident, out, move || bar.inc(1)))?;
    let Some(path) = to.file().map(Output::path) else { return Ok(()) };
    ui::note(&format!("Wrote {}. Anyone who has this file can read it.", path.display()));
    let megabytes = path.metadata().map_or(0, |file| file.len()) / 1_000_000;
    if megabytes > LARGE_PAGE_MB {
        ui::warn(&format!(
            "a browser may fail to open a page of {megabytes} MB; --from and --to make a smaller one"
        ));
    }
    Ok(())
}

fn write_tracks(incident: &Incident, to: &Destination) -> Result<()> {
    if !incident.has_places() {
        ui::warn("there are no tracks and no alerts with a place, so the GPX is empty");
    }
    to.write(|out| audit::write_gpx(incident, out))
}

/// The name of each recording's file.
fn names_of_recordings(incident: &Incident) -> Vec<String> {
    // Two handsets of one user may begin to record in the same millisecond.
    let mut taken = BTreeMap::new();
    let name =
        |stem: String| match *taken.entry(stem.clone()).and_modify(|it| *it += 1).or_insert(1) {
            1 => format!("{stem}.opus"),
            number => format!("{stem}_{number}.opus"),
        };
    incident.recordings().map(|recording| recording.file_stem()).map(name).collect()
}

/// What was left out of an export must not be handed over with it.
fn refuse_other_recordings(incident: &Incident, folder: &Path) -> Result<()> {
    let names: BTreeSet<_> = names_of_recordings(incident).into_iter().collect();
    let present = folder.read_dir().into_iter().flatten().flatten();
    let mut present = present.map(|entry| entry.file_name().to_string_lossy().into_owned());
    match present.find(|name| name.ends_with(".opus") && !names.contains(name)) {
        None => Ok(()),
        Some(name) => Err(miette!(
            help = "give --audio an empty folder",
            "{} has recordings that this export leaves out, such as {name:?}, so nothing was written",
            folder.display()
        )),
    }
}

fn write_recordings(incident: &Incident, folder: &Path) -> Result<()> {
    files::make_private_folder(folder)?;
    let names = names_of_recordings(incident);
    let count = names.len();
    let bar = ui::progress("Recordings", count as u64);
    for (recording, name) in incident.recordings().zip(names) {
        Output::at(&folder.join(name), Kind::Opus, &[])?
            .save(recording.to_ogg()?, files::PRIVATE)?;
        bar.inc(1);
    }
    drop(bar);
    ui::note(&format!("Wrote {count} recordings to {}.", folder.display()));
    Ok(())
}

fn conclude(logs: &[Log]) -> Result<()> {
    match logs.iter().filter(|log| !report(log)).count() {
        0 => Ok(()),
        faulty => Err(miette!("{faulty} of {} logs have gaps or alterations", logs.len())),
    }
}

/// Prints what was found in a log, and returns whether the log is whole.
fn report(log: &Log) -> bool {
    let whole = log.is_whole();
    let mut text = format!(
        "{} ({}): {} entries, {}",
        log.folder.display(),
        log.handsets().join(", "),
        log.entry_count(),
        if whole { "verified" } else { "NOT WHOLE" }
    );
    text.extend(log.findings.iter().map(|finding| {
        format!(
            "\n  {} {}: {}",
            if finding.is_fault { "FAULT" } else { "note" },
            finding.file.display(),
            finding.message
        )
    }));
    ui::note(&printable(&text));
    whole
}
