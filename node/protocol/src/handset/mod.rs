//! One handset: a value of each layer, and the order in which they run.
//!
//! The driver calls a `handle_*` method when something happens, then takes outputs until there are
//! none, and calls `handle_timeout` at the next deadline.

mod affiliation;
mod commands;
mod condition;
mod dispatch;
mod emergency;
#[cfg(feature = "fuzzing")]
mod fuzzing;
mod interests;
mod mayday;
mod migration;
mod press;
mod profiles;
mod queries;
mod receive;
mod status;
mod step;
mod storage;
#[cfg(test)]
mod tests;
mod transmit;

use std::sync::Arc;

use rand::RngExt;

pub use self::migration::SavedStateV1;
pub use self::queries::GroupChoice;
use crate::account::{Account, SetupError};
use crate::api::Event;
use crate::api::audit::Fact;
use crate::base::crypto::Signed;
use crate::base::ids::{LinkId, ReplayMark};
use crate::base::time::Time;
use crate::base::time::TimeSource;
use crate::call::Calls;
use crate::emergency::Emergencies;
use crate::env::calendar::Boot;
use crate::env::effects::Effects;
use crate::env::local::Attention;
use crate::env::local::Local;
use crate::env::output::Output;
use crate::env::rows::{Restorer, SavedState};
use crate::env::saved::{ACCOUNT_ROW, SavedAccount};
use crate::keys::check::KeyCheck;
use crate::keys::credentials::{CredentialExchange, send_own_credential};
use crate::link::Link;
use crate::link::link_keys::LinkKeys;
use crate::location::own::OwnPosition;
use crate::mesh::{Change, Mesh, Relaying};
use crate::people::People;
use crate::profile::{Profile, ProfileUpdate, Recheck};
use crate::ptt::Ptt;
use crate::remote::Remote;
use crate::text::Texts;
use crate::update::UpdateDistributor;
use crate::wire::frame::TrafficClass;

/// What the mesh may read of a handset. A macro borrows only the fields that it names, which leaves
/// the effects and the upper layers free to be changed.
macro_rules! ground {
    ($handset:expr) => {
        crate::mesh::view::Ground {
            now: $handset.now,
            local: $handset.account.local(),
            link: &$handset.link,
            position: &$handset.position,
        }
    };
}

/// What the layers above the mesh may read of a handset.
macro_rules! view {
    ($handset:expr) => {
        $handset.mesh.view(crate::handset::ground!($handset))
    };
}
/// What decides whether anyone can hear the user.
macro_rules! reach {
    ($handset:expr) => {
        crate::ptt::coverage::Reach {
            path: $handset.mesh.paths().in_use,
            key_check: &$handset.key_check,
            in_emergency: $handset.emergency.is_active(),
            audience: $handset.calls.own_alert().map_or(0, |call| call.listeners),
        }
    };
}
pub(crate) use {ground, reach, view};

/// What a handset starts from.
#[derive(Clone, Debug, Default)]
pub struct Setup {
    /// The installed profiles. There must be at least one, and all must be from the same authority.
    pub profiles: Vec<Profile>,
    /// The user whose profile to use. By default it is the one that was last in use.
    pub user: Option<String>,
    pub saved: SavedState,
    /// A stored state that has not been migrated yet. It is put out as rows.
    pub saved_v1: Option<SavedStateV1>,
    /// Without this, the time between two starts is known only from others.
    pub boot: Option<Boot>,
    pub marks: Vec<ReplayMark>,
    pub updates: Vec<Signed<ProfileUpdate>>,
    pub options: Options,
}

/// How a handset behaves, apart from what its profile says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    /// Silences the tones that may be silenced.
    pub no_tones: bool,
    pub relaying: Relaying,
    /// Sends only hellos and credentials. It is for a check of the link, where nobody is there to
    /// see an alert or take a call.
    pub only_greets: bool,
    /// Reports the standard's messages as [`Output::Captured`].
    pub capture: bool,
    /// No people and no tracks are remembered, so that a simulator has room for a crowd.
    pub remembers_nobody: bool,
}

/// The protocol state of one handset.
///
/// Cloning serves a simulator that tries several futures. Two clones must never share a real
/// channel, because they would repeat each other's nonces.
#[derive(Clone)]
pub struct Handset {
    now: Time,
    deadline: Time,
    options: Options,
    fx: Effects,
    account: Account,
    link: Link,
    position: OwnPosition,
    mesh: Mesh,
    credentials: CredentialExchange,
    key_check: KeyCheck,
    emergency: Emergencies,
    updates: UpdateDistributor,
    remote: Remote,
    calls: Calls,
    ptt: Ptt,
    texts: Texts,
    people: People,
    /// The rows apart from those of texts and people, as they were last stored.
    small_rows: SavedState,
    count_at: Time,
    condition: condition::OwnCondition,
}

impl Handset {
    /// Starts a handset. `seed` must be fresh from the system's generator at each start, because
    /// the nonces depend on it.
    pub fn new(now: Time, setup: Setup, seed: [u8; 32]) -> Result<Handset, SetupError> {
        let Setup { profiles, user, mut saved, saved_v1, boot, marks, updates, options } = setup;
        let mut fx = Effects::new(seed, !options.no_tones);
        let session = fx.rng().random();
        if let Some(old) = saved_v1 {
            let before = saved.clone();
            old.migrate(&mut saved, &profiles, fx.rng());
            fx.change_rows(before.changes_to(&saved));
        }
        let mut rows = Restorer::new(saved);
        let calendar = storage::restore_calendar(now, boot, &mut rows);
        let saved: SavedAccount = rows.one(ACCOUNT_ROW);
        let account = Account::new(now, profiles, user.as_deref(), &saved, calendar, session)?;
        let mut handset = Handset {
            now,
            deadline: now,
            options,
            fx,
            link: Link::new(account.local(), session, &marks),
            account,
            position: OwnPosition::default(),
            mesh: Mesh::new(options.relaying),
            credentials: CredentialExchange::default(),
            key_check: KeyCheck::default(),
            emergency: Emergencies::default(),
            updates: UpdateDistributor::default(),
            remote: Remote::default(),
            calls: Calls::default(),
            ptt: Ptt::default(),
            texts: Texts::default(),
            people: People::default(),
            small_rows: SavedState::default(),
            count_at: now,
            condition: Default::default(),
        };
        handset.begin_session();
        handset.restore(saved, rows);
        handset.store_updates(&updates);
        handset.fx.save_state();
        Ok(handset)
    }

    /// The user who is signed in.
    pub fn user(&self) -> Option<&str> {
        let local = self.account.local();
        local.signed_in.then_some(&local.member.user.name)
    }

    /// The profile in use, which an update over the air may replace.
    pub fn profile(&self) -> &Arc<Profile> {
        &self.account.local().profile
    }

    /// The keys by which a sidelink knows the fleet's frames. They can change only with the profile.
    pub fn link_keys(&self) -> &LinkKeys {
        &self.link.sender.link_keys
    }

    /// Draws a number from the generator that the seed began.
    pub fn random_number(&mut self) -> u32 {
        self.fx.rng().random()
    }

    /// Gives what the computer's clock reads, right or wrong. It serves for duty hours and for the
    /// standard's time fields. No age that is shown depends on it.
    pub fn set_wall_clock(&mut self, now: Time, unix_ms: u64) {
        self.account.set_wall_clock(now, unix_ms / 1000);
        self.account.tell_calendar(&mut self.fx, |calendar| calendar.read_wall_clock(now, unix_ms));
    }

    /// Gives a time of day that can be trusted. Even such a source can go wrong, as a receiver does
    /// whose count of weeks has run over, so a time before the profile's issue is ignored.
    pub fn set_sure_clock(&mut self, now: Time, unix_ms: u64, source: TimeSource) {
        if unix_ms / 1000 >= self.profile().config.issued_unix_s
            && self
                .account
                .tell_calendar(&mut self.fx, |it| it.read_sure_clock(now, unix_ms, source))
        {
            self.fx.output(Output::Audit(Fact::SureClock { unix_ms, source }));
        }
    }

    /// Gives the rate at which the radio sends multicast. With `None`, the fleet file's is assumed.
    pub fn set_multicast_rate(&mut self, kbit_s: Option<u32>) {
        self.account.set_multicast_rate(kbit_s);
    }

    /// Says how the device can reach its user now.
    pub fn handle_attention(&mut self, now: Time, attention: Attention) {
        self.step(now, |handset| handset.account.set_attention(attention));
    }

    /// Gives the port on which a radio receives unicast. With `None`, it has no unicast.
    pub fn set_unicast_port(&mut self, link: LinkId, port: Option<u16>) {
        self.tell_mesh(Change::UnicastPort { link, port });
    }

    /// Does whatever is due by `now`.
    pub fn handle_timeout(&mut self, now: Time) {
        self.step(now, |_| ());
    }

    /// Says that a link has come up or gone down. A radio is up while its interface is, and the
    /// infrastructure is up while a peer on it answers.
    pub fn handle_link(&mut self, now: Time, link: LinkId, name: &str, up: bool) {
        self.step(now, |handset| {
            let was_up = handset.mesh.paths().is_up(link);
            handset.tell_mesh(Change::Link { link, up });
            if up == was_up {
                return;
            }
            handset.fx.emit(Event::Link { name: name.to_owned(), up });
            handset.update_path();
            if up {
                send_own_credential(
                    handset.account.local(),
                    &mut handset.fx,
                    TrafficClass::Local,
                    None,
                );
            }
        });
    }

    /// Takes the next thing that the driver must do.
    pub fn poll_output(&mut self) -> Option<Output> {
        self.fx.take_output()
    }

    /// When [`Handset::handle_timeout`] must be called, unless something else happens first.
    pub fn next_deadline(&self) -> Time {
        self.deadline
    }

    fn local(&self) -> &Local {
        self.account.local()
    }

    fn tell_mesh(&mut self, change: Change<'_>) {
        self.mesh.handle_change(ground!(self), change);
    }

    fn update_path(&mut self) {
        if self.mesh.choose_path(ground!(self), &mut self.fx) {
            for talkgroup in &mut self.calls.talkgroups {
                talkgroup.recheck(Recheck::PathChange);
            }
        }
    }
}
