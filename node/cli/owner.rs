//! Keeps root from leaving files in a state folder that the folder's owner cannot use.

use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use miette::{Result, miette};
use nix::unistd::{Gid, Uid, setgid, setuid};
use rustix::fs::{Dir, Mode, OFlags};

use crate::service;

/// The state folder, and `audit` inside it.
const FOLDER_LEVELS: u8 = 2;

#[derive(Clone, Copy)]
struct Owner {
    uid: u32,
    gid: u32,
}

/// Does the work, and leaves nothing of root's in a folder that belongs to another user.
///
/// In the service's folder the process becomes the service's user for good, so that `doctor` sees
/// the devices as the service does. Elsewhere root keeps its rights, which may be why `sudo` was typed.
pub(crate) fn on_behalf<T>(folder: &Path, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let owner = match fs::metadata(folder) {
        Ok(found) if Uid::effective().is_root() && found.is_dir() && found.uid() != 0 => {
            Owner { uid: found.uid(), gid: found.gid() }
        }
        _ => return work(),
    };
    owner.reclaim(folder);
    if fs::canonicalize(folder).ok() == fs::canonicalize(service::FOLDER).ok() {
        owner
            .assume()
            .map_err(|cause| miette!("cannot become the owner of {}: {cause}", folder.display()))?;
        return work();
    }
    let result = work();
    owner.reclaim(folder);
    result
}

impl Owner {
    fn assume(self) -> nix::Result<()> {
        let uid = Uid::from_raw(self.uid);
        let gid = Gid::from_raw(self.gid);
        #[cfg(target_os = "linux")]
        {
            let user = nix::unistd::User::from_uid(uid)?;
            match user.and_then(|user| std::ffi::CString::new(user.name).ok()) {
                Some(name) => nix::unistd::initgroups(&name, gid)?,
                None => nix::unistd::setgroups(&[])?,
            }
        }
        setgid(gid)?;
        setuid(uid)
    }

    /// A file that cannot be handed over is reported by whoever then fails to read it.
    fn reclaim(self, folder: &Path) {
        if let Ok(folder) = File::open(folder)
            && folder.metadata().is_ok_and(|opened| opened.uid() == self.uid)
        {
            self.reclaim_inside(&folder, FOLDER_LEVELS);
        }
    }

    /// The owner controls the folder, so no symbolic or hard link may lead root to a file outside it.
    fn reclaim_inside(self, folder: &File, levels: u8) {
        let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
        for entry in Dir::read_from(folder).into_iter().flatten().map_while(Result::ok) {
            let name = entry.file_name();
            if levels == FOLDER_LEVELS && !is_state(&name.to_string_lossy()) {
                continue;
            }
            let Ok(file) = rustix::fs::openat(folder, name, flags, Mode::empty()) else { continue };
            let file = File::from(file);
            let Ok(found) = file.metadata() else { continue };
            let is_subfolder = found.is_dir() && levels > 1;
            if found.uid() == 0 && (is_subfolder || found.is_file() && found.nlink() == 1) {
                _ = fchown(&file, Some(self.uid), Some(self.gid));
            }
            if is_subfolder {
                self.reclaim_inside(&file, levels - 1);
            }
        }
    }
}

/// `--state-dir` may name a folder that holds other things, and those keep their owner.
fn is_state(name: &str) -> bool {
    const NAMES: [&str; 5] = ["audit", "authority.pub", "heard", "own.key", "parcels"];
    const WEB: [&str; 3] = ["web-certificate.pem", "web-link", "web-users"];
    NAMES.contains(&name)
        || name.ends_with(".profile") && name != ".profile"
        || name.ends_with(".previous")
        || WEB.contains(&name)
        || name.starts_with("state.db")
        || name.starts_with("state.") && name.contains(".json")
}
