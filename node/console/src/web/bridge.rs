//! Joins a page to a control connection of its own. Closing that connection releases the button, and
//! gives the headset up.

use std::path::Path;
use std::time::Duration;

use axum::extract::ws::{Message, WebSocket};
use serde_json::{Map, Value};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep_until, timeout};

const STATUS_EVERY: Duration = Duration::from_millis(250);
/// A large fleet's status is long, and would hold up the sound on a phone's link. So it comes less
/// often, at this many octets a second, but at least once in the next constant's time.
const STATUS_OCTETS_A_SECOND: u32 = 50_000;
const RAREST_STATUS: Duration = Duration::from_secs(1);
/// After a line that begins with one of these, the page gets a status at once.
const NEWS: [&str; 4] =
    [r#"{"event":"floor-"#, r#"{"event":"talker"#, r#"{"event":"alert"#, r#"{"event":"private-"#];
const NEWS_DELAY: Duration = Duration::from_millis(30);
/// A page that holds the button repeats its press three times in this time. After this much
/// silence, the button is released.
const HELD_SILENCE: Duration = Duration::from_millis(1200);

pub(super) async fn bridge(mut page: WebSocket, control: &Path) -> Option<()> {
    let (reading, mut handset) = UnixStream::connect(control).await.ok()?.into_split();
    let mut lines = BufReader::new(reading).lines();
    let mut status_at = Instant::now();
    let mut status_every = STATUS_EVERY;
    let mut held = false;
    let mut heard = Instant::now();
    loop {
        tokio::select! {
            line = lines.next_line() => {
                let line = line.ok()??;
                if line.starts_with(r#"{"reply":"status""#) {
                    status_every = (Duration::from_secs(line.len() as u64) / STATUS_OCTETS_A_SECOND).clamp(STATUS_EVERY, RAREST_STATUS);
                } else if NEWS.iter().any(|start| line.starts_with(start)) {
                    status_at = status_at.min(Instant::now() + NEWS_DELAY);
                }
                timeout(HELD_SILENCE, page.send(Message::text(line))).await.ok()?.ok()?;
            }
            () = sleep_until(heard + HELD_SILENCE), if held => return None,
            () = sleep_until(status_at) => {
                status_at = Instant::now() + status_every;
                handset.write_all(b"{\"command\":\"status\"}\n").await.ok()?;
            }
            message = page.recv() => {
                heard = Instant::now();
                let Message::Text(text) = message?.ok()? else { continue };
                let mut command: Map<String, Value> = serde_json::from_str(&text).ok()?;
                // The latch is removed, because the press would otherwise outlast the page.
                command.remove("latch");
                let Some(name) = command.get("command") else { continue };
                held = name == "press" || held && name != "release";
                if name != "sound" {
                    status_at = status_at.min(heard + NEWS_DELAY);
                }
                handset.write_all(format!("{}\n", Value::Object(command)).as_bytes()).await.ok()?;
            }
        }
    }
}
