//! What is done when, and what is expected to come of it.

use std::time::Duration;

use talkaround_config::{ConfigDuration, ConfigError};
use talkaround_device::{Request, parse_request};
use talkaround_protocol::Time;
use talkaround_protocol::api::{Command, Event};
use talkaround_provisioning::Fleet;
use toml::Spanned;

use super::{Loader, Timed};
use crate::scenario::Action;
use crate::scenario::expectation::{Expectation, Expected};
use crate::scenario::file::{ExpectTable, Name, Power, StepTable};
use crate::{Air, EPOCH_S, Topology, World};

/// A button is held for this long unless the step says otherwise.
const TAP: Duration = Duration::from_millis(100);

impl Loader<'_> {
    /// Reads a clock setting: `1970`, an offset such as `+3years` or `-2h`, or a time of day such
    /// as `08:30`.
    pub(super) fn clock(&self, text: &Name) -> Result<i64, ConfigError> {
        let seconds = |span: &str| {
            humantime::parse_duration(span).ok().map(|span| span.as_secs().min(1 << 40) as i64)
        };
        let unix_s = match text.get_ref().as_str() {
            "1970" => Some(0),
            fast if fast.starts_with('+') => seconds(&fast[1..]).map(|offset| EPOCH_S + offset),
            slow if slow.starts_with('-') => seconds(&slow[1..]).map(|offset| EPOCH_S - offset),
            time => time
                .split_once(':')
                .and_then(|(hours, minutes)| seconds(&format!("{hours}h {minutes}min")))
                .map(|offset| EPOCH_S + offset),
        };
        unix_s.ok_or_else(|| {
            self.mistake(text, "this is not a clock")
                .advise("write \"1970\", \"+3years\", \"-2h\" or \"08:30\"")
        })
    }

    pub(super) fn step(
        &self,
        at: &Spanned<StepTable>,
        radio: &mut (Air, Topology),
        world: &World,
    ) -> Result<Vec<Timed>, ConfigError> {
        let step = at.get_ref();
        let mut actions = Vec::new();
        let who = || {
            step.who
                .as_ref()
                .ok_or_else(|| self.mistake(at, "this step needs `who`"))
                .and_then(|name| self.named(name.get_ref(), name, world))
        };
        if let Some(table) = &step.radio {
            *radio = self.radio(table, radio, world)?;
            actions.push(Action::Radio(radio.0.clone(), radio.1.clone()));
        }
        if let Some(sides) = &step.partition {
            actions.push(Action::Partition(
                sides.iter().map(|side| self.all(side, world)).collect::<Result<_, _>>()?,
            ));
        }
        match step.power {
            Some(Power::On) => actions.push(Action::SwitchOn(who()?)),
            Some(Power::Crash) => actions.push(Action::Crash(who()?)),
            Some(Power::Restart) => {
                actions.extend([Action::Crash(who()?), Action::SwitchOn(who()?)])
            }
            None => {}
        }
        for (port, works) in [(step.kill, false), (step.mend, true)] {
            if let Some(port) = port {
                actions.push(Action::Port { who: who()?, port, works });
            }
        }
        if let Some(phone) = step.phone {
            actions.push(Action::Phone(who()?, phone));
        }
        if let Some(clock) = &step.clock {
            actions.push(Action::Clock(who()?, self.clock(clock)?));
        }
        if let Some(position) = step.move_to {
            actions.push(Action::Move(who()?, position));
        }
        if let Some(user) = &step.revoke {
            self.named(user.get_ref(), user, world)?;
            actions.push(Action::Revoke { user: user.get_ref().clone(), install_on: who()? });
        }
        if let Some(text) = &step.issue {
            let fleet = Fleet::parse(&self.with_crowd(self.inline(text)))?;
            actions.push(Action::Issue { fleet: Box::new(fleet), install_on: who()? });
        }
        if let Some(send) = &step.send {
            let bare = send.get_ref().as_str().map(|name| serde_json::json!({ "command": name }));
            let command = bare
                .map_or_else(|| serde_json::to_value(send.get_ref()), Ok)
                .map_err(|error| self.source.mistake(send.span(), error.to_string()))?;
            let (_, request) = parse_request(command.to_string().as_bytes());
            actions
                .push(Action::Request(who()?, request.map_err(|error| self.mistake(send, error))?));
        }
        let time = Time::ZERO + step.time.0;
        let presses = matches!(
            actions.last(),
            Some(Action::Request(_, Request::Command { command: Command::Press { .. }, .. }))
        );
        let mut timed: Vec<_> = actions.into_iter().map(|action| (time, action)).collect();
        if let Some(ConfigDuration(length)) = step.talk {
            let who = who()?;
            let action = |command| Action::Request(who, Request::Command { command, latch: false });
            timed.extend((!presses).then(|| (time, action(Command::PRESS))));
            timed.push((time + length, action(Command::Release)));
        }
        if let Some(purpose) = step.button {
            let who = who()?;
            let up = time + step.hold.map_or(TAP, |hold| hold.0);
            timed.extend(
                [(time, true), (up, false)]
                    .map(|(at, is_down)| (at, Action::Button { who, purpose, is_down })),
            );
        } else if step.hold.is_some() {
            return Err(self.mistake(at, "`hold` needs a `button`"));
        }
        Some(timed)
            .filter(|timed| !timed.is_empty())
            .ok_or_else(|| self.mistake(at, "this step does nothing"))
    }

    pub(super) fn expectation(
        &self,
        at: &Spanned<ExpectTable>,
        world: &World,
    ) -> Result<Expectation, ConfigError> {
        let table = at.get_ref();
        let fields = table
            .event
            .as_ref()
            .and_then(|event| serde_json::to_value(event).ok()?.as_object().cloned());
        let (name, expected) = match (&table.who, fields, table.tone) {
            (Some(name), Some(fields), None) => {
                let kind = fields.get("event").and_then(|kind| kind.as_str()).unwrap_or_default();
                let bare = serde_json::from_value(serde_json::json!({ "event": kind }));
                if matches!(bare, Ok(Event::Unknown)) && !kind.is_empty() {
                    return Err(self
                        .mistake(at, format!("there is no event `{kind}`"))
                        .advise("docs/control.md lists them"));
                }
                (name, Expected::Event(fields))
            }
            (Some(name), None, Some(tone)) => (name, Expected::Tone(tone)),
            _ => {
                return Err(
                    self.mistake(at, "an expectation needs `who`, and either `event` or `tone`")
                );
            }
        };
        let within = (
            Time::ZERO + table.after.0,
            table.before.map_or(Time::NEVER, |before| Time::ZERO + before.0),
        );
        Ok(Expectation {
            line: self.source.line_of(at.span().start),
            who: self.named(name.get_ref(), name, world)?,
            expected,
            within,
            never: table.never,
        })
    }
}
