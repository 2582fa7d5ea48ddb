//! The `audit` verb, which verifies, merges and exports audit logs.

use std::path::{Path, PathBuf};

use miette::{Result, miette};
use talkaround_provisioning::audit::{self, Log, Timeline};
use talkaround_provisioning::{Authority, files};

use crate::ui;

#[derive(clap::Args)]
#[command(
    after_help = "With no export, prints the timeline. Gaps and alterations go to standard error, and fail the command.\nThe passphrase comes from TALKAROUND_AUTHORITY_PASSPHRASE, or else from the terminal."
)]
pub(crate) struct Args {
    /// Handsets' state folders, or copies of the `audit` folders in them
    #[arg(required = true, value_name = "FOLDER")]
    folders: Vec<PathBuf>,
    /// The authority's folder, whose key opens the logs
    #[arg(long, value_name = "DIR")]
    authority: PathBuf,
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
    #[arg(long, conflicts_with_all = ["json", "csv", "audio"])]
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

pub(crate) fn run(args: &Args) -> Result<()> {
    let key = ui::unlock(&Authority::open(&args.authority)?)?;
    let logs = args
        .folders
        .iter()
        .map(|folder| audit::read_logs(folder, &key))
        .collect::<Result<Vec<_>, _>>()?
        .concat();
    let Timeline { rows, recordings } = Timeline::merge(&logs);
    args.json.iter().try_for_each(|path| export(path, audit::to_json_lines(&rows).as_bytes()))?;
    args.csv.iter().try_for_each(|path| export(path, &audit::to_csv(&rows)))?;
    if let Some(folder) = &args.audio {
        files::make_private_folder(folder)?;
        recordings.iter().try_for_each(|recording| {
            export(&folder.join(recording.file_name()), &recording.to_ogg())
        })?;
        ui::note(&format!("Wrote {} recordings to {}.", recordings.len(), folder.display()));
    }
    if !args.verify && args.json.is_none() && args.csv.is_none() && args.audio.is_none() {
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
    let whole = log.findings.iter().all(|finding| !finding.is_fault);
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
    ui::note(&talkaround_provisioning::text::printable(&text));
    whole
}
