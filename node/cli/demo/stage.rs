//! A throw-away fleet, and its handsets as real processes on loopback.

use std::ffi::OsString;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use miette::{IntoDiagnostic, Result, miette};
use rustix::process::{Pid, Signal, kill_process};
use talkaround_console::Client;
use talkaround_protocol::api::Path;
use talkaround_provisioning::{Authority, Fleet};
use talkaround_store::passphrase::generate_passphrase;
use talkaround_store::{Bundle, Store};
use tempfile::TempDir;

use crate::ui;

const LOOPBACK: &str = if cfg!(target_os = "linux") { "lo" } else { "lo0" };
const START_WITHIN: Duration = Duration::from_secs(15);

pub(super) struct Stage {
    handsets: Vec<Child>,
    folder: TempDir,
}

impl Stage {
    pub(super) fn provision() -> Result<Stage> {
        let folder = tempfile::Builder::new().prefix("talkaround").tempdir().into_diagnostic()?;
        let home = folder.path().join("authority");
        let bundles = folder.path().join("bundles");
        let passphrase = generate_passphrase();
        Authority::init(&home, "Demo", || Ok(passphrase.clone()))?;
        let authority = Authority::open(&home)?;
        ui::save(&authority.fleet_path(), include_str!("fleet.toml"))?;
        let fleet = Fleet::read(&authority.fleet_path())?;
        let key = authority.unlock(&passphrase)?;
        authority.issue(&key, &fleet, &bundles, Some(&passphrase), 0, || ())?;
        for user in fleet.users() {
            let bundle = Bundle::read(&bundles.join(format!("{user}.bundle")), &key.public_key())?;
            Store::at(&folder.path().join(user)).install(&bundle, || Ok(passphrase.clone()))?;
        }
        Ok(Stage { handsets: Vec::new(), folder })
    }

    pub(super) fn socket(&self, user: &str) -> PathBuf {
        self.folder.path().join(user).join("control.sock")
    }

    /// The flags of a teammate who says this at each press, and plays nothing.
    pub(super) fn speaking(&self, user: &str, speech: &[u8]) -> Result<Vec<OsString>> {
        let clip = self.folder.path().join(format!("{user}.wav"));
        ui::save(&clip, speech)?;
        Ok(vec!["--mic".into(), clip.into(), "--speaker".into(), "none".into()])
    }

    pub(super) fn switch_on(
        &mut self,
        user: &str,
        position: &str,
        flags: &[OsString],
    ) -> Result<Client> {
        let state = self.folder.path().join(user);
        let log = self.folder.path().join(format!("{user}.log"));
        let mut command = Command::new(std::env::current_exe().into_diagnostic()?);
        // The user's own configuration file is not read, because it might name a real interface.
        command
            .args([
                "run",
                "--config",
                "/dev/null",
                "--headless",
                "--with-parent",
                "--interface",
                LOOPBACK,
                "--position",
                position,
                "--state-dir",
            ])
            .arg(state)
            .args(flags);
        command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(std::fs::File::create(&log).into_diagnostic()?);
        let mut child = command.spawn().into_diagnostic()?;
        let began = Instant::now();
        let client = loop {
            match Client::connect(&self.socket(user)) {
                Err(_)
                    if began.elapsed() < START_WITHIN && matches!(child.try_wait(), Ok(None)) =>
                {
                    std::thread::sleep(Duration::from_millis(5))
                }
                connected => break connected,
            }
        };
        self.handsets.push(child);
        let mut client = client.map_err(|_| {
            miette!(
                "the handset of {user} did not start: {}",
                std::fs::read_to_string(&log).unwrap_or_default()
            )
        })?;
        if client.status().into_diagnostic()?.path == Path::None {
            return Err(miette!(
                help = format!("`ip link set {LOOPBACK} up`"),
                "the loopback interface is down, or has no multicast"
            ));
        }
        Ok(client)
    }
}

/// Stops the handsets cleanly, so that they complete the recording and the capture.
impl Drop for Stage {
    fn drop(&mut self) {
        self.handsets.retain_mut(|child| matches!(child.try_wait(), Ok(None)));
        self.handsets
            .iter()
            .for_each(|child| _ = kill_process(Pid::from_child(child), Signal::TERM));
        self.handsets.iter_mut().for_each(|child| _ = child.wait());
    }
}
