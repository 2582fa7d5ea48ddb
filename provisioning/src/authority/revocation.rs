//! Notes in the ledger which handsets and keys the next issue withdraws.

use talkaround_config::suggestion;
use talkaround_store::Error;

use super::issue::handset_name;
use super::ledger::Ledger;

/// How a user's handsets are revoked.
#[derive(Clone, Copy, Debug, Default)]
pub struct Revocation {
    /// Revokes only this one of the user's handsets.
    pub handset: Option<u8>,
    /// Tells the handset to erase its keys, should it be heard again.
    pub erase: bool,
    /// Gives the user a new device ID in the next issue.
    pub replace: bool,
}

impl Revocation {
    pub(super) fn apply(self, ledger: &mut Ledger, user: &str) -> Result<Vec<String>, Error> {
        let wanted =
            |name: &String| self.handset.is_none_or(|number| *name == handset_name(user, number));
        let theirs =
            ledger.handsets.iter().filter(|(name, record)| record.user == user && wanted(name));
        let names: Vec<String> = theirs.map(|(name, _)| name.clone()).collect();
        if names.is_empty() {
            let known = ledger.handsets.values().map(|record| record.user.as_str());
            let name = handset_name(user, self.handset.unwrap_or(1));
            return Err(Error::refused(
                format!("no bundle was ever issued to {name:?}"),
                suggestion(user, known),
            ));
        }
        for name in &names {
            ledger.revoke(name);
            ledger.handsets.entry(name.clone()).or_default().barred = !self.replace;
        }
        ledger
            .revoked
            .iter_mut()
            .filter(|gone| names.contains(&gone.handset))
            .for_each(|gone| gone.erase |= self.erase);
        Ok(names)
    }
}

pub(super) fn plan_rotation(ledger: &mut Ledger, group: Option<&str>) -> Result<(), Error> {
    if let Some(group) = group.filter(|group| !ledger.groups.contains_key(*group)) {
        let known = ledger.groups.keys().map(String::as_str);
        return Err(Error::refused(
            format!("no key was ever issued for a group {group:?}"),
            suggestion(group, known),
        ));
    }
    ledger.fleet_key.change_planned |= group.is_none();
    for (_, record) in
        ledger.groups.iter_mut().filter(|(name, _)| group.is_none_or(|group| group == *name))
    {
        record.change_planned = true;
    }
    Ok(())
}
