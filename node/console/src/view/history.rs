//! The rows of the texts, and of the bursts that can be played again.

use talkaround_protocol::api::{CallTarget, HeardBurst, Status, TextInfo};

use super::floor::casualty;
use super::item::{Action, Deed, Item, Look, offered};
use super::words::{ago, aliases, known, named_or_counted};

/// A text names this many of those who lack it.
const MOST_LACKING: usize = 12;

pub(crate) fn text(text: &TextInfo, status: &Status) -> Item {
    let reached = text.delivered_to.as_deref();
    let author = if reached.is_some() { "You" } else { &text.alias };
    let addressee = match (&text.group, &text.to) {
        (Some(group), _) => status.alias_of_group(group),
        (None, to) if *to == status.user => "you",
        (None, to) => status.alias_of(to.as_deref().unwrap_or_default()),
    };
    let lacking = reached.map(|_| lacking(text, status)).unwrap_or_default();
    let delivery = reached.map(|users| match users {
        [] => "NOT DELIVERED YET".to_owned(),
        users => format!("delivered to {}", named_or_counted(status, users, "people")),
    });
    let (named, more) = lacking.split_at(lacking.len().min(MOST_LACKING));
    let more = if more.is_empty() { String::new() } else { format!(" and {} more", more.len()) };
    let lacks = (!named.is_empty() && reached != Some(&[]))
        .then(|| format!("NOT YET TO {}{more}", aliases(status, named)));
    let reply =
        Action::new("Reply", Deed::WriteTo { user: text.user.clone(), alias: text.alias.clone() });
    let facts = [
        text.unread.then(|| "NEW".to_owned()),
        Some(format!("{author} to {addressee}")),
        Some(ago(text.age_s)),
    ];
    Item {
        key: text.id.clone(),
        title: text.text.clone(),
        facts: known(facts),
        more: known([delivery, lacks]),
        look: match reached {
            _ if text.unread => Look::Unread,
            Some([]) => Look::Attention,
            _ => Look::Plain,
        },
        actions: offered([reply.only_if(text.group.is_none() && reached.is_none())]),
    }
}

/// The members of its group whose handsets have not confirmed a text of the user's. Those who have been
/// heard come first, since the rest may be at home.
fn lacking(text: &TextInfo, status: &Status) -> Vec<String> {
    let group = status.groups.iter().filter(|group| text.group.as_ref() == Some(&group.group));
    let has_it = |user: &String| {
        *user == text.user || text.delivered_to.iter().flatten().any(|it| it == user)
    };
    let mut users: Vec<_> =
        group.flat_map(|group| &group.members).filter(|it| !has_it(it)).cloned().collect();
    users.sort_by_cached_key(|user| status.peers.iter().all(|peer| peer.user != *user));
    users
}

/// The name by which the user knows a conversation.
pub(crate) fn name_of<'a>(conversation: &'a CallTarget, status: &'a Status) -> &'a str {
    match conversation {
        CallTarget::Group(group) => status.alias_of_group(group),
        CallTarget::User(user) | CallTarget::Alert(user) => status.alias_of(user),
    }
}

pub(crate) fn burst(burst: &HeardBurst, status: &Status) -> Item {
    let call = match (&burst.group, &burst.alert) {
        (Some(group), _) => format!("in {}", status.alias_of_group(group)),
        _ if burst.carried => "the words with their alert".to_owned(),
        (_, Some(user)) if *user == burst.user => "mayday".to_owned(),
        (_, Some(user)) => format!("to {}", casualty(user, status)),
        (None, None) => "in a private call".to_owned(),
    };
    let (look, action) = if burst.replaying {
        (Look::Active, Action::new("Stop", Deed::StopReplay))
    } else {
        (
            if burst.unheard { Look::Attention } else { Look::Plain },
            Action::new("Play", Deed::Replay(burst.id)),
        )
    };
    Item {
        key: burst.id.to_string(),
        title: burst.alias.clone(),
        facts: vec![call, format!("{:.1} s", burst.length_s), ago(burst.age_s)],
        more: known([
            burst.replaying.then(|| "▶ playing".to_owned()),
            (burst.unheard && !burst.replaying).then(|| "NOT HEARD".to_owned()),
        ]),
        look,
        actions: vec![action],
    }
}
