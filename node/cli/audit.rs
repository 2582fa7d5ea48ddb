//! The `audit` verb, which verifies, merges and exports audit logs.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use miette::{Result, miette};
use talkaround_provisioning::{Authority, Fleet};
use talkaround_reports::audit::{self, Aliases, Log, Timeline};
use talkaround_store::audit::{Series, segments};
use talkaround_store::{files, printable};

use crate::ui;

const PAGE: &str = "incident.html";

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
    /// Write a page of who said what, with alerts, texts and recordings [default: incident.html]
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = PAGE)]
    html: Option<PathBuf>,
    /// Export the timeline with one JSON object a line; `-` is standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    json: Option<PathBuf>,
    /// Export the timeline for a spreadsheet; `-` is standard output
    #[arg(long, value_name = "FILE", num_args = 0..=1, default_missing_value = "-")]
    csv: Option<PathBuf>,
    /// Export each recorded burst into this folder, as Ogg Opus
    #[arg(long, value_name = "DIR")]
    audio: Option<PathBuf>,
    /// Only verify
    #[arg(long, conflicts_with_all = ["html", "json", "csv", "audio"])]
    verify: bool,
}

/// Writes an export that only its owner may read, because the log was sealed.
fn export(path: &Path, bytes: &[u8]) -> Result<()> {
    if path == Path::new("-") {
        ui::print(bytes)
    } else {
        Ok(files::replace_quickly(path, bytes, files::PRIVATE)?)
    }
}

/// Where an export goes. A flag's file is optional, so a folder after the flag is one to be read.
fn destination(
    given: Option<&Path>,
    default: &str,
    folders: &mut Vec<PathBuf>,
) -> Result<Option<PathBuf>> {
    let Some(path) = given else { return Ok(None) };
    if path.is_dir() {
        folders.push(path.to_owned());
        return Ok(Some(default.into()));
    }
    if is_ours(path) {
        return Err(miette!(
            help = "give the folder that holds it, and another name for the export",
            "{} is part of a log or of a handset's state, and the export would replace it",
            path.display()
        ));
    }
    Ok(Some(path.to_owned()))
}

/// Whether a file begins as this program's sealed formats do.
fn is_ours(path: &Path) -> bool {
    let mut start = [0; 11];
    path.is_file()
        && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
        && &start == b"talkaround "
}

fn holds_a_log(folder: &Path) -> bool {
    [folder, &folder.join("audit")].iter().any(|it| !segments(it, Series::Log).is_empty())
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let mut folders = args.folders.clone();
    let html = destination(args.html.as_deref(), PAGE, &mut folders)?;
    let json = destination(args.json.as_deref(), "-", &mut folders)?;
    let csv = destination(args.csv.as_deref(), "-", &mut folders)?;
    if let Some(folder) = args.audio.as_deref().filter(|folder| holds_a_log(folder)) {
        return Err(miette!(
            help = "name a folder for the recordings first, as in `--audio recordings FOLDER`",
            "--audio would write into {}, which holds a log",
            folder.display()
        ));
    }
    if folders.is_empty() {
        let taken = [&args.html, &args.json, &args.csv].into_iter().flatten().next();
        let taken = taken.filter(|path| ![PAGE, "-"].map(Path::new).contains(&path.as_path()));
        return Err(miette!(
            help = "give the state folder of each handset, or a folder that holds copies of them",
            "no folder of logs was given{}",
            taken.map(|path| format!("; {} is not a folder", path.display())).unwrap_or_default()
        ));
    }
    let authority = Authority::open(&args.authority)?;
    let key = ui::unlock(&authority)?.audit_key();
    let logs = folders
        .iter()
        .map(|folder| audit::read_logs(folder, &key))
        .collect::<Result<Vec<_>, _>>()?
        .concat();
    let timeline = Timeline::merge(&logs);
    let Timeline { rows, recordings } = &timeline;
    if let Some(path) = &html {
        // The fleet file only adds aliases, so a mistake in it must not keep the page from anyone.
        let aliases = Fleet::read(&authority.fleet_path())
            .map(|fleet| Aliases { users: fleet.user_aliases(), groups: fleet.group_aliases() });
        export(path, audit::to_html(&timeline, &logs, aliases.unwrap_or_default()).as_bytes())?;
        if recordings.is_empty() {
            ui::note("These logs hold no recordings, so the page has nothing to play.");
        }
        if path != Path::new("-") {
            ui::note(&format!("Wrote {}. Anyone who has this file can read it.", path.display()));
        }
    }
    json.iter().try_for_each(|path| export(path, audit::to_json_lines(rows).as_bytes()))?;
    csv.iter().try_for_each(|path| export(path, &audit::to_csv(rows)))?;
    if let Some(folder) = &args.audio {
        files::make_private_folder(folder)?;
        recordings.iter().try_for_each(|recording| {
            export(&folder.join(recording.file_name()), &recording.to_ogg())
        })?;
        ui::note(&format!("Wrote {} recordings to {}.", recordings.len(), folder.display()));
    }
    if !args.verify && [&html, &json, &csv, &args.audio].iter().all(|export| export.is_none()) {
        for row in rows.iter() {
            let shown = |(name, value): (&String, &serde_json::Value)| match value.as_str() {
                Some(text) if name == "event" => Some(text.to_owned()),
                _ => {
                    (!value.is_null() && !name.ends_with("_id")).then(|| format!("{name}={value}"))
                }
            };
            ui::say(format!(
                "{} {:10} {}",
                row.time(),
                row.handset,
                row.event.iter().filter_map(shown).collect::<Vec<_>>().join(" ")
            ))?;
        }
    }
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
