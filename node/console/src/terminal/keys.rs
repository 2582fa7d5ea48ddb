//! What each key does.

use std::time::{Duration, Instant};

use crossterm::event::{KeyCode, KeyEvent, KeyEventKind, KeyModifiers};
use serde_json::json;
use talkaround_protocol::api::{
    AlertStatus, CallMode, CallTarget, CallType, Command, MAX_TEXT_CHARACTERS, PrivateCallState,
};
use talkaround_protocol::profile::Right;

use super::confirm::Confirmation;
use super::pages::Page;
use super::talk_key::TalkKey;
use super::{Console, Overlay, Pane};
use crate::view::banners::{alerts_in_order, holder, is_turned_to, silence};
use crate::view::places::Coordinates;
use crate::view::words::plain;

const GAIN_STEP_DB: f32 = 3.0;
/// A page moves by this many rows, and each of its rows holds at least this many characters.
const PAGE_ROWS: usize = 15;
const PAGE_WIDTH: usize = 50;
const LONGEST_PROMPT: usize = 600;

pub(super) const HELP: [(&str, &str); 40] = [
    ("Space", "talk"),
    ("t", "type of the next call"),
    ("E y", "raise an emergency alert"),
    ("E t", "emergency call, talk at once"),
    ("C", "cancel my emergency"),
    ("X", "end the group's emergency"),
    ("A", "answer an alert"),
    ("V b", "talk to its sender, or back"),
    ("P", "play its words"),
    ("d", "silence an alert"),
    ("F", "forget an old alert"),
    ("Tab ↑ ↓", "move in the lists"),
    ("Enter", "select group, call person"),
    ("a", "join or leave the group"),
    ("m f", "call ringing, or forced"),
    ("y n", "answer or acknowledge, reject"),
    ("h", "hang up"),
    ("p", "proceed without the missing"),
    ("#", "ask my place in the queue"),
    ("K", "cancel another's alert"),
    ("i", "details, alerts in full"),
    ("T", "write to group or person"),
    ("M", "read the texts"),
    ("0-9", "choose a status, or none"),
    ("r R", "replay last, or choose"),
    ("L", "the whole log"),
    ("g", "degrees or MGRS"),
    ("Esc", "back"),
    ("+ -", "volume"),
    ("] [", "microphone gain"),
    ("> <", "volume of tones"),
    ("e", "echo test"),
    ("l", "share or withhold location"),
    ("o", "tone at a call's start"),
    ("s", "alert style"),
    ("D", "force the direct path"),
    ("u U", "sign in, sign out"),
    ("w", "link to the web console"),
    (":", "any `talkaround ctl` command"),
    ("q", "quit"),
];

const TYPING_PAUSE: Duration = Duration::from_secs(3);
const DOUBLE_STROKE: Duration = Duration::from_millis(500);

impl Console {
    pub(super) fn talk_key(&mut self, change: impl FnOnce(&mut TalkKey) -> Option<bool>) {
        match change(&mut self.talk) {
            Some(true) => {
                let press =
                    Command::Press { call_type: std::mem::take(&mut self.call_type), group: None };
                self.talk.down = self.send(&press);
            }
            Some(false) => _ = self.send(&Command::Release),
            None => {}
        }
    }

    pub(super) fn is_typing(&self) -> bool {
        matches!(self.overlay, Some(Overlay::Prompt(_) | Overlay::Text { .. }))
    }

    /// Whether a key is the rest of words that a sign-out has cut off. As commands, they could raise
    /// an alert or cancel one.
    fn is_stray(&mut self, code: KeyCode) -> bool {
        let is_stray = self.stray_key_at.take().is_some_and(|at| at.elapsed() < TYPING_PAUSE);
        if is_stray && !matches!(code, KeyCode::Esc | KeyCode::Enter) {
            self.stray_key_at = Some(Instant::now());
        }
        is_stray
    }

    /// Whether a key that acts on the next alert has been struck twice, and so would act on two.
    fn is_second_stroke(&mut self, letter: char) -> bool {
        let last = self.alert_key.replace((letter, Instant::now()));
        last.is_some_and(|(last, at)| last == letter && at.elapsed() < DOUBLE_STROKE)
    }

    pub(super) fn key(&mut self, key: KeyEvent) {
        let typing = self.is_typing();
        self.seen_texts.append(self.drawn_texts.get_mut());
        match (key.code, key.kind) {
            (KeyCode::Char(' '), KeyEventKind::Release) => self.talk_key(TalkKey::release),
            (_, KeyEventKind::Release) => {}
            (KeyCode::Char('c'), _) if key.modifiers.contains(KeyModifiers::CONTROL) => {
                if matches!(
                    self.overlay,
                    Some(Overlay::Confirm(Confirmation { command: None, .. }))
                ) {
                    self.quit = true;
                } else {
                    self.ask_to_quit();
                }
            }
            (code, _) if self.is_stray(code) => {}
            (KeyCode::Char(letter @ ('h' | 'j')), _)
                if typing && key.modifiers == KeyModifiers::CONTROL =>
            {
                self.type_key(if letter == 'h' { KeyCode::Backspace } else { KeyCode::Enter })
            }
            // Ctrl-L and the like are habits from other programs, and must not be taken for letters.
            // With Alt, Ctrl is how some systems report the key for further characters.
            (KeyCode::Char(_), _) if key.modifiers == KeyModifiers::CONTROL => {}
            (code, _) if typing => self.type_key(code),
            (KeyCode::Char(_), KeyEventKind::Repeat) => {}
            (KeyCode::Char(letter @ ('A' | 'd')), _) if self.is_second_stroke(letter) => {}
            // The space bar closes any overlay and talks, so that nothing on the screen can keep a
            // user from talking.
            (KeyCode::Char(' '), _) => {
                self.overlay = None;
                self.talk_key(|talk| talk.press(Instant::now()));
            }
            (code, _) => match (self.overlay.take(), code) {
                (Some(Overlay::Emergency), KeyCode::Char('y' | 'Y')) => {
                    _ = self.send(&Command::Alert)
                }
                (Some(Overlay::Emergency), KeyCode::Char('t' | 'T')) => {
                    // This press has no key to release, so the space bar ends it.
                    self.talk.down =
                        self.send(&Command::Press { call_type: CallType::Emergency, group: None });
                }
                (Some(Overlay::Confirm(confirmed)), KeyCode::Char('y' | 'Y')) => {
                    self.carry_out(confirmed)
                }
                (_, KeyCode::Char('E' | '!')) => self.overlay = Some(Overlay::Emergency),
                (Some(Overlay::Page(page, row)), code) => self.page_key(page, row, code),
                (Some(_), _) => {}
                (None, code) => self.command_key(code),
            },
        }
    }

    /// Pasted words are only ever words. Taken as keys, they could raise an alert or cancel one.
    pub(super) fn paste(&mut self, pasted: &str) {
        let Some(Overlay::Prompt(text) | Overlay::Text { text, .. }) = &mut self.overlay else {
            return self.note(
                "Nothing was pasted. Press T first to write a text, or : for a command.".to_owned(),
            );
        };
        let lines: Vec<_> =
            pasted.split(['\r', '\n', '\t']).filter(|line| !line.is_empty()).collect();
        let pasted = plain(&lines.join(" "));
        if text.chars().chain(pasted.chars()).count() > LONGEST_PROMPT {
            return self.note(format!(
                "Nothing was pasted, because a text has at most {MAX_TEXT_CHARACTERS} characters."
            ));
        }
        text.push_str(&pasted);
    }

    fn type_key(&mut self, code: KeyCode) {
        let Some(Overlay::Prompt(text) | Overlay::Text { text, .. }) = &mut self.overlay else {
            return;
        };
        match code {
            KeyCode::Esc => self.overlay = None,
            KeyCode::Enter => self.submit(),
            KeyCode::Backspace => _ = text.pop(),
            KeyCode::Char(typed) if text.chars().count() < LONGEST_PROMPT => text.push(typed),
            _ => {}
        }
    }

    fn submit(&mut self) {
        match self.overlay.take() {
            Some(Overlay::Text { to, text }) => {
                let mut command = json!(to);
                (command["command"], command["text"]) = (json!("text"), json!(text));
                // A text that is refused stays, so that it need not be typed again.
                if !self.send(&command) {
                    self.overlay = Some(Overlay::Text { to, text });
                }
            }
            Some(Overlay::Prompt(text)) => match (self.options.parse)(&text) {
                Ok(command) => self.send_or_confirm(command),
                Err(error) => self.note(plain(&error)),
            },
            _ => {}
        }
    }

    /// A key that a page has no use for closes it, and then does what it usually does.
    fn page_key(&mut self, page: Page, row: usize, code: KeyCode) {
        let entries = page.entries(self);
        let rows = if page == Page::Heard {
            entries.len()
        } else {
            entries.iter().map(|entry| 1 + entry.len() / PAGE_WIDTH).sum()
        };
        let row = match code {
            KeyCode::Up => row.saturating_sub(1),
            KeyCode::Down => row + 1,
            KeyCode::PageUp => row.saturating_sub(PAGE_ROWS),
            KeyCode::PageDown => row + PAGE_ROWS,
            KeyCode::Left | KeyCode::Right | KeyCode::Tab if page == Page::Texts => {
                self.turn_conversation(code != KeyCode::Left);
                0
            }
            KeyCode::Char('T') if page == Page::Texts && self.conversation.is_some() => {
                return self.overlay =
                    self.conversation.clone().map(|to| Overlay::Text { to, text: String::new() });
            }
            KeyCode::Enter if page == Page::Heard => {
                let id = self.status.heard.get(row).map(|burst| burst.id);
                self.send(&json!({ "command": "replay", "id": id }));
                row
            }
            KeyCode::Enter | KeyCode::Esc | KeyCode::Char('q') => return,
            code => return self.command_key(code),
        };
        self.overlay = Some(Overlay::Page(page, row.min(rows.saturating_sub(1))));
    }

    fn turn_conversation(&mut self, is_forward: bool) {
        let mut all: Vec<_> =
            self.status.conversations.iter().map(|it| Some(it.with.clone())).collect();
        // The status puts the liveliest first, which would change the order under the user's finger.
        all.push(None);
        all.sort();
        let now = all.iter().position(|with| *with == self.conversation).unwrap_or(0);
        let next = (now + if is_forward { 1 } else { all.len() - 1 }) % all.len();
        (self.conversation, self.texts_at) = (all.swap_remove(next), Instant::now());
    }

    fn choose_status(&mut self, key: char) {
        let status = match key.to_digit(10) {
            Some(number @ 1..) => self.status.statuses.get(number as usize - 1).cloned().map(Some),
            _ => Some(None),
        };
        if let Some(status) = status {
            self.send(&Command::SetStatus { status });
        }
    }

    fn command_key(&mut self, code: KeyCode) {
        let devices = &self.status.devices;
        let pane = self.pane;
        let gain = |name: &str, db: f32| json!({ "command": name, "db": db });
        match code {
            KeyCode::Char('q') => self.ask_to_quit(),
            KeyCode::Char('?') | KeyCode::F(1) => self.overlay = Some(Overlay::Help),
            KeyCode::Char('i') => self.overlay = Some(Overlay::Page(Page::Details, 0)),
            KeyCode::Char('M') => {
                (self.conversation, self.texts_at) = (None, Instant::now());
                self.overlay = Some(Overlay::Page(Page::Texts, 0));
            }
            KeyCode::Char('R') => self.overlay = Some(Overlay::Page(Page::Heard, 0)),
            KeyCode::Char('L') => self.overlay = Some(Overlay::Page(Page::Log, 0)),
            KeyCode::Char('T') => {
                let person =
                    self.person().filter(|_| pane == Pane::People).map(|peer| peer.user.clone());
                let to = person.map(CallTarget::User).or(self
                    .status
                    .selected
                    .clone()
                    .map(CallTarget::Group));
                self.overlay = to.map(|to| Overlay::Text { to, text: String::new() });
            }
            KeyCode::Char('r') => _ = self.send(&json!({ "command": "replay" })),
            KeyCode::Char('P') => {
                let turned = self.chosen(|shown| is_turned_to(shown, &self.status));
                if let Some(id) =
                    turned.or(self.chosen(|shown| shown.words.is_some())).and_then(|it| it.words)
                {
                    self.send(&json!({ "command": "replay", "id": id }));
                }
            }
            KeyCode::Char('g') => {
                self.coordinates = match self.coordinates {
                    Coordinates::Degrees => Coordinates::Mgrs,
                    _ => Coordinates::Degrees,
                }
            }
            KeyCode::Char(key @ '0'..='9') => self.choose_status(key),
            KeyCode::Char('w') => self.overlay = Some(Overlay::WebLink),
            KeyCode::Char(':') => self.overlay = Some(Overlay::Prompt(String::new())),
            KeyCode::Char('u') => self.overlay = Some(Overlay::Prompt("sign-in ".to_owned())),
            KeyCode::Char('t') => self.call_type = self.next_call_type(),
            KeyCode::Tab | KeyCode::Left | KeyCode::Right => {
                self.pane = if pane == Pane::Groups { Pane::People } else { Pane::Groups }
            }
            KeyCode::Up => self.cursors[pane as usize] = self.cursor(pane).saturating_sub(1),
            KeyCode::Down => self.cursors[pane as usize] = self.cursor(pane) + 1,
            KeyCode::Char('+' | '=') => {
                _ = self.send(&gain("volume", devices.volume_db + GAIN_STEP_DB))
            }
            KeyCode::Char('-') => _ = self.send(&gain("volume", devices.volume_db - GAIN_STEP_DB)),
            KeyCode::Char('>') => {
                _ = self.send(&gain("tone-volume", devices.tone_volume_db + GAIN_STEP_DB))
            }
            KeyCode::Char('<') => {
                _ = self.send(&gain("tone-volume", devices.tone_volume_db - GAIN_STEP_DB))
            }
            KeyCode::Char('e') => _ = self.send(&json!({ "command": "echo-test" })),
            KeyCode::Char(']') => {
                _ = self.send(&gain("mic-gain", devices.mic_gain_db + GAIN_STEP_DB))
            }
            KeyCode::Char('[') => {
                _ = self.send(&gain("mic-gain", devices.mic_gain_db - GAIN_STEP_DB))
            }
            code => {
                if let Some(command) = self.command_of(code) {
                    self.send_or_confirm(json!(command));
                }
            }
        }
    }

    fn next_call_type(&self) -> CallType {
        let types = [
            (CallType::ImminentPeril, Right::ImminentPerilCall),
            (CallType::Broadcast, Right::Broadcast),
            (CallType::System, Right::SystemCall),
        ];
        let allowed = types
            .into_iter()
            .filter(|(_, right)| self.status.rights.contains(right))
            .map(|(call_type, _)| call_type);
        let mut cycle = [CallType::Normal]
            .into_iter()
            .chain(allowed)
            .skip_while(|call_type| *call_type != self.call_type);
        cycle.nth(1).unwrap_or_default()
    }

    /// The sender of the alert that a key is for.
    fn chosen_alert(&self, fits: impl Fn(&AlertStatus) -> bool) -> Option<String> {
        self.chosen(fits).map(|shown| shown.alert.user.clone())
    }

    /// Of the alerts that `fits` accepts, that of the person under the cursor, or else the first on the
    /// screen.
    fn chosen(&self, fits: impl Fn(&AlertStatus) -> bool) -> Option<&AlertStatus> {
        let under_cursor = self.person().filter(|_| self.pane == Pane::People);
        let is_under_cursor = |shown: &&AlertStatus| {
            under_cursor.is_some_and(|peer| peer.user == holder(&shown.alert))
        };
        let fitting = || alerts_in_order(&self.status).into_iter().filter(|shown| fits(shown));
        fitting().find(is_under_cursor).or(fitting().next())
    }

    fn command_of(&self, code: KeyCode) -> Option<Command> {
        let status = &self.status;
        let group = status.groups.get(self.cursor(Pane::Groups));
        let person = self.person().map(|peer| peer.user.clone());
        let call = |mode| person.clone().map(|user| Command::Call { user, mode, emergency: false });
        let ringing = status
            .private_call
            .as_ref()
            .is_some_and(|call| call.state == PrivateCallState::Ringing);
        Some(match code {
            KeyCode::Enter if self.pane == Pane::Groups => {
                Command::Select { group: group?.group.clone() }
            }
            KeyCode::Enter => call(CallMode::Automatic)?,
            KeyCode::Char('m') => call(CallMode::Manual)?,
            KeyCode::Char('f') => call(CallMode::Forced)?,
            KeyCode::Char('a') if group?.affiliated => {
                Command::Deaffiliate { group: group?.group.clone(), user: None }
            }
            KeyCode::Char('a') => Command::Affiliate { group: group?.group.clone(), user: None },
            KeyCode::Char('y') if ringing => Command::Answer,
            KeyCode::Char('y') => Command::Acknowledge,
            KeyCode::Char('n') => Command::Reject,
            KeyCode::Char('h') => Command::HangUp,
            KeyCode::Char('p') => Command::Proceed,
            KeyCode::Char('#') => Command::QueuePosition,
            KeyCode::Char('C') => Command::CancelAlert { user: None },
            KeyCode::Char('K') => {
                Command::CancelAlert { user: self.chosen_alert(|_| true).or(person).map(Some)? }
            }
            KeyCode::Char('X') => Command::CancelEmergency { group: None },
            KeyCode::Char('V') => Command::TalkTo {
                user: Some(self.chosen_alert(|shown| !is_turned_to(shown, status))?),
            },
            KeyCode::Char('b') => Command::TalkTo { user: None },
            KeyCode::Char('d') if status.user.is_none() => Command::DismissAlerts { user: None },
            KeyCode::Char('d') => silence(self.chosen_alert(|shown| !shown.dismissed)?),
            KeyCode::Char('A') => {
                let own = status.user.as_ref()?;
                Command::AnswerAlert {
                    user: self.chosen_alert(|shown| !shown.answered_by.contains(own))?,
                }
            }
            KeyCode::Char('F') => {
                let gone = self.chosen_alert(|shown| !shown.in_reach);
                // The handset says why an alert that is in reach cannot be forgotten.
                Command::ForgetAlert { user: gone.or(self.chosen_alert(|_| true))? }
            }
            KeyCode::Char('l') => Command::ShareLocation { on: !status.location_shared },
            KeyCode::Char('o') => Command::CallTone { on: !status.call_tone },
            KeyCode::Char('D') => Command::DirectPath { on: !status.direct_path_forced },
            KeyCode::Char('U') => Command::SignOut { user: None },
            KeyCode::Char('s') => {
                let next = status
                    .alert_styles
                    .iter()
                    .skip_while(|style| **style != status.alert_style)
                    .nth(1);
                Command::AlertStyle { style: *next.or(status.alert_styles.first())? }
            }
            _ => return None,
        })
    }
}
