//! `provision backup`, `restore` and `catch-up`.

use std::path::{Path, PathBuf};

use miette::Result;
use talkaround_provisioning::Authority;

use super::issue_command;
use crate::ui::{self, AUTHORITY_PASSPHRASE, say};

pub(super) fn back_up(dir: &Path, out: &Path) -> Result<()> {
    let authority = Authority::open(dir)?;
    let serial = authority.back_up(&ui::unlock(&authority)?, out)?;
    say(format!(
        "Wrote {}, which knows issue {serial}. Keep it away from this computer, and apart from \
         the passphrase.",
        out.display()
    ))
}

pub(super) fn restore(backup: &Path, dir: &Path) -> Result<()> {
    let restore = || Authority::restore(backup, dir, ui::authority_passphrase);
    let serial = ui::with_tries(AUTHORITY_PASSPHRASE, restore)?;
    say(format!(
        "Restored the authority in {0}, as it was after issue {serial}.\n\
         Next: `talkaround provision catch-up {0} FROM`, where FROM is the newest bundle or the \
         state folder of a handset.\n\
         If nothing was issued after this backup, give --nothing-newer in place of FROM.",
        dir.display()
    ))
}

pub(super) fn catch_up(dir: &Path, sources: &[PathBuf]) -> Result<()> {
    let authority = Authority::open(dir)?;
    if sources.is_empty() {
        authority.confirm_newest()?;
        return say("The authority can issue again.");
    }
    let outcome = authority.catch_up(&ui::unlock(&authority)?, sources)?;
    outcome.changes.iter().try_for_each(say)?;
    outcome.notes.iter().for_each(|note| ui::warn(note));
    if outcome.was_behind {
        say(format!(
            "Caught up with issue {}. The next issue changes all keys.\nNext: `{}`.",
            outcome.serial,
            issue_command(dir)
        ))
    } else {
        say(format!("The authority is up to date, at issue {}.", outcome.serial))
    }
}
