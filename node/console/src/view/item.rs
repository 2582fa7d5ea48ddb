//! The shape of a banner or of a row in a list: a title, some facts, and what can be done.

use serde::Serialize;
use talkaround_protocol::api::{Command, Status};
use ts_rs::TS;

use super::places::Place;
use super::questions::{Question, question_for};

/// A banner, or a row in a list.
#[derive(Debug, Default, Serialize, TS)]
pub(crate) struct Item {
    /// It stays the same for as long as the item is about the same thing.
    pub key: String,
    pub title: String,
    pub facts: Vec<String>,
    /// Further facts, which a console that is short of room may leave out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more: Vec<String>,
    pub look: Look,
    pub actions: Vec<Action>,
}

/// How much an item stands out. Its words always say the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, TS)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Look {
    #[default]
    Plain,
    Gone,
    Active,
    Unread,
    /// Something is amiss, but is no emergency.
    Attention,
    /// It is about an emergency. Only this and the two below are red.
    Urgent,
    Alarm,
    /// An alarm whose siren sounds.
    Flashing,
}

/// Something that the user can do about an item.
#[derive(Debug, Serialize, TS)]
pub(crate) struct Action {
    pub label: &'static str,
    pub deed: Deed,
    /// For a switch, whether it is on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[ts(optional)]
    pub on: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[ts(optional)]
    pub question: Option<Question>,
    /// The terminal's key, if the terminal names it beside the item.
    #[serde(skip)]
    pub key: Option<char>,
}

/// What an action does.
#[derive(Debug, Serialize, TS)]
#[serde(tag = "does", content = "what", rename_all = "kebab-case")]
pub(crate) enum Deed {
    Send(Command),
    /// Plays the burst that has this ID.
    Replay(u32),
    StopReplay,
    /// Raises an alert, which a page keeps until the handset has taken it.
    RaiseAlert,
    ShowOnMap(Place),
    Copy(Place),
    /// Begins a text to this user.
    WriteTo {
        user: String,
        alias: String,
    },
}

impl Action {
    pub(crate) fn new(label: &'static str, deed: Deed) -> Action {
        Action { label, deed, on: None, question: None, key: None }
    }

    /// An action that sends a command, after a question if that command needs one.
    pub(crate) fn send(label: &'static str, command: Command, status: &Status) -> Action {
        let question = question_for(&command, status);
        Action { question, ..Action::new(label, Deed::Send(command)) }
    }

    pub(crate) fn key(self, key: char) -> Action {
        Action { key: Some(key), ..self }
    }

    pub(crate) fn switched(self, on: bool) -> Action {
        Action { on: Some(on), ..self }
    }

    pub(crate) fn only_if(self, is_offered: bool) -> Option<Action> {
        is_offered.then_some(self)
    }
}

/// The actions that are on offer.
pub(crate) fn offered(actions: impl IntoIterator<Item = Option<Action>>) -> Vec<Action> {
    actions.into_iter().flatten().collect()
}
