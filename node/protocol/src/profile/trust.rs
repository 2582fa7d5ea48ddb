//! Decides whose credentials are accepted, and what their holders may do.
//!
//! No other code checks an authority's signature. The layers above see only a [`Member`], whose
//! user and groups have their fleet in their IDs, and whose rights are those that we grant.

use super::{AlertReach, Credential, ProfileUpdate, Right, Rights};
use crate::base::crypto::{PublicKeys, Signed, VerifyingKey};
use crate::base::geo::Point;
use crate::base::ids::{DeviceId, FleetId, GroupId, NameTag, UserId, short_hash};

/// The authorities that a handset accepts. That is its own fleet's alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trust {
    authority: VerifyingKey,
    fleet: FleetId,
}

impl Trust {
    pub(crate) fn new(authority: VerifyingKey) -> Trust {
        Trust { authority, fleet: FleetId(short_hash(&authority.0)) }
    }

    /// The holder of a credential, if an accepted authority has signed it.
    pub(crate) fn admit(&self, signed: &Signed<Credential>) -> Option<Member> {
        signed.verify(&self.authority).map(|credential| self.readmit(credential))
    }

    /// The holder of a credential whose signature was checked before it was stored.
    pub(crate) fn readmit(&self, credential: Credential) -> Member {
        Member {
            user: User::named(self.fleet, &credential.user),
            device: credential.keys.device(),
            groups: credential.groups.iter().map(|tag| self.fleet.group(*tag)).collect(),
            rights: credential.rights,
            credential,
        }
    }

    /// The content of an update, if our own authority has signed it.
    pub(crate) fn verify_update(&self, signed: &Signed<ProfileUpdate>) -> Option<ProfileUpdate> {
        signed.verify(&self.authority)
    }
}

/// A user's ID, with the name by which they are shown and by which commands address them.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct User {
    pub id: UserId,
    pub name: String,
}

impl User {
    pub(crate) fn named(fleet: FleetId, name: &str) -> User {
        User { id: fleet.user(NameTag::of(name)), name: name.to_owned() }
    }
}

/// A handset that we accept, and its user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Member {
    pub user: User,
    pub device: DeviceId,
    pub groups: Vec<GroupId>,
    rights: Rights,
    credential: Credential,
}

impl Member {
    pub(crate) fn fleet(&self) -> FleetId {
        self.user.id.fleet
    }

    /// The user's name, for an event or a status.
    pub fn name(&self) -> String {
        self.user.name.clone()
    }

    /// What people call the user.
    pub fn alias(&self) -> String {
        self.credential.alias.clone()
    }

    pub(crate) fn organization(&self) -> String {
        self.credential.organization.clone()
    }

    pub(crate) fn participant_type(&self) -> String {
        self.credential.participant_type.clone()
    }

    /// The number of the issue that the credential is from.
    pub(crate) fn serial(&self) -> u32 {
        self.credential.serial
    }

    pub(crate) fn keys(&self) -> &PublicKeys {
        &self.credential.keys
    }

    /// The credential, for the stored state.
    pub(crate) fn to_stored(&self) -> Credential {
        self.credential.clone()
    }

    /// The user's MCPTT ID.
    pub(crate) fn uri(&self) -> String {
        self.uri_of(&self.credential.user)
    }

    /// The MCPTT ID of a user or group of the same fleet.
    pub(crate) fn uri_of(&self, name: &str) -> String {
        self.credential.uri_of(name)
    }

    pub(crate) fn is_in(&self, group: GroupId) -> bool {
        self.groups.contains(&group)
    }

    /// Whether the member's own fleet has a group of this name, and they are in it.
    pub(crate) fn is_in_named(&self, name: &str) -> bool {
        self.is_in(self.fleet().group(NameTag::of(name)))
    }

    /// Whether the user has this right.
    pub fn may(&self, right: Right) -> bool {
        self.rights.include(right)
    }

    pub(crate) fn rights(&self) -> Vec<Right> {
        self.rights.list()
    }

    pub(crate) fn alert_reach(&self) -> AlertReach {
        self.rights.alert_reach()
    }

    pub(crate) fn may_call(&self, user: UserId) -> bool {
        let listed =
            |callees: &Vec<NameTag>| callees.iter().any(|tag| self.fleet().user(*tag) == user);
        self.may(Right::PrivateCall) && self.credential.callees.as_ref().is_none_or(listed)
    }

    pub(crate) fn is_dispatcher(&self) -> bool {
        self.credential.participant_type == "dispatcher"
    }

    pub(crate) fn highest_priority(&self) -> u8 {
        let Credential { priority, raised_priority, .. } = &self.credential;
        raised_priority.as_ref().map_or(0, |raised| raised.priority).max(*priority)
    }

    /// The user's floor priority at this place and time. A jurisdiction counts only with a position
    /// inside it. Duty hours are ignored while the time is unknown, so they then neither raise the
    /// priority nor prevent that.
    pub(crate) fn priority_at(&self, position: Option<Point>, unix_s: Option<u64>) -> u8 {
        let Some(raised) = &self.credential.raised_priority else {
            return self.credential.priority;
        };
        let inside = raised.area.as_ref().map(|area| position.is_some_and(|at| area.contains(at)));
        let on_duty = raised.hours.zip(unix_s).map(|(hours, unix_s)| hours.contain(unix_s));
        match (inside, on_duty) {
            (None, None) | (Some(false), _) | (_, Some(false)) => self.credential.priority,
            _ => self.highest_priority(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::crypto::Secret;

    fn fleet(name: &str) -> (Trust, Signed<Credential>) {
        let authority = Secret::from_slice(&[7; 32]).unwrap().derive(name).signing_key();
        let credential = Credential {
            serial: 1,
            keys: Secret::from_slice(&[8; 32]).unwrap().public_keys(),
            user: "chief".to_owned(),
            domain: "example.org".to_owned(),
            alias: String::new(),
            organization: String::new(),
            participant_type: String::new(),
            priority: 0,
            raised_priority: None,
            rights: Right::ALL.into_iter().collect(),
            groups: vec![NameTag::of("command")],
            callees: Some(vec![NameTag::of("chief")]),
        };
        (Trust::new(authority.verifying_key()), Signed::new(&credential, &authority))
    }

    #[test]
    fn another_fleets_namesake_is_refused_and_would_be_someone_else() {
        let [(ours, our_chief), (theirs, their_chief)] = ["ours", "theirs"].map(fleet);
        assert_eq!(ours.admit(&their_chief), None);
        let chief = ours.admit(&our_chief).unwrap();
        let namesake = theirs.admit(&their_chief).unwrap();
        assert_eq!(chief.name(), namesake.name());
        assert_ne!(chief.user, namesake.user);
        assert!(chief.is_in(chief.groups[0]) && !namesake.is_in(chief.groups[0]));
        assert!(chief.may_call(chief.user.id) && !namesake.may_call(chief.user.id));
    }
}
