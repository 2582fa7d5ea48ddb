//! Reading with a limit, and writing so that a power cut leaves the old file or the new one.

use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::Path;

use serde::de::DeserializeOwned;
use tempfile::NamedTempFile;

use crate::Error;

/// The mode of a file that only its owner may read.
pub const PRIVATE: u32 = 0o600;
/// The mode of a file that anyone may read.
pub const PUBLIC: u32 = 0o644;
/// The prefix of files that are still being written.
pub(crate) const UNFINISHED: &str = ".unfinished";

/// Reads a whole file, unless it is larger than `max_mib`.
pub fn read(path: &Path, max_mib: u64) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    let limit = max_mib << 20;
    let file = File::open(path).map_err(Error::io("read", path))?;
    file.take(limit + 1).read_to_end(&mut bytes).map_err(Error::io("read", path))?;
    if bytes.len() as u64 > limit {
        let cause = format!("{} is larger than the limit of {max_mib} MiB", path.display());
        return Err(Error::refused(cause, "check that it is the right file"));
    }
    Ok(bytes)
}

/// Reads JSON whose `version` is at most `known`.
pub fn read_json<T: DeserializeOwned>(path: &Path, known: u32) -> Result<T, Error> {
    parse_json(&read(path, 64)?, path, known)
}

/// As [`read_json`], for the octets that were read from `path`.
pub fn parse_json<T: DeserializeOwned>(bytes: &[u8], path: &Path, known: u32) -> Result<T, Error> {
    #[derive(serde::Deserialize)]
    struct Versioned {
        version: u32,
    }
    let damaged = |error| {
        Error::refused(
            format!("{} is damaged: {error}", path.display()),
            "restore it from a backup",
        )
    };
    let Versioned { version } = serde_json::from_slice(bytes).map_err(damaged)?;
    if version > known {
        return Err(Error::newer(path, version, known));
    }
    serde_json::from_slice(bytes).map_err(damaged)
}

/// Makes a folder that only its owner may enter.
pub fn make_private_folder(path: &Path) -> Result<(), Error> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(Error::io("create", path))
}

/// Replaces a file so that a power cut leaves either the old content or the new.
pub fn replace(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let write = || {
        stage(path, bytes, mode, true)?.persist(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    write().map_err(Error::io("write", path))
}

/// Replaces a file so that it is never half written. It is not safe from a power cut, so use it
/// only for what can be made again.
pub fn replace_quickly(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let write = || Ok(_ = stage(path, bytes, mode, false)?.persist(path)?);
    write().map_err(Error::io("write", path))
}

/// Writes a new file, and fails if it exists.
pub fn create(path: &Path, bytes: &[u8], mode: u32) -> Result<(), Error> {
    let write = || {
        stage(path, bytes, mode, true)?.persist_noclobber(path)?;
        File::open(folder_of(path))?.sync_all()
    };
    write().map_err(Error::io("create", path))
}

fn stage(path: &Path, bytes: &[u8], mode: u32, sync: bool) -> io::Result<NamedTempFile> {
    let mut file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(folder_of(path))?;
    _ = file.as_file().try_lock();
    file.write_all(bytes)?;
    // A failure is ignored, because FAT, as on a stick that carries bundles, has no modes.
    _ = file.as_file().set_permissions(fs::Permissions::from_mode(mode));
    if sync {
        file.as_file().sync_all()?;
    }
    Ok(file)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Takes a lock that is held until it is dropped or the process ends. Returns `None` if another
/// process holds it.
pub fn lock(path: &Path) -> Result<Option<File>, Error> {
    let file = File::open(path).map_err(Error::io("open", path))?;
    match file.try_lock() {
        Ok(()) => Ok(Some(file)),
        Err(fs::TryLockError::WouldBlock) => Ok(None),
        Err(fs::TryLockError::Error(cause)) => Err(Error::io("lock", path)(cause)),
    }
}

/// Overwrites a file and removes it. Flash storage may keep the old blocks all the same.
pub(crate) fn shred(path: &Path) -> Result<(), Error> {
    let overwrite = || {
        let mut file = fs::OpenOptions::new().write(true).open(path)?;
        file.write_all(&vec![0; file.metadata()?.len() as usize])?;
        file.sync_all()
    };
    _ = overwrite();
    match fs::remove_file(path) {
        // A file that was being written has been given its final name meanwhile.
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        outcome => outcome.map_err(Error::io("delete", path)),
    }
}

/// Removes the files that were being written when a program was killed.
pub fn remove_unfinished(folder: &Path) {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    for entry in entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(UNFINISHED))
    {
        // A file whose writer is still at work is locked.
        if let Ok(Some(_lock)) = lock(&entry.path()) {
            _ = shred(&entry.path());
        }
    }
}
