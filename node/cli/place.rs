//! Where a handset keeps its state, and where it listens for commands.

use std::path::{Path, PathBuf};

use miette::{Result, miette};
use talkaround_console::Client;
use talkaround_runtime::{control_socket, default_state_dir};

use crate::service;

#[derive(Clone, clap::Args)]
pub(crate) struct StateDir {
    /// The handset's folder [default: ~/.local/state/talkaround, or with sudo the service's]
    #[arg(long, value_name = "DIR", global = true)]
    pub state_dir: Option<PathBuf>,
}

#[derive(Clone, clap::Args)]
pub(crate) struct Place {
    #[command(flatten)]
    pub state: StateDir,
    /// The control socket [default: control.sock in --state-dir, or else in $XDG_RUNTIME_DIR/talkaround]
    #[arg(long, value_name = "SOCKET", global = true)]
    pub control: Option<PathBuf>,
}

fn homeless() -> miette::Report {
    miette!(help = "give --state-dir", "there is no home folder to keep the handset's state in")
}

impl StateDir {
    pub(crate) fn path(&self) -> Result<PathBuf> {
        self.state_dir.clone().or_else(default_state_dir).ok_or_else(homeless)
    }
}

impl Place {
    pub(crate) fn socket(&self) -> Result<PathBuf> {
        self.control
            .clone()
            .or_else(|| control_socket(self.state.state_dir.as_deref()))
            .ok_or_else(homeless)
    }

    /// The place of the handset to talk to. That is the service's if its folder is named, or if no
    /// folder is named and this user runs no handset.
    pub(crate) fn running(&self) -> Place {
        let elsewhere = self.state.state_dir.as_ref().is_some_and(|named| named != service::FOLDER);
        if self.control.is_some()
            || elsewhere
            || !Path::new(service::SOCKET).exists()
            || self.socket().is_ok_and(|socket| service::answers(&socket))
        {
            return self.clone();
        }
        let state = StateDir { state_dir: Some(service::FOLDER.into()) };
        Place { state, control: Some(service::SOCKET.into()) }
    }

    pub(crate) fn connect(&self) -> Result<Client> {
        Client::connect(&self.running().socket()?).map_err(|error| miette!("{error}"))
    }
}
