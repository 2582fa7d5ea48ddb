//! Shows a fleet or a bundle.

use std::path::Path;

use miette::Result;
use talkaround_config::listed;
use talkaround_provisioning::{Authority, Fleet, FleetStatus, RevokedStatus};
use talkaround_store::Bundle;
use textwrap::core::display_width;

use crate::ui::{self, say};

/// A longer list is no longer taken in at a glance. `--json` has all of it.
const MOST_ROWS: usize = 60;

pub(super) fn fleet(dir: &Path, json: bool) -> Result<()> {
    let authority = Authority::open(dir)?;
    let status = authority.status(&Fleet::read(&authority.fleet_path())?)?;
    if json {
        return ui::say_json(&status);
    }
    say(headline(&status))?;
    let users = status.users.iter().map(|user| {
        let remark = match user.participant_type.as_str() {
            _ if user.revoked => "revoked",
            "responder" => "",
            other => other,
        };
        vec![user.user.clone(), user.alias.clone(), user.groups.join(", "), remark.to_owned()]
    });
    section("Users", users.collect())?;
    let groups = status.groups.iter().map(|group| {
        let members = format!("{}: {}", group.members.len(), listed(&group.members));
        let members = if group.members.is_empty() { "nobody".to_owned() } else { members };
        vec![group.group.clone(), group.alias.clone(), members]
    });
    section("Groups", groups.collect())?;
    section("Revoked handsets", status.revoked.iter().map(revocation).collect())?;
    if status.serial > 0 {
        let changes = status.changes.iter().map(|change| vec![change.clone()]);
        section("Changes since the last issue", changes.collect())?;
    }
    status.warnings.iter().for_each(|warning| ui::warn(warning));
    Ok(())
}

fn headline(status: &FleetStatus) -> String {
    let issue = match (status.serial, &status.issued) {
        (0, _) => "Nothing has been issued yet.".to_owned(),
        (serial, Some(issued)) => format!("The last issue is number {serial}, of {issued}."),
        (serial, None) => format!("The last issue is number {serial}."),
    };
    if status.may_be_behind {
        format!("{issue}\nThis authority was restored, and needs `talkaround provision catch-up`.")
    } else {
        issue
    }
}

fn revocation(gone: &RevokedStatus) -> Vec<String> {
    let name = if gone.handset.is_empty() { "(name unknown)" } else { &gone.handset };
    let replaced = if gone.replaced { "replaced" } else { "not replaced" };
    let erase = if gone.erase { "told to erase its keys" } else { "" };
    [name, replaced, erase].map(str::to_owned).to_vec()
}

fn section(title: &str, rows: Vec<Vec<String>>) -> Result<()> {
    if rows.is_empty() {
        return say(format!("\n{title}: none"));
    }
    say(format!("\n{title}: {}", rows.len()))?;
    let (shown, rest) = rows.split_at(rows.len().min(MOST_ROWS));
    let width = |column: usize| shown.iter().map(|row| display_width(&row[column])).max();
    for row in shown {
        let padded = |(column, cell): (usize, &String)| {
            let padding = width(column).unwrap_or(0) - display_width(cell);
            format!("  {cell}{:padding$}", "")
        };
        say(row.iter().enumerate().map(padded).collect::<String>().trim_end())?;
    }
    if rest.is_empty() {
        Ok(())
    } else {
        say(format!("  and {} more; --json lists all", rest.len()))
    }
}

pub(super) fn bundle(bundle: &Bundle, json: bool) -> Result<()> {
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
