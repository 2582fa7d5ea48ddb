//! What is done when, and what is expected to come of it.

use talkaround_config::{ConfigDuration, ConfigError};
use talkaround_protocol::Time;
use talkaround_protocol::api::{Command, Event};
use talkaround_provisioning::Fleet;
use toml::Spanned;

use super::{Loader, Timed};
use crate::scenario::file::{ExpectTable, Name, Power, StepTable};
use crate::scenario::{Action, Expectation};
use crate::{Air, EPOCH_S, Topology, World};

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
            actions.push(Action::Command(who()?, self.source.read_value(send.span(), command)?));
        }
        let time = Time::ZERO + step.time.0;
        let presses = matches!(actions.last(), Some(Action::Command(_, Command::Press { .. })));
        let mut timed: Vec<_> = actions.into_iter().map(|action| (time, action)).collect();
        if let Some(ConfigDuration(length)) = step.talk {
            timed.extend((!presses).then_some((time, Action::Command(who()?, Command::PRESS))));
            timed.push((time + length, Action::Command(who()?, Command::Release)));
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
        let (name, fields) = table
            .who
            .as_ref()
            .zip(fields)
            .ok_or_else(|| self.mistake(at, "an expectation needs `who` and `event`"))?;
        let kind = fields.get("event").and_then(|kind| kind.as_str()).unwrap_or_default();
        if matches!(
            serde_json::from_value(serde_json::json!({ "event": kind })),
            Ok(Event::Unknown)
        ) && !kind.is_empty()
        {
            return Err(self
                .mistake(at, format!("there is no event `{kind}`"))
                .advise("docs/control.md lists them"));
        }
        let within = (
            Time::ZERO + table.after.0,
            table.before.map_or(Time::NEVER, |before| Time::ZERO + before.0),
        );
        Ok(Expectation {
            line: self.source.line_of(at.span().start),
            who: self.named(name.get_ref(), name, world)?,
            fields,
            within,
            never: table.never,
        })
    }
}
