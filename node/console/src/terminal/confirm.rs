//! Asks before an action that a slip of the finger must not carry out.

use serde::Deserialize;
use serde_json::Value;
use talkaround_protocol::api::Command;

use super::{Console, Overlay};
use crate::view::questions::{Question, question_for};

/// A question, and what a yes to it does.
#[derive(Clone, PartialEq)]
pub(super) struct Confirmation {
    pub question: Question,
    /// The command that is sent. Without one, the console quits.
    pub command: Option<Value>,
}

impl Console {
    pub(super) fn ask_to_quit(&mut self) {
        if self.status.emergency.is_some() {
            let question = Question {
                text: "Quit during your emergency?".to_owned(),
                consequence: "If the handset stops with this console, nobody can hear you.",
                alert: None,
            };
            self.overlay = Some(Overlay::Confirm(Confirmation { question, command: None }));
        } else {
            self.quit = true;
        }
    }

    /// Sends a command, or first asks the user if it needs that.
    pub(super) fn send_or_confirm(&mut self, command: Value) {
        let known = Command::deserialize(&command).ok();
        match known.and_then(|known| question_for(&known, &self.status)) {
            Some(question) => {
                let command = Some(command);
                self.overlay = Some(Overlay::Confirm(Confirmation { question, command }));
            }
            None => _ = self.send(&command),
        }
    }

    /// Takes a question away once what it is about has gone.
    pub(super) fn drop_outdated_question(&mut self) {
        if let Some(Overlay::Confirm(Confirmation { question, command: Some(command) })) =
            &self.overlay
            && Command::deserialize(command)
                .ok()
                .and_then(|it| question_for(&it, &self.status))
                .as_ref()
                != Some(question)
        {
            self.overlay = None;
        }
    }

    pub(super) fn carry_out(&mut self, confirmed: Confirmation) {
        match confirmed.command {
            Some(command) => _ = self.send(&command),
            None => self.quit = true,
        }
    }
}
