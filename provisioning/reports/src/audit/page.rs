//! An incident as one page: who said what, where, and who heard it.
//!
//! The page runs no script, so that it is safe to open whatever the logs hold. Its filters are
//! rules of its style sheet.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use talkaround_protocol::api::{CallTarget, CallType, Location};

use super::bursts::{self, Burst};
use super::export::time;
use super::merge::Timeline;
use super::notices::{self, Matter, Notice};
use super::verify::Log;
use crate::Fleet;
use crate::text::printable;

const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; media-src data:";
/// A position that is older than this is marked as old.
const FRESH_S: u32 = 60;

/// One row of the page.
struct Item {
    unix_ms: i64,
    /// The classes by which the style sheet colours and filters it.
    classes: Vec<&'static str>,
    user: String,
    /// Another person whom the row concerns.
    other: Option<String>,
    on: Option<CallTarget>,
    location: Option<Location>,
    what_html: String,
    heard_html: String,
}

fn escape(text: &str) -> String {
    quick_xml::escape::escape(printable(text)).into_owned()
}

/// The aliases of people and groups, as the logs give them, or else the fleet file.
#[derive(Default)]
struct Aliases {
    users: BTreeMap<String, String>,
    groups: BTreeMap<String, String>,
}

impl Aliases {
    fn of(timeline: &Timeline, fleet: Option<&Fleet>) -> Aliases {
        let mut aliases = Aliases::default();
        if let Some(Fleet { users, groups, .. }) = fleet {
            let users = users.iter().map(|(name, user)| (name.clone(), user.alias.clone()));
            aliases.users.extend(users);
            let groups = groups.iter().map(|(name, it)| (name.clone(), it.alias().to_owned()));
            aliases.groups.extend(groups);
        }
        for row in &timeline.rows {
            let pair = |keys: [&str; 2]| {
                let [name, alias] = keys.map(|key| row.event.get(key)?.as_str().map(str::to_owned));
                name.zip(alias)
            };
            aliases.users.extend(pair(["user", "alias"]));
            aliases.groups.extend(pair(["group", "group_alias"]));
        }
        let mut bearers: BTreeMap<String, usize> = BTreeMap::new();
        aliases.users.values().for_each(|alias| *bearers.entry(alias.clone()).or_default() += 1);
        for (user, alias) in aliases.users.iter_mut().filter(|(_, alias)| bearers[&**alias] > 1) {
            *alias = format!("{alias} ({user})");
        }
        aliases
    }

    fn user(&self, user: &str) -> String {
        format!("<bdi>{}</bdi>", self.plain_user(user))
    }

    fn plain_user(&self, user: &str) -> String {
        escape(self.users.get(user).map_or(user, String::as_str))
    }

    fn group(&self, group: &str) -> String {
        escape(self.groups.get(group).map_or(group, String::as_str))
    }

    fn target(&self, on: Option<&CallTarget>) -> String {
        match on {
            Some(CallTarget::Group(group)) => self.group(group),
            Some(CallTarget::User(user)) => format!("{}, in private", self.user(user)),
            None => "Everyone".to_owned(),
        }
    }
}

const NOBODY: &str = "<strong>Nobody in these logs</strong>";

fn of_burst(burst: &Burst, aliases: &Aliases) -> Item {
    let (kind, is_emergency) = match burst.call_type {
        CallType::Normal => ("Speech", false),
        CallType::Broadcast => ("Broadcast", false),
        CallType::System => ("System call", false),
        CallType::ImminentPeril => ("Imminent peril call", true),
        CallType::Emergency => ("Emergency call", true),
    };
    let seconds = (burst.until_ms - burst.from_ms) as f64 / 1000.0;
    let mut what_html = format!("{kind}, {seconds:.1} s");
    if let Some((handset, ogg)) = burst.best_recording() {
        _ = write!(
            what_html,
            "<audio controls preload=none title=\"Recorded at {}\" src=\"data:audio/ogg;base64,{}\"></audio>",
            aliases.plain_user(handset),
            data_encoding::BASE64.encode(&ogg)
        );
    }
    let listener = |(user, &(packets, lost)): (&&str, &(u64, u64))| match 100 * lost
        / (packets + lost).max(1)
    {
        0 => aliases.user(user),
        percent => format!("{} ({percent} % lost)", aliases.user(user)),
    };
    let mut listeners: Vec<_> = burst.listeners.iter().map(listener).collect();
    let unnamed = usize::from(burst.reported_listeners).saturating_sub(listeners.len());
    if unnamed > 0 {
        listeners.push(format!("{unnamed} whose log is not here"));
    }
    let classes =
        [("speech", true), ("emergency", is_emergency), ("unheard", listeners.is_empty())];
    Item {
        unix_ms: burst.from_ms,
        classes: classes.into_iter().filter_map(|(class, has)| has.then_some(class)).collect(),
        user: burst.talker.clone(),
        other: None,
        on: Some(burst.on.clone()),
        location: burst.location,
        what_html,
        heard_html: if listeners.is_empty() { NOBODY.to_owned() } else { listeners.join(", ") },
    }
}

fn of_notice(notice: Notice, aliases: &Aliases) -> Item {
    let (mut classes, what_html, other) = match notice.matter {
        Matter::Alert => (vec!["alert", "emergency"], "<b>Emergency alert</b>".to_owned(), None),
        Matter::AlertAnswered { of } => {
            (vec!["alert"], format!("Answered the alert of {}", aliases.user(&of)), Some(of))
        }
        Matter::AlertCancelled { of } => {
            (vec!["alert"], format!("Cancelled the alert of {}", aliases.user(&of)), Some(of))
        }
        Matter::Text(text) => (vec!["text"], format!("<q dir=auto>{}</q>", escape(&text)), None),
    };
    let reached: Vec<_> = notice.reached.iter().map(|user| aliases.user(user)).collect();
    classes.extend(reached.is_empty().then_some("unheard"));
    Item {
        unix_ms: notice.unix_ms,
        classes,
        user: notice.user,
        other,
        on: notice.on,
        location: notice.location,
        what_html,
        heard_html: if reached.is_empty() { NOBODY.to_owned() } else { reached.join(", ") },
    }
}

impl Item {
    fn people(&self) -> impl Iterator<Item = &str> {
        let peer = match &self.on {
            Some(CallTarget::User(user)) => Some(user),
            _ => None,
        };
        [Some(&self.user), self.other.as_ref(), peer].into_iter().flatten().map(String::as_str)
    }

    fn group(&self) -> Option<&str> {
        match &self.on {
            Some(CallTarget::Group(group)) => Some(group),
            _ => None,
        }
    }
}

/// A list from which the reader picks one name. Classes are numbers, so no name becomes a style.
struct Filter<'a> {
    id: &'static str,
    names: Vec<&'a str>,
}

impl<'a> Filter<'a> {
    fn new(id: &'static str, names: impl Iterator<Item = &'a str>) -> Filter<'a> {
        Filter { id, names: names.collect::<BTreeSet<_>>().into_iter().collect() }
    }

    fn class(&self, name: &str) -> String {
        format!("{}{}", self.id, self.names.binary_search(&name).unwrap_or_default())
    }

    fn rules(&self) -> String {
        let rule = |name: &&str| {
            let class = self.class(name);
            format!("body:has([value={class}]:checked) tr.item:not(.{class}){{display:none}}\n")
        };
        self.names.iter().map(rule).collect()
    }

    fn to_html(&self, label: &str, shown: impl Fn(&str) -> String) -> String {
        let option = |name: &&str| format!("<option value={}>{}", self.class(name), shown(name));
        let options: String = self.names.iter().map(option).collect();
        format!("<label>{label} <select id={}><option>All{options}</select></label>", self.id)
    }
}

fn place(location: Location) -> String {
    let Location { lat, lon, age_s, .. } = location;
    let age = if age_s > FRESH_S { format!(" ({} min old)", age_s / 60) } else { String::new() };
    format!("{lat:.5}, {lon:.5}{age}")
}

fn rows(items: &[Item], [people, groups]: [&Filter; 2], aliases: &Aliases) -> String {
    let mut html = String::new();
    let mut last_day = String::new();
    for item in items {
        let time = time(item.unix_ms);
        let (day, clock) = time.split_once('T').unwrap_or_default();
        if day != last_day {
            _ = writeln!(html, "<tr class=day><th colspan=6>{day}</th></tr>");
            day.clone_into(&mut last_day);
        }
        let mut classes: Vec<_> = item.classes.iter().map(|class| (*class).to_owned()).collect();
        classes.extend(item.people().map(|user| people.class(user)));
        classes.extend(item.group().map(|group| groups.class(group)));
        _ = writeln!(
            html,
            "<tr class=\"item {}\"><td>{}</td><td>{}</td><td>{}</td><td>{}</td><td>{}</td><td>{}</td></tr>",
            classes.join(" "),
            clock.split('.').next().unwrap_or_default(),
            aliases.user(&item.user),
            aliases.target(item.on.as_ref()),
            item.what_html,
            item.location.map(place).unwrap_or_default(),
            item.heard_html
        );
    }
    html
}

/// What a reader must know before trusting the page.
fn preface(items: &[Item], timeline: &Timeline, logs: &[Log], aliases: &Aliases) -> String {
    let handsets: BTreeSet<_> = logs.iter().flat_map(Log::handsets).collect();
    let handsets: Vec<_> = handsets.iter().map(|handset| aliases.user(handset)).collect();
    let count = |class| items.iter().filter(|item| item.classes.contains(&class)).count();
    let alerts = items.iter().filter(|item| item.classes.starts_with(&["alert", "emergency"]));
    let mut html = format!(
        "<p>Bursts: {}. Alerts: {}. Texts: {}. From the logs of {}. Times are in UTC.</p>",
        count("speech"),
        alerts.count(),
        count("text"),
        handsets.join(", ")
    );
    if timeline.recordings.is_empty() {
        html += "<p>No speech was recorded. To record it in future, set \
                 <code>record-speech = true</code> under <code>[audit]</code> in the fleet file.</p>";
    }
    for log in logs.iter().filter(|log| !log.is_whole()) {
        _ = write!(
            html,
            "<p class=fault>The log in {} has gaps or alterations, so rows may be missing. \
             <code>talkaround audit --verify</code> says where.</p>",
            escape(&log.folder.display().to_string())
        );
    }
    html
}

/// The timeline of these logs as a page that needs no other file.
pub fn to_html(timeline: &Timeline, logs: &[Log], fleet: Option<&Fleet>) -> String {
    let aliases = Aliases::of(timeline, fleet);
    let notices = notices::of(&timeline.rows).into_iter().map(|notice| of_notice(notice, &aliases));
    let mut items: Vec<_> = notices.collect();
    items.extend(bursts::of(timeline).iter().map(|burst| of_burst(burst, &aliases)));
    items.sort_by_key(|item| item.unix_ms);
    let people = Filter::new("person", items.iter().flat_map(Item::people));
    let groups = Filter::new("group", items.iter().filter_map(Item::group));
    format!(
        include_str!("page.html"),
        policy = POLICY,
        style = [include_str!("page.css"), &people.rules(), &groups.rules()].concat(),
        preface = preface(&items, timeline, logs, &aliases),
        people = people.to_html("Person", |user| aliases.plain_user(user)),
        groups = groups.to_html("Group", |group| aliases.group(group)),
        rows = rows(&items, [&people, &groups], &aliases),
    )
}
