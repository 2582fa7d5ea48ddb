//! Joins a page to a control connection of its own. Closing that connection releases the button, and
//! gives the headset up.
//!
//! Sound passes through here a hundred times a second. So a line of the handset's sound is passed on
//! unread, and the view is built on another thread.

use std::collections::VecDeque;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use serde_json::{Map, Value};
use talkaround_protocol::NameTag;
use talkaround_protocol::api::{Event, Status};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout};

use super::news::{self, Choices, News};
use super::{Site, link, signed_in};
use crate::view::places::Coordinates;

const STATUS_EVERY: Duration = Duration::from_millis(250);
/// A large fleet's status is long, and would hold up the sound on a phone's link. So it comes less
/// often, at this many octets a second, but at least once in [`RAREST_STATUS`].
const STATUS_OCTETS_A_SECOND: u32 = 50_000;
const RAREST_STATUS: Duration = Duration::from_secs(1);
/// After a line that begins with one of these, the page gets a status at once.
const CHANGES: [&str; 4] =
    [r#"{"event":"floor-"#, r#"{"event":"talker"#, r#"{"event":"alert"#, r#"{"event":"private-"#];
const CHANGE_DELAY: Duration = Duration::from_millis(30);
/// A page that holds the button repeats its press three times in this time. After this much
/// silence, the button is released.
const HELD_SILENCE: Duration = Duration::from_millis(1200);

/// A browser answers a ping even while its page sleeps, so one that is silent for this long has gone.
const SILENCE: Duration = Duration::from_secs(15);

pub(super) async fn bridge(mut page: WebSocket, site: &Site, mut holder: NameTag) -> Option<()> {
    let (reading, mut handset) = UnixStream::connect(&site.control).await.ok()?.into_split();
    let mut lines = BufReader::new(reading).lines();
    let mut status_at = Instant::now();
    let mut status_every = STATUS_EVERY;
    let mut held = false;
    let mut heard = Instant::now();
    let mut coordinates = Coordinates::default();
    // The last status gives the aliases for the events that follow it.
    let mut status = Status::default();
    // The users whose sign-in this page has asked for, and the last for whom that was granted.
    let (mut asked_for, mut granted) = (VecDeque::new(), None);
    let mut ping_at = Instant::now();
    let mut building = JoinSet::new();
    loop {
        tokio::select! {
            line = lines.next_line() => {
                let line = line.ok()??;
                if line.starts_with(r#"{"event":"sound""#) {
                    tell(&mut page, line).await?;
                } else if line.starts_with(r#"{"reply":"status""#) {
                    // An older view that is still being built is dropped, so that it cannot come last.
                    building = JoinSet::new();
                    building.spawn_blocking(move || news::of_status(&line, coordinates));
                } else {
                    if CHANGES.iter().any(|start| line.starts_with(start)) {
                        status_at = status_at.min(Instant::now() + CHANGE_DELAY);
                    }
                    if line.starts_with(r#"{"reply":"sign-in""#) {
                        granted = asked_for.pop_front().filter(|_| line.contains(r#""ok":true"#)).or(granted);
                    }
                    let event = serde_json::from_str(&line).unwrap_or(Event::Unknown);
                    if !link::lets_in(holder, signed_in(&event)) {
                        // Only the page on which a user has signed in becomes theirs.
                        let user = signed_in(&event).filter(|user| granted.take() == Some(Value::from(*user)))?;
                        holder = NameTag::of(user);
                        let token = site.tokens.of(Some(user));
                        tell(&mut page, serde_json::to_string(&News::Token { token }).ok()?).await?;
                    }
                    if let Event::SignedOut { .. } = event {
                        // A view of the last user must not come after this.
                        (building, status_at) = (JoinSet::new(), Instant::now());
                    }
                    let news = news::of_event(&event, &status);
                    for line in [line].into_iter().chain(news) {
                        tell(&mut page, line).await?;
                    }
                }
            }
            Some(built) = building.join_next() => {
                let line;
                (status, line) = built.ok()??;
                let paced = Duration::from_secs(line.len() as u64) / STATUS_OCTETS_A_SECOND;
                status_every = paced.clamp(STATUS_EVERY, RAREST_STATUS);
                tell(&mut page, line).await?;
            }
            () = sleep_until(heard + if held { HELD_SILENCE } else { SILENCE }) => return None,
            () = sleep_until(ping_at) => {
                ping_at = Instant::now() + SILENCE / 3;
                timeout(HELD_SILENCE, page.send(Message::Ping(Default::default()))).await.ok()?.ok()?;
            }
            () = sleep_until(status_at), if building.is_empty() => {
                status_at = Instant::now() + status_every;
                handset.write_all(b"{\"command\":\"status\"}\n").await.ok()?;
            }
            message = page.recv() => {
                heard = Instant::now();
                let Message::Text(text) = message?.ok()? else { continue };
                let mut command: Map<String, Value> = serde_json::from_str(&text).ok()?;
                // The latch is removed, because the press would otherwise outlast the page.
                command.remove("latch");
                let Some(name) = command.get("command") else {
                    if let Ok(choices) = serde_json::from_value::<Choices>(command.into()) {
                        coordinates = choices.coordinates;
                        status_at = heard;
                    }
                    continue;
                };
                asked_for.extend((name == "sign-in").then(|| command.get("user").cloned().unwrap_or_default()));
                held = name == "press" || held && name != "release";
                if name != "sound" {
                    status_at = status_at.min(heard + CHANGE_DELAY);
                }
                handset.write_all(format!("{}\n", Value::Object(command)).as_bytes()).await.ok()?;
            }
        }
    }
}

/// Fails if the page has gone, or has stopped reading.
async fn tell(page: &mut WebSocket, line: String) -> Option<()> {
    timeout(HELD_SILENCE, page.send(Message::text(line))).await.ok()?.ok()
}
