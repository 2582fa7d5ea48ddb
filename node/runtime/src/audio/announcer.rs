//! Makes the sound of an announcement, with espeak-ng if that is installed.

use std::io::{Read, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, SyncSender};
use std::time::Duration;

use talkaround_device::{Announcement, Input};
use talkaround_voice::wav;

use crate::inbox::{Inbox, spawn};

const SPEAKS_WITHIN: Duration = Duration::from_secs(3);
/// About 20 s of espeak-ng's speech, which is more than the longest alias needs.
const MAX_SPEECH_OCTETS: u64 = 1 << 20;
/// Brings espeak-ng down to the level of the tones.
const SPEECH_GAIN: f32 = 0.5;

pub(crate) struct Announcer(SyncSender<Announcement>);

impl Announcer {
    pub(crate) fn start(inbox: Inbox) -> Announcer {
        let (sender, announcements) = mpsc::sync_channel::<Announcement>(64);
        spawn("announcer", move || {
            while let Ok(first) = announcements.recv() {
                // A user who steps through several groups wants to hear only the last.
                let announcement = announcements.try_iter().last().unwrap_or(first);
                let sound = speak(&announcement.alias).unwrap_or_else(|| announcement.beeps());
                inbox.post(Input::Announcement(sound));
            }
        });
        Announcer(sender)
    }

    pub(crate) fn announce(&self, announcement: Announcement) {
        _ = self.0.try_send(announcement);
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
