//! The speaker of a headset, which is a client of the control socket and has no clock that we see.

use std::sync::Arc;
use std::sync::mpsc::Receiver;
use std::time::Duration;

use data_encoding::BASE64;
use talkaround_voice::{Player, RATE, Resampler, wav};
use tokio::sync::mpsc::Sender;

use super::speaker::{Timed, receive};
use crate::clock;
use crate::inbox::Inbox;

const TICK: Duration = Duration::from_millis(10);
const IDLE_TICK: Duration = Duration::from_millis(250);
/// A client with this many unread lines gets no more sound, which it could only play too late.
const MOST_UNREAD: usize = 40;

/// Sends what the player plays, in real time, and nothing while it is silent.
pub(super) fn play(lines: &Sender<Arc<str>>, rate: u32, messages: &Receiver<Timed>, inbox: &Inbox) {
    let Some(mut resampler) = Resampler::new(RATE, rate) else { return };
    let mut player = Player::default();
    let mut due = clock::elapsed();
    while receive(messages, &mut player, true, inbox) {
        let now = clock::elapsed();
        if now.saturating_sub(due) > TICK * 5 {
            due = now;
        }
        while due <= now && !player.is_idle() {
            let mut sound = [0.0; RATE as usize / 100];
            player.fill(due, &mut sound);
            due += TICK;
            let mut converted = Vec::new();
            resampler.push(&sound, &mut converted);
            let octets: Vec<u8> = converted
                .into_iter()
                .flat_map(|sample| wav::to_pcm(sample).to_le_bytes())
                .collect();
            if lines.max_capacity() - lines.capacity() < MOST_UNREAD {
                _ = lines.try_send(
                    format!("{{\"event\":\"sound\",\"pcm\":\"{}\"}}\n", BASE64.encode(&octets))
                        .into(),
                );
            }
        }
        std::thread::park_timeout(if player.is_idle() {
            IDLE_TICK
        } else {
            due.saturating_sub(clock::elapsed())
        });
    }
}
