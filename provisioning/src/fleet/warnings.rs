//! What is allowed in a fleet file, but is probably not what its author meant.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use talkaround_config::listed;

use super::Fleet;
use super::check::Checker;

/// The users of the starter file, with their aliases.
const SAMPLES: [(&str, &str); 2] = [("alice", "Alice"), ("bob", "Bob")];
/// Names that are shorter than this are often a letter apart on purpose.
const SHORTEST_COMPARED: usize = 4;
const HOUR: Duration = Duration::from_secs(3600);

/// Whether one name could be a typing mistake for the other. Names that differ in a number or in
/// a letter that stands alone, such as `engine1` and `engine2`, or `team-a` and `team-b`, are not.
pub(crate) fn is_a_letter_apart(one: &str, other: &str) -> bool {
    let [one, other] = [one, other].map(str::to_lowercase);
    let labels = |name: &str| {
        let digits: String = name.chars().filter(|c| c.is_numeric()).collect();
        let words = name.split(|c: char| !c.is_alphabetic());
        let is_label =
            |word: &&str| word.chars().count() == 1 || word.chars().all(|c| "ivx".contains(c));
        (digits, words.filter(is_label).collect::<String>())
    };
    strsim::damerau_levenshtein(&one, &other) == 1 && labels(&one) == labels(&other)
}

/// The pairs of names that are a letter apart. Two such names are equal once a letter is taken
/// from one or both, which finds them without comparing every name with every other.
fn near_pairs<'a>(names: impl Iterator<Item = &'a String>) -> Vec<String> {
    let mut by_remainder: BTreeMap<String, &str> = BTreeMap::new();
    let mut pairs = BTreeSet::new();
    for name in names.filter(|name| name.chars().count() >= SHORTEST_COMPARED) {
        let letters: Vec<char> = name.to_lowercase().chars().collect();
        for left_out in 0..=letters.len() {
            let kept = letters.iter().enumerate().filter(|(index, _)| *index != left_out);
            if let Some(other) = by_remainder.insert(kept.map(|(_, c)| c).collect(), name)
                && is_a_letter_apart(other, name)
            {
                pairs.insert(format!("{other} and {name}"));
            }
        }
    }
    pairs.into_iter().collect()
}

impl Fleet {
    /// Sentences about whatever an administrator should look at before issuing.
    pub fn warnings(&self) -> Vec<String> {
        let members = self.members();
        let of_size = |size| {
            let groups = members.iter().filter(|(_, users)| {
                users.iter().map(|user| self.users[*user].handsets as usize).sum::<usize>() == size
            });
            groups.map(|(group, users)| format!("{group} ({})", users.join(", "))).collect()
        };
        let groupless = self.users.iter().filter(|(_, plan)| plan.groups.is_empty());
        let is_sample = |(name, alias): &(&str, &str)| {
            self.users.get(*name).is_some_and(|plan| plan.alias == *alias)
        };
        let mut by_alias: BTreeMap<String, Vec<&str>> = BTreeMap::new();
        for (user, plan) in &self.users {
            by_alias.entry(plan.alias.to_lowercase()).or_default().push(user);
        }
        let namesakes = by_alias.values().filter(|users| users.len() > 1);
        let findings: [(&str, Vec<String>, &str); 6] = [
            (
                "users with the same alias",
                namesakes.map(|users| users.join(" and ")).collect(),
                "listeners cannot tell them apart",
            ),
            (
                "users with no group",
                groupless.map(|(name, _)| name.clone()).collect(),
                "they can make only private calls until you give them one",
            ),
            ("groups with only one member", of_size(1), "nobody will hear them there"),
            (
                "users whose names are a letter apart",
                near_pairs(self.users.keys()),
                "is one misspelt?",
            ),
            (
                "groups whose names are a letter apart",
                near_pairs(self.groups.keys()),
                "if one is misspelt, move its members and delete it from fleet.toml",
            ),
            (
                "the starter file's sample users are still in the fleet",
                SAMPLES.into_iter().filter(is_sample).map(|(name, _)| name.to_owned()).collect(),
                "delete them from fleet.toml unless they are real",
            ),
        ];
        let found = findings.into_iter().filter(|(_, names, _)| !names.is_empty());
        let sentences =
            found.map(|(what, names, advice)| format!("{what}: {}; {advice}", listed(&names)));
        self.doubts.iter().cloned().chain(sentences).collect()
    }
}

impl Checker<'_> {
    /// The warnings about single lines of the file.
    pub(super) fn doubts(self) -> Vec<String> {
        const MOST: usize = 20;
        let mut doubts = Vec::new();
        let mut doubt = |at: std::ops::Range<usize>, message: String| {
            if doubts.len() < MOST {
                let line = self.source.line_of(at.start);
                doubts.push(format!("{}, line {line}: {message}", self.source.name));
            }
        };
        for user in self.file.users.values().chain([&self.file.defaults]) {
            let Some(given) = &user.participant_type else { continue };
            let kind = given.get_ref().trim().to_lowercase();
            let is_near =
                kind.contains("dispatch") || strsim::jaro_winkler(&kind, "dispatcher") > 0.85;
            if is_near && kind != "dispatcher" {
                let message = format!(
                    "{:?} gives none of a dispatcher's rights or alerts. If you meant that, write: \
                     participant-type = \"dispatcher\"",
                    given.get_ref()
                );
                doubt(given.span(), message);
            }
        }
        for group in self.file.groups.values() {
            let waits = &group.acknowledge;
            for (key, time) in [("talk-limit", &group.talk_limit), ("timeout", &waits.timeout)] {
                if let Some(time) = time.as_ref().filter(|it| it.get_ref().finite() > Some(HOUR)) {
                    let message = format!(
                        "this is more than an hour. Write a time such as {key} = \"2min\", or \
                         {key} = \"never\""
                    );
                    doubt(time.span(), message);
                }
            }
        }
        for centre in self.file.areas.values().filter_map(|area| area.centre.as_ref()) {
            let written = self.source.text.get(centre.span()).unwrap_or_default();
            if !written.contains(['.', ' ']) {
                let message = format!(
                    "{written} is a latitude and a longitude in whole degrees. Write decimals with \
                     a point, as in: centre = [46.52, 7.91]"
                );
                doubt(centre.span(), message);
            }
        }
        doubts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typing_mistakes_are_near_and_numbered_names_are_not() {
        let names =
            "engine1 engine2 team-a team-b zug-ii zug-iii ines inez medical medcial north nort";
        let names: Vec<String> = names.split(' ').map(str::to_owned).collect();
        assert_eq!(
            near_pairs(names.iter()),
            ["ines and inez", "medical and medcial", "north and nort"]
        );
    }
}
