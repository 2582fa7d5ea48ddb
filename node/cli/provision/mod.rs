//! The administrator's verbs.

mod issue;
mod recovery;
mod revoke;
mod show;

use std::path::{Path, PathBuf};

use miette::Result;
use talkaround_config::{MAX_TEXT_MIB, Source};
use talkaround_provisioning::{Authority, Revocation, roster};
use talkaround_store::keys::read_authority_key;
use talkaround_store::{Bundle, files, printable};

use crate::ui::{self, say};

#[derive(clap::Subcommand)]
#[command(
    after_help = "The authority's passphrase comes from TALKAROUND_AUTHORITY_PASSPHRASE, or else from the terminal."
)]
pub(crate) enum Verb {
    /// Make a new authority: its key, its public key, and a fleet.toml to edit
    Init {
        /// The authority's folder
        dir: PathBuf,
        /// The name that listeners see beside each talker
        #[arg(long, value_name = "NAME", alias = "organisation")]
        organization: String,
    },
    /// Bring a roster (CSV, xlsx, xls or ods) into fleet.toml
    #[command(
        after_help = "A roster has a row for each person, under headings such as Name and Team.\nThe fields are user, name, first-name, last-name, alias, email, groups, priority, organization,\nparticipant-type, rights, answer, handsets, pin and public-key."
    )]
    Import {
        /// The authority's folder
        dir: PathBuf,
        /// The spreadsheet or CSV file
        roster: PathBuf,
        /// Show what would change, and change nothing
        #[arg(long)]
        dry_run: bool,
        /// Remove the users whom the roster does not list
        #[arg(long)]
        remove_others: bool,
        /// The code page of a CSV file that is not Unicode, such as windows-1250 [default: guessed, and shown]
        #[arg(long)]
        encoding: Option<String>,
        /// Read a field from the column with this heading, as in groups=Section; with no heading, leave the field out
        #[arg(long, value_name = "FIELD=HEADING", value_parser = parse_column)]
        column: Vec<(String, String)>,
        /// The workbook's sheet to read [default: the one that looks like a roster]
        #[arg(long, value_name = "NAME")]
        sheet: Option<String>,
    },
    /// Write a bundle for each handset of fleet.toml
    #[command(
        after_help = "All bundles get the passphrase in TALKAROUND_BUNDLE_PASSPHRASE. If that is unset, each gets\nits own, which is printed, and stays the same in later issues. A bundle for a `public-key` needs none."
    )]
    Issue {
        /// The authority's folder
        dir: PathBuf,
        /// The folder for the bundles
        #[arg(long)]
        out: PathBuf,
    },
    /// Show the users, the groups, the changes since the last issue, and the revocations
    Status {
        /// The authority's folder
        dir: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Check a bundle, and show whose it is
    Show {
        /// The bundle's file
        bundle: PathBuf,
        /// The fleet's authority.pub
        #[arg(long, value_name = "PUB")]
        authority: PathBuf,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Shut a user's handsets out, from the next issue on
    Revoke {
        /// The authority's folder
        dir: PathBuf,
        /// As named in fleet.toml
        user: String,
        /// Only this one of the user's handsets, counted from 1
        #[arg(long, value_name = "NUMBER")]
        handset: Option<u8>,
        /// Tell the handset to erase its keys, should it be heard again
        #[arg(long)]
        erase: bool,
        /// Give the user a bundle for a new handset
        #[arg(long)]
        replace: bool,
    },
    /// Change keys with the next issue; the old ones serve until everyone in reach has the new
    Rotate {
        /// The authority's folder
        dir: PathBuf,
        /// Only this group's key [default: all]
        group: Option<String>,
    },
    /// Write the whole authority into one file, under its passphrase
    Backup {
        /// The authority's folder
        dir: PathBuf,
        /// The file to write
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
    },
    /// Make an authority's folder from a backup
    Restore {
        /// The file that `provision backup` wrote
        backup: PathBuf,
        /// The folder to make
        dir: PathBuf,
    },
    /// Learn from the fleet what was issued and revoked after a backup was made
    CatchUp {
        /// The authority's folder
        dir: PathBuf,
        /// The newest bundle, a folder of bundles, or the state folder of a handset that is in use
        #[arg(value_name = "FROM", required_unless_present = "nothing_newer")]
        sources: Vec<PathBuf>,
        /// Confirm instead that nothing was issued after the backup
        #[arg(long, conflicts_with = "sources")]
        nothing_newer: bool,
    },
}

fn issue_command(dir: &Path) -> String {
    format!("talkaround provision issue {} --out bundles", dir.display())
}

pub(crate) fn run(verb: Verb) -> Result<()> {
    match verb {
        Verb::Init { dir, organization } => {
            Authority::init(&dir, &organization, || ui::new_authority_passphrase(&organization))?;
            say(format!(
                "Made an authority in {0}. Keep its passphrase safe: it cannot be recovered.\nNext: import a roster or edit {0}/fleet.toml, then `{1}`.",
                dir.display(),
                issue_command(&dir)
            ))
        }
        Verb::Import { dir, roster, dry_run, remove_others, encoding, column, sheet } => {
            let options = roster::Options { encoding, remove_others, columns: column, sheet };
            import(&dir, &roster, &options, dry_run)
        }
        Verb::Issue { dir, out } => issue::run(&dir, &out),
        Verb::Status { dir, json } => show::fleet(&dir, json),
        Verb::Show { bundle, authority, json } => {
            show::bundle(&Bundle::read(&bundle, &read_authority_key(&authority)?)?, json)
        }
        Verb::Backup { dir, out } => recovery::back_up(&dir, &out),
        Verb::Restore { backup, dir } => recovery::restore(&backup, &dir),
        Verb::CatchUp { dir, sources, .. } => recovery::catch_up(&dir, &sources),
        Verb::Revoke { dir, user, handset, erase, replace } => {
            revoke::run(&dir, &user, Revocation { handset, erase, replace })
        }
        Verb::Rotate { dir, group } => {
            Authority::open(&dir)?.rotate(group.as_deref())?;
            say(format!("The keys change with the next `{}`.", issue_command(&dir)))
        }
    }
}

fn parse_column(text: &str) -> Result<(String, String), String> {
    let (field, heading) =
        text.split_once('=').ok_or("write FIELD=HEADING, such as groups=Section")?;
    Ok((field.trim().to_owned(), heading.trim().to_owned()))
}

fn import(dir: &Path, roster: &Path, options: &roster::Options, dry_run: bool) -> Result<()> {
    let authority = Authority::open(dir)?;
    let path = authority.fleet_path();
    let fleet = Source::read(&path)?;
    let bytes = files::read(roster, MAX_TEXT_MIB)?;
    let import = roster::import(&fleet, &roster.display().to_string(), &bytes, options)?;
    let changed = !import.changes.is_empty();
    if changed && !dry_run {
        files::replace(&path, import.text.as_bytes(), files::PRIVATE)?;
    }
    import.changes.iter().try_for_each(say)?;
    import.notes.iter().for_each(|note| ui::note(&printable(&format!("note: {note}"))));
    match (changed, dry_run) {
        (false, _) => say("Nothing to change."),
        (true, true) => say("Nothing was written."),
        (true, false) => say(format!(
            "Wrote the changes to {}.\nNext: `{}`.",
            path.display(),
            issue_command(dir)
        )),
    }
}
