//! Finds the package's service, so that `sudo talkaround VERB` needs no flags.

use std::ffi::OsStr;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use nix::unistd::{Uid, User};
use talkaround_runtime::{control_socket, default_state_dir};

pub(crate) const FOLDER: &str = "/var/lib/talkaround";
pub(crate) const SOCKET: &str = "/run/talkaround/control.sock";
pub(crate) const CONFIG: &str = "/etc/talkaround/config.toml";

pub(crate) fn has_profile(folder: &Path) -> bool {
    let mut entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    entries.any(|entry| entry.path().extension() == Some(OsStr::new("profile")))
}

/// A handset that was killed leaves its socket behind, so the file alone proves nothing.
pub(crate) fn answers(socket: &Path) -> bool {
    UnixStream::connect(socket).is_ok()
}

fn sudo_user() -> Option<User> {
    if !Uid::effective().is_root() {
        return None;
    }
    let uid = std::env::var("SUDO_UID").ok()?.parse().ok()?;
    User::from_uid(Uid::from_raw(uid)).ok()?
}

fn usual_folder_of(user: &User) -> PathBuf {
    user.dir.join(".local/state/talkaround")
}

/// The handset of the person who typed `sudo`, if they have one.
pub(crate) fn folder_of_sudo_user() -> Option<PathBuf> {
    let folder = usual_folder_of(&sudo_user()?);
    has_profile(&folder).then_some(folder)
}

/// Returns whether a verb that names no folder is meant for the service.
pub(crate) fn is_meant_by(verb: &str) -> bool {
    let Ok(folder) = std::fs::metadata(FOLDER) else { return false };
    let me = Uid::effective();
    if !me.is_root() && me.as_raw() != folder.uid() {
        return false;
    }
    let Some(own) = default_state_dir() else { return true };
    // An environment that points to a folder of its own choosing has named a handset.
    let users = [User::from_uid(me).ok().flatten(), sudo_user()];
    if !users.iter().flatten().any(|user| usual_folder_of(user) == own) {
        return false;
    }
    if verb == "network" {
        return has_profile(Path::new(FOLDER));
    }
    if !has_profile(&own) {
        return true;
    }
    // Root has a handset too. A running service counts for more, except to start a handset.
    let own_runs = control_socket(None).is_some_and(|socket| answers(&socket));
    verb != "run" && !own_runs && answers(Path::new(SOCKET))
}
