//! The commands that a slip of the finger must not carry out.

use serde::Serialize;
use talkaround_protocol::api::{Command, Status};
use ts_rs::TS;

/// What the user must say yes to first.
#[derive(Clone, Debug, PartialEq, Serialize, TS)]
pub(crate) struct Question {
    pub text: String,
    /// What would follow from a yes.
    pub consequence: &'static str,
    /// The alert that the question is about. A yes must not end another of the same user.
    pub alert: Option<u32>,
}

/// The question for a command that would end an emergency, or leave somebody without a radio.
pub(crate) fn question_for(command: &Command, status: &Status) -> Option<Question> {
    let is_other = |user: &String| status.user.as_ref() != Some(user);
    // The sender of an alert may be known by nothing but that alert.
    let alert_of =
        |user: &String| status.alerts.iter().map(|shown| &shown.alert).find(|it| it.user == *user);
    let sender = |user: &String| {
        alert_of(user).map_or(status.alias_of(user), |alert| &alert.alias).to_owned()
    };
    let (text, consequence) = match command {
        Command::CancelAlert { user: Some(user) } if is_other(user) => (
            format!("Cancel the alert of {}?", sender(user)),
            "It ends on every handset, and they are told that you did it.",
        ),
        Command::SignOut { user: Some(user) } if is_other(user) => (
            format!("Sign {} out?", status.alias_of(user)),
            "They will hear nothing until they sign in again.",
        ),
        Command::ForgetAlert { user } => (
            format!("Forget the alert of {}?", sender(user)),
            "They may still need help. It stays on the other handsets.",
        ),
        Command::CancelAlert { .. } if status.emergency.is_some() => {
            ("Cancel your emergency?".to_owned(), "Everyone is told that you no longer need help.")
        }
        Command::SignOut { .. } if status.user.is_some() => {
            ("Sign out?".to_owned(), "You will hear nobody until you sign in again.")
        }
        _ => return None,
    };
    let alert = match command {
        Command::CancelAlert { user: Some(user) } | Command::ForgetAlert { user } => alert_of(user),
        _ => None,
    };
    Some(Question { text, consequence, alert: alert.and_then(|alert| alert.id) })
}
