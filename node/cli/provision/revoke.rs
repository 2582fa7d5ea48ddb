//! `provision revoke`, which must leave no doubt about whose handset it shuts out.

use std::path::Path;

use miette::{Result, miette};
use talkaround_config::listed;
use talkaround_provisioning::{Authority, Fleet, Revocation};

use super::issue_command;
use crate::ui::{self, say};

pub(super) fn run(dir: &Path, user: &str, how: Revocation) -> Result<()> {
    let authority = Authority::open(dir)?;
    // A mistake in the fleet file must not hold up a revocation, so the status is optional.
    let status = || Fleet::read(&authority.fleet_path()).and_then(|it| authority.status(&it)).ok();
    let before = status();
    let handsets = authority.revoke(user, how).map_err(|error| {
        let users = before.iter().flat_map(|status| &status.users);
        let bears_alias = users.filter(|it| it.user != user && it.alias.eq_ignore_ascii_case(user));
        match &bears_alias.map(|it| &it.user).collect::<Vec<_>>()[..] {
            [] => error.into(),
            names => miette!(
                help = format!("give the user's name: {}", listed(names)),
                "{user:?} is an alias, and nothing was revoked"
            ),
        }
    })?;
    say(format!(
        "Revoked {}. It takes effect once you run `{}`\nand install one new bundle on any handset that you still have.",
        handsets.join(", "),
        issue_command(dir)
    ))?;
    let Some((before, after)) = before.zip(status()) else { return Ok(()) };
    for gone in after.revoked.iter().skip(before.revoked.len()) {
        if before.revoked.iter().any(|earlier| earlier.handset == gone.handset) {
            ui::warn(&format!(
                "a handset of {} was revoked before, so this revokes its replacement",
                gone.handset
            ));
        }
    }
    Ok(())
}
