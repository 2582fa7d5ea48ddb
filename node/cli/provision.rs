//! The administrator's verbs.

use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use miette::Result;
use talkaround_provisioning::{
    Authority, Bundle, Fleet, Revocation, files, read_authority_key, roster,
};

use crate::ui::{self, AUTHORITY_PASSPHRASE, BUNDLE_PASSPHRASE, say};

/// With more bundles than this, only their number is printed.
const MOST_LISTED: usize = 20;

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
    /// Bring a roster (CSV or xlsx) into fleet.toml
    #[command(
        after_help = "A row for each user, under the headings user, alias, priority and groups. Optional:\norganization, participant-type, rights, answer, handsets, pin, public-key."
    )]
    Import {
        /// The authority's folder
        dir: PathBuf,
        /// The CSV or xlsx file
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
    },
    /// Write a bundle for each handset of fleet.toml
    #[command(
        after_help = "All bundles get the passphrase in TALKAROUND_BUNDLE_PASSPHRASE. If that is unset, each gets\nits own, which is printed once. A bundle for a `public-key` needs none."
    )]
    Issue {
        /// The authority's folder
        dir: PathBuf,
        /// The folder for the bundles
        #[arg(long)]
        out: PathBuf,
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
}

pub(crate) fn run(verb: Verb) -> Result<()> {
    let next = |dir: &Path| format!("talkaround provision issue {} --out bundles", dir.display());
    match verb {
        Verb::Init { dir, organization } => {
            Authority::init(&dir, &organization, || {
                ui::passphrase(AUTHORITY_PASSPHRASE, "the authority's", true)
            })?;
            say(format!(
                "Made an authority in {0}. Keep a backup of it.\nNext: edit {0}/fleet.toml, then `{1}`.",
                dir.display(),
                next(&dir)
            ))
        }
        Verb::Import { dir, roster, dry_run, remove_others, encoding } => {
            import(&dir, &roster, &roster::Options { encoding, remove_others }, dry_run)
        }
        Verb::Issue { dir, out } => issue(&dir, &out),
        Verb::Show { bundle, authority, json } => {
            show(&Bundle::read(&bundle, &read_authority_key(&authority)?)?, json)
        }
        Verb::Revoke { dir, user, handset, erase, replace } => {
            let handsets =
                Authority::open(&dir)?.revoke(&user, Revocation { handset, erase, replace })?;
            say(format!(
                "Revoked {}. It takes effect once you run `{}`\nand install one new bundle on any handset that you still have.",
                handsets.join(", "),
                next(&dir)
            ))
        }
        Verb::Rotate { dir, group } => {
            Authority::open(&dir)?.rotate(group.as_deref())?;
            say(format!("The keys change with the next `{}`.", next(&dir)))
        }
    }
}

fn import(dir: &Path, roster: &Path, options: &roster::Options, dry_run: bool) -> Result<()> {
    let authority = Authority::open(dir)?;
    let path = authority.fleet_path();
    let import = roster::import(&authority.fleet_path(), roster, options)?;
    let changed = !import.changes.is_empty();
    if changed && !dry_run {
        files::replace(&path, import.text.as_bytes(), files::PRIVATE)?;
    }
    import.changes.iter().try_for_each(say)?;
    import.notes.iter().for_each(|note| {
        ui::note(&talkaround_provisioning::text::printable(&format!("note: {note}")))
    });
    match (changed, dry_run) {
        (false, _) => say("Nothing to change."),
        (true, true) => say("Nothing was written."),
        (true, false) => say(format!("Wrote the changes to {}.", path.display())),
    }
}

fn issue(dir: &Path, out: &Path) -> Result<()> {
    let authority = Authority::open(dir)?;
    let fleet = Fleet::read(&authority.fleet_path())?;
    let key = authority.unlock(&ui::passphrase(AUTHORITY_PASSPHRASE, "the authority's", false)?)?;
    let unix_s = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs();
    let bar = ui::progress("Issuing", fleet.handsets() as u64);
    let passphrase = ui::from_environment(BUNDLE_PASSPHRASE);
    let issued =
        authority.issue(&key, &fleet, out, passphrase.as_deref(), unix_s, || bar.inc(1))?;
    drop(bar);
    for (name, made) in issued
        .bundles
        .iter()
        .filter(|(_, made)| made.is_some() || issued.bundles.len() <= MOST_LISTED)
    {
        let passphrase =
            made.as_ref().map(|made| format!("  passphrase: {made}")).unwrap_or_default();
        say(format!("{}{passphrase}", out.join(format!("{name}.bundle")).display()))?;
    }
    say(format!(
        "Issue {}: {} bundle{}. Each handset needs its own, and {}.",
        issued.serial,
        issued.bundles.len(),
        if issued.bundles.len() == 1 { "" } else { "s" },
        authority.public_key_path().display()
    ))?;
    for (what, names) in
        [("Revoked, with no new bundle", &issued.revoked), ("New keys for", &issued.changed_groups)]
    {
        if !names.is_empty() {
            say(format!("{what}: {}.", names.join(", ")))?;
        }
    }
    for old in issued.revoked.iter().map(|name| out.join(format!("{name}.bundle"))) {
        if old.exists() {
            say(format!("{} is of an earlier issue, and of no more use.", old.display()))?;
        }
    }
    if issued.moved {
        say(
            "The address or port has changed, so this issue will not spread: install its bundle on EVERY handset.",
        )?;
    }
    if issued.retuned {
        say(
            "The Wi-Fi frequency has changed. A handset moves at its next `network up` or boot, so let this issue reach EVERY handset first.",
        )?;
    }
    issued.update.iter().try_for_each(|path| {
        say(format!(
            "The fleet is too large for one bundle to update all: install {} on a handset too.",
            path.display()
        ))
    })
}

fn show(bundle: &Bundle, json: bool) -> Result<()> {
    let summary = bundle.summary();
    if json {
        return ui::say_json(&summary);
    }
    let groups: Vec<_> =
        summary.groups.iter().map(|group| format!("{} ({})", group.group, group.alias)).collect();
    let rights: Vec<_> = summary.rights.iter().map(ToString::to_string).collect();
    let rows = [
        ("user", format!("{} ({})", summary.user, summary.user_id)),
        ("alias", summary.alias),
        ("organization", summary.organization),
        ("type", summary.participant_type),
        ("priority", summary.priority.to_string()),
        ("groups", groups.join(", ")),
        ("rights", rights.join(", ")),
        ("issue", format!("{}, of {}", summary.serial, summary.issued)),
        ("public key", summary.public_key),
        ("carries", format!("updates for {} other handsets", summary.updates_carried)),
    ];
    rows.iter().try_for_each(|(name, value)| say(format!("{name:13}{value}")))
}
