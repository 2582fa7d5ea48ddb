//! The fleet of a swarm run, and what the authority does to it.

use std::collections::BTreeSet;
use std::fmt::Write;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use talkaround_config::Source;
use talkaround_provisioning::Fleet;

use super::pick;

pub(super) struct Cast {
    /// The fleet file without its users.
    preamble: String,
    /// In the order of the world's handsets.
    pub users: Vec<User>,
    pub groups: usize,
    /// How likely an action is to be something other than the talk button.
    pub variety: f64,
}

pub(super) struct User {
    settings: String,
    pub groups: BTreeSet<usize>,
    pub is_dispatcher: bool,
    pub is_revoked: bool,
}

/// Two digits keep the order of the names, which is that of the handsets, the same as this one.
pub(super) fn user_name(who: usize) -> String {
    format!("u{who:02}")
}

pub(super) fn group_name(group: usize) -> String {
    format!("g{group}")
}

impl Cast {
    pub(super) fn draw(seed: u64) -> Cast {
        let rng = &mut ChaCha8Rng::seed_from_u64(!seed);
        // Most faults show among a few handsets, and a run's cost grows with the square of its size.
        let size = match rng.random_range(..100u8) {
            0..2 => rng.random_range(17..=40),
            2..10 => rng.random_range(8..=16),
            _ => pick(rng, &[2, 3, 3, 4, 4, 5, 7]),
        };
        let groups = rng.random_range(1..=2 + size / 8);
        let packet_ms = pick(rng, &[20, 60, 60, 60]);
        let mut preamble = format!("organization = 'Swarm'\nnetwork.packet-ms = {packet_ms}\n");
        (0..groups).for_each(|group| preamble += &group_table(rng, group));
        let share_of_groups = pick(rng, &[1.0, 0.5, 0.1]);
        // The first user is in every group, because a group may require their acknowledgement.
        let share = |who| if who == 0 { 1.0 } else { share_of_groups };
        let users = (0..size).map(|who| User::draw(rng, groups, share(who))).collect();
        Cast { preamble, users, groups, variety: pick(rng, &[0.0, 0.3, 0.6]) }
    }

    /// The handsets that have not been revoked.
    pub(super) fn trusted(&self) -> Vec<usize> {
        (0..self.users.len()).filter(|who| !self.users[*who].is_revoked).collect()
    }

    pub(super) fn fleet_text(&self) -> String {
        let mut text = self.preamble.clone();
        for (who, User { settings, groups, .. }) in self.users.iter().enumerate() {
            let groups: Vec<_> = groups.iter().copied().map(group_name).collect();
            _ = writeln!(text, "[users.{}]\ngroups = {groups:?}\n{settings}", user_name(who));
        }
        text
    }

    pub(super) fn fleet(&self) -> Fleet {
        Fleet::parse(&Source { name: "swarm".to_owned(), text: self.fleet_text() })
            .expect("a drawn fleet is valid")
    }
}

impl User {
    fn draw(rng: &mut ChaCha8Rng, groups: usize, share_of_groups: f64) -> User {
        let home = rng.random_range(..groups);
        let groups = (0..groups).filter(|it| *it == home || rng.random_bool(share_of_groups));
        let groups = groups.collect();
        let is_dispatcher = rng.random_bool(0.3);
        let kind = if is_dispatcher { "dispatcher" } else { "responder" };
        let priority = pick(rng, &[100, 100, 100, 150, 200]);
        let rights = pick(rng, &["", "", "'system-call', 'listen-to-both'"]);
        let answer = pick(rng, &["automatic", "manual"]);
        let settings = format!(
            "participant-type = '{kind}'\npriority = {priority}\nrights = [{rights}]\n\
             answer = '{answer}'"
        );
        User { settings, groups, is_dispatcher, is_revoked: false }
    }
}

fn group_table(rng: &mut ChaCha8Rng, group: usize) -> String {
    let second =
        pick(rng, &["none", "none", "none", "priority", "emergency", "not-two-dispatchers"]);
    let queueing = rng.random_bool(0.75);
    let depth = pick(rng, &[1, 2, 8]);
    let limit = pick(rng, &["1s", "90s", "90s", "90s"]);
    let priority = pick(rng, &[0, 0, 200]);
    let hang_time = pick(rng, &["1s", "10min"]);
    let mut text = format!(
        "[groups.{}]\nsecond-talker = '{second}'\nqueueing = {queueing}\nqueue-depth = {depth}\n\
         talk-limit = '{limit}'\npriority = {priority}\nhang-time = '{hang_time}'\n",
        group_name(group)
    );
    if rng.random_bool(0.15) {
        text += "emergency-timeout = '2s'\n";
    }
    if rng.random_bool(0.15) {
        let timeout = pick(rng, &["300ms", "never"]);
        let then = pick(rng, &["proceed", "abandon"]);
        let answer = pick(rng, &["automatic", "manual"]);
        _ = writeln!(
            text,
            "acknowledge = {{ minimum = 1, required = ['{}'], timeout = '{timeout}', \
             on-timeout = '{then}', answer = '{answer}' }}",
            user_name(0)
        );
    }
    text
}
