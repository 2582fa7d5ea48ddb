//! Makes the sound that tells a user without a screen which group is selected.
//!
//! espeak-ng says the group's alias, if it is installed. Otherwise beeps count the group's place
//! among the user's groups: a low one for each five, and a high one for each one.

use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use talkaround_voice::{Player, samples_in, wav};

use crate::input::{Inbox, Input, spawn};

const SPEAKS_WITHIN: Duration = Duration::from_secs(3);
/// About 20 s of espeak-ng's speech, which is more than the longest alias needs.
const MAX_SPEECH_OCTETS: u64 = 1 << 20;
/// Brings espeak-ng down to the level of the tones.
const SPEECH_GAIN: f32 = 0.5;
/// Hertz and milliseconds.
const BEEP_FOR_FIVE: (u16, u16) = (440, 350);
const BEEP_FOR_ONE: (u16, u16) = (880, 110);
const REST: (u16, u16) = (0, 130);

struct Request {
    alias: String,
    /// From 1.
    place: usize,
}

pub(crate) struct Announcer(SyncSender<Request>);

impl Announcer {
    pub(crate) fn start(inbox: Inbox) -> Announcer {
        let (sender, requests) = mpsc::sync_channel::<Request>(64);
        spawn("announcer", move || {
            while let Ok(first) = requests.recv() {
                // A user who steps through several groups wants to hear only the last.
                let request = requests.try_iter().last().unwrap_or(first);
                let sound = speak(&request.alias).unwrap_or_else(|| beeps(request.place));
                inbox.post(Input::Announcement(sound));
            }
        });
        Announcer(sender)
    }

    pub(crate) fn announce(&self, alias: &str, place: usize) {
        _ = self.0.try_send(Request { alias: alias.to_owned(), place });
    }
}

/// `None` if espeak-ng is missing, fails or hangs.
fn speak(text: &str) -> Option<Vec<f32>> {
    let mut child = Command::new("espeak-ng")
        .args(["--stdout", "--stdin", "-b", "1"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .ok()?;
    // espeak-ng takes square brackets and control characters for commands.
    let plain = text.replace(|c: char| c.is_control() || "[]".contains(c), " ");
    let (sender, spoken) = mpsc::sync_channel(1);
    if let Some((mut input, output)) = child.stdin.take().zip(child.stdout.take()) {
        spawn("espeak-ng", move || {
            _ = writeln!(input, "{plain}");
            drop(input);
            let mut file = Vec::new();
            _ = output.take(MAX_SPEECH_OCTETS).read_to_end(&mut file);
            _ = sender.send(file);
        });
    }
    let file = spoken.recv_timeout(SPEAKS_WITHIN);
    _ = child.kill();
    _ = child.wait();
    let sound = wav::decode(&file.ok()?).ok()?;
    let is_audible = sound.iter().any(|sample| sample.abs() > 0.01);
    is_audible.then(|| sound.into_iter().map(|sample| sample * SPEECH_GAIN).collect())
}

fn beeps(place: usize) -> Vec<f32> {
    let fives = std::iter::repeat_n(BEEP_FOR_FIVE, place / 5);
    let mut sound = Vec::new();
    let mut player = Player::default();
    for beep in fives.chain(std::iter::repeat_n(BEEP_FOR_ONE, place % 5)) {
        let start = sound.len();
        sound.resize(start + samples_in(Duration::from_millis((beep.1 + REST.1).into())), 0.0);
        player.sound(&[beep, REST]);
        player.fill(Duration::ZERO, &mut sound[start..]);
    }
    sound
}
