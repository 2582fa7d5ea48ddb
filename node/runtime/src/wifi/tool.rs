//! Runs the system's network tools.

use std::io::ErrorKind;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use super::Error;

/// How long the kernel or a daemon may take to carry out what a tool has asked of it.
const PATIENCE: Duration = Duration::from_secs(10);
const LOOK_EVERY: Duration = Duration::from_millis(100);

/// Returns what the program printed, which is in English whatever the user's language.
pub(super) fn run(program: &'static str, words: &[&str]) -> Result<String, Error> {
    let start = |path: &str| {
        Command::new(path).args(words).env("LC_ALL", "C").stdin(Stdio::null()).output()
    };
    let output = match start(program) {
        // Debian leaves /usr/sbin out of an ordinary user's PATH.
        Err(error) if error.kind() == ErrorKind::NotFound => start(&format!("/usr/sbin/{program}")),
        started => started,
    };
    let output = output.map_err(|cause| Error::MissingTool { program, cause })?;
    if output.status.success() {
        return Ok(String::from_utf8_lossy(&output.stdout).into_owned());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    Err(Error::ToolFailed {
        command: format!("{program} {}", words.join(" ")),
        complaint: complaint.lines().next().map_or(output.status.to_string(), str::to_owned),
    })
}

/// Returns whether the condition came to hold in time.
pub(super) fn await_that(mut holds: impl FnMut() -> Result<bool, Error>) -> Result<bool, Error> {
    let began = Instant::now();
    while !holds()? {
        if began.elapsed() > PATIENCE {
            return Ok(false);
        }
        std::thread::sleep(LOOK_EVERY);
    }
    Ok(true)
}
