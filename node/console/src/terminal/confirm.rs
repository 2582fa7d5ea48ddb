//! The actions that a slip of the finger must not carry out.

use serde_json::Value;

use super::{Console, Overlay};

#[derive(Clone, PartialEq)]
pub(super) enum Confirmation {
    /// Quitting during the user's own emergency.
    Quit,
    Command {
        command: Value,
        question: [String; 2],
    },
}

impl Confirmation {
    /// What is asked, and what would follow from a yes.
    pub(super) fn question(&self) -> [String; 2] {
        match self {
            Confirmation::Quit => [
                "Quit during your emergency?".to_owned(),
                "If the handset stops with this console, nobody can hear you.".to_owned(),
            ],
            Confirmation::Command { question, .. } => question.clone(),
        }
    }
}

impl Console {
    pub(super) fn ask_to_quit(&mut self) {
        if self.status.emergency.is_some() {
            self.overlay = Some(Overlay::Confirm(Confirmation::Quit));
        } else {
            self.quit = true;
        }
    }

    /// Sends a command, or first asks the user if it would end something of another user's.
    pub(super) fn send_or_confirm(&mut self, command: Value) {
        match self.question_for(&command) {
            Some(question) => {
                self.overlay = Some(Overlay::Confirm(Confirmation::Command { command, question }))
            }
            None => _ = self.send(&command),
        }
    }

    fn question_for(&self, command: &Value) -> Option<[String; 2]> {
        let user = command["user"].as_str()?;
        let is_own = self.status.user.as_deref() == Some(user);
        let alerts = self.status.alerts.iter().map(|shown| (&shown.alert.user, &shown.alert.alias));
        let peers = self.status.peers.iter().map(|peer| (&peer.user, &peer.alias));
        let name = alerts.chain(peers).find(|(known, _)| *known == user);
        let name = name.map_or(user, |(_, alias)| alias);
        let (question, consequence) = match command["command"].as_str()? {
            "cancel-alert" if !is_own => (
                format!("Cancel the alert of {name}?"),
                "It ends on every handset, and they are told that you did it.",
            ),
            "sign-out" if !is_own => {
                (format!("Sign {name} out?"), "They will hear nothing until they sign in again.")
            }
            "forget-alert" => (
                format!("Forget the alert of {name}?"),
                "They may still need help. It stays on the other handsets.",
            ),
            _ => return None,
        };
        Some([question, consequence.to_owned()])
    }

    pub(super) fn carry_out(&mut self, confirmed: Confirmation) {
        match confirmed {
            Confirmation::Quit => self.quit = true,
            Confirmation::Command { command, .. } => _ = self.send(&command),
        }
    }
}
