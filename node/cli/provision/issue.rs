//! `provision issue`, and what it tells the administrator to do next.

use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use miette::Result;
use talkaround_config::listed;
use talkaround_provisioning::{Authority, Fleet, Issued};

use crate::ui::{self, BUNDLE_PASSPHRASE, say};

/// With more bundles than this, only their number is printed.
const MOST_LISTED: usize = 20;

pub(super) fn run(dir: &Path, out: &Path) -> Result<()> {
    let authority = Authority::open(dir)?;
    let fleet = Fleet::read(&authority.fleet_path())?;
    authority.status(&fleet)?.warnings.iter().for_each(|warning| ui::warn(warning));
    let key = ui::unlock(&authority)?;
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
    let plural = if issued.bundles.len() == 1 { "" } else { "s" };
    say(format!("Issue {}: {} bundle{plural}.", issued.serial, issued.bundles.len()))?;
    say_who_needs_one(&issued, &authority.status(&fleet)?.newcomers, &authority.public_key_path())?;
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
    issued.update_file.iter().try_for_each(|path| {
        say(format!(
            "The fleet is too large for one bundle to update all: install {} on a handset too.",
            path.display()
        ))
    })?;
    say(format!("Now back up: `talkaround provision backup {} --out FILE`.", dir.display()))
}

/// Says who must install a bundle, and who need not.
fn say_who_needs_one(issued: &Issued, newcomers: &[String], public_key: &Path) -> Result<()> {
    let others = issued.bundles.len().saturating_sub(newcomers.len());
    let public_key = public_key.display();
    if issued.serial == 1 || issued.moved || others == 0 {
        return say(format!("Each handset needs its own bundle, and {public_key}."));
    } else if newcomers.is_empty() {
        return say(
            "No handset is new. Give any one installed handset its own new bundle, which needs no \
             passphrase; the rest will follow by air.",
        );
    }
    say(format!(
        "New, and in need of a bundle and {public_key}: {}.\nThe rest will follow by air once they \
         meet a handset with this issue, and need no passphrase.",
        listed(newcomers)
    ))
}
