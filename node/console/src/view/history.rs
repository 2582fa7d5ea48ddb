//! The rows of the texts, and of the bursts that can be played again.

use talkaround_protocol::api::{CallTarget, HeardBurst, Status, TextInfo};

use super::floor::casualty;
use super::item::{Action, Deed, Item, Look, offered};
use super::words::{ago, known, named_or_counted};

pub(crate) fn text(text: &TextInfo, status: &Status) -> Item {
    let reached = text.delivered_to.as_deref();
    let author = if reached.is_some() { "You" } else { &text.alias };
    let addressee = match (&text.group, &text.to) {
        (Some(group), _) => status.alias_of_group(group),
        (None, to) if *to == status.user => "you",
        (None, to) => status.alias_of(to.as_deref().unwrap_or_default()),
    };
    let delivery = reached.map(|users| match users {
        [] => "NOT DELIVERED YET".to_owned(),
        users => format!("delivered to {}", named_or_counted(status, users, "people")),
    });
    let (user, alias) = (text.user.clone(), text.alias.clone());
    let reply = Action::new("Reply", Deed::WriteTo { user, alias });
    Item {
        key: text.id.clone(),
        title: text.text.clone(),
        facts: vec![format!("{author} to {addressee}"), ago(text.age_s)],
        more: known([delivery]),
        look: if reached == Some(&[]) { Look::Urgent } else { Look::Plain },
        actions: offered([reply.only_if(text.group.is_none() && reached.is_none())]),
    }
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
            if burst.unheard { Look::Urgent } else { Look::Plain },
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
