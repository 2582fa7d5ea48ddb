//! `trial`: a running handset takes turns with the others, and notes what it hears.

mod turns;

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use miette::{Result, miette};
use talkaround_console::ClientError;
use talkaround_reports::trial::{Line, Trial, VERSION};
use talkaround_store::output::{self, Kind, Output};
use talkaround_store::{Error, files, printable};

use crate::place::Place;
use crate::ui;
use turns::Turns;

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
        /// Also write the table of pairs for a spreadsheet
        #[arg(long, value_name = "FILE")]
        csv: Option<PathBuf>,
    },
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if let Some(Verb::Report { records, html, csv }) = &args.verb {
        return report(records, html, csv.as_deref());
    }
    let failed = |error: ClientError| miette!("{error}");
    let mut client = args.place.connect()?;
    let status = client.status().map_err(failed)?;
    let user = status
        .user
        .ok_or_else(|| miette!(help = "`talkaround ctl sign-in USER`", "nobody is signed in"))?;
    if status.location.is_none() {
        ui::warn("this handset has no position yet, and without one the trial has no distances");
    }
    if status.devices.microphone.is_none() {
        ui::warn(
            "this handset has no microphone, so the trial cannot measure the loss of its speech",
        );
    }
    let path = args.out.clone().unwrap_or_else(|| format!("trial-{user}.jsonl").into());
    Output::at(&path, Kind::TrialRecord, &[])?;
    if path.is_file() {
        ui::note(&format!("Adding to the trial in {}; --out starts another.", path.display()));
    }
    let mut file = resume(&path).map_err(Error::io("write", &path))?;
    let mut write = |line: &Line| {
        let line = format!("{}\n", serde_json::json!(line));
        file.write_all(line.as_bytes()).map_err(Error::io("write", &path))
    };
    write(&Line::Trial { version: VERSION, user: user.clone() })?;
    let stop = ui::stop_flag();
    let bar = ui::progress("Seconds of the trial", args.duration.as_secs());
    let mut turns = Turns::begin(client, user, args.burst, args.duration).map_err(failed)?;
    let mut is_over = false;
    while !is_over {
        is_over = turns.elapsed() >= args.duration || stop.load(Relaxed);
        if is_over { turns.note_place() } else { turns.step() }.map_err(failed)?;
        turns.lines.drain(..).try_for_each(|line| write(&line))?;
        let seconds = turns.elapsed().as_secs();
        for news in turns.news.drain(..) {
            let line = format!("{}:{:02} {}", seconds / 60, seconds % 60, printable(&news));
            bar.suspend(|| ui::note(&line));
        }
        bar.set_position(seconds);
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
    if !record.is_empty() {
        let end = record.iter().rposition(|octet| *octet == b'\n');
        file.set_len(end.map_or(0, |end| end as u64 + 1))?;
    }
    Ok(file)
}

fn report(records: &[PathBuf], html: &Path, csv: Option<&Path>) -> Result<()> {
    let page = Output::at(html, Kind::TrialPage, records)?;
    let table = csv.map(|csv| Output::at(csv, Kind::TrialTable, records)).transpose()?;
    output::keep_apart(table.iter().chain([&page]))?;
    let mut trial = Trial::default();
    records.iter().try_for_each(|path| trial.read(path))?;
    trial.warnings().iter().for_each(|warning| ui::warn(warning));
    page.save(trial.to_html(), files::PUBLIC)?;
    table.map_or(Ok(()), |table| table.save(trial.to_csv(), files::PUBLIC))?;
    let [access, pairs] = trial.tables();
    let also = csv.map(|csv| format!(" and {}", csv.display())).unwrap_or_default();
    ui::say(format!("{access}\n{pairs}\nWrote {}{also}.", html.display()))
}
