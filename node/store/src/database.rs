//! The state that a handset keeps across a restart, as rows in SQLite.
//!
//! A change is appended to the write-ahead log without waiting for the disk, which is enough to
//! outlast a kill. [`sync`] then makes it outlast a power cut, and can be called from another thread.

use std::fs::{self, File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rusqlite::{Connection, ErrorCode, OpenFlags, ffi};
use serde::Deserialize;
use talkaround_protocol::{ACCOUNT_ROW, Changes, SavedState, SavedStateV1};

use crate::{Error, files};

/// Version 1 was a JSON document.
const VERSION: u32 = 2;
const FILE: &str = "state.db";
const LOG: &str = "state.db-wal";
/// The two copies of version 1, of which the second may be the newer. The first now has only the
/// version, so that an older program refuses to start instead of starting without the state.
const DOCUMENTS: [&str; 2] = ["state.json", "state.new.json"];
/// The extension of a file that could not be read, and has been set aside.
pub(crate) const DAMAGED: &str = "damaged";

// Small pages make a small change a small write. The exclusive mode needs no shared memory, which a
// full disk would turn into a crash.
const SETTINGS: &str = "
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA page_size = 1024;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA secure_delete = ON;
    PRAGMA cache_size = -256;";
const TABLE: &str = "CREATE TABLE IF NOT EXISTS state (key TEXT PRIMARY KEY, value TEXT NOT NULL)";

/// Version 1 of the state, as it was written.
#[derive(Debug, Deserialize)]
pub struct Document {
    revision: u64,
    pub memory: SavedStateV1,
    #[serde(default)]
    pub gains: serde_json::Value,
}

/// What a state folder held at a start.
#[derive(Debug, Default)]
pub struct Found {
    pub rows: SavedState,
    pub document: Option<Document>,
    /// Something could not be read, and the handset starts without it.
    pub problem: Option<Error>,
}

/// Writes the rows. The file is opened when it is needed, and anew after a failure.
pub struct Database {
    folder: PathBuf,
    connection: Option<Connection>,
    /// The rows that were saved from a damaged file, until a new one has them.
    salvaged: Option<SavedState>,
    has_set_aside: bool,
    has_version: bool,
    /// Each document that is still to be removed, and whether it could be read.
    documents: Vec<(PathBuf, bool)>,
}

fn failure(verb: &'static str, folder: &Path) -> impl FnOnce(rusqlite::Error) -> Error {
    let path = folder.join(FILE);
    move |error| Error::Io { verb, path, cause: std::io::Error::other(error) }
}

fn damage(what: String) -> rusqlite::Error {
    rusqlite::Error::SqliteFailure(ffi::Error::new(ffi::SQLITE_CORRUPT), Some(what))
}

fn is_damage(error: &rusqlite::Error) -> bool {
    matches!(error.sqlite_error_code(), Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// Reads as many rows as it can, and returns the file's version.
fn read_rows(connection: &Connection, rows: &mut SavedState) -> rusqlite::Result<u32> {
    let version = connection.pragma_query_value(None, "user_version", |row| row.get(0))?;
    if version == VERSION {
        let mut query = connection.prepare("SELECT key, value FROM state")?;
        for row in query.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))? {
            rows.0.extend([row?]);
        }
        // A damaged index lets every row be read, and none be written.
        let verdict: String =
            connection.query_one("PRAGMA integrity_check(1)", [], |it| it.get(0))?;
        if verdict != "ok" {
            return Err(damage(verdict));
        }
    }
    Ok(version)
}

fn set_aside(path: &Path) -> Result<(), Error> {
    match fs::rename(path, path.with_added_extension(DAMAGED)) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::io("rename", path)(error)),
        _ => Ok(()),
    }
}

impl Database {
    /// Reads the state. A newer program's is refused, because overwriting it would lose it.
    pub fn open(folder: &Path) -> Result<(Database, Found), Error> {
        let mut found = Found::default();
        let mut database = Database {
            folder: folder.to_owned(),
            connection: None,
            salvaged: None,
            has_set_aside: false,
            has_version: false,
            documents: Vec::new(),
        };
        if folder.join(FILE).exists() {
            database.read(&mut found)?;
        }
        for path in DOCUMENTS.map(|name| folder.join(name)).into_iter().filter(|path| path.exists())
        {
            let read = files::read_json::<Document>(&path, 1);
            if matches!(read, Err(Error::Newer { version: VERSION, .. })) {
                database.has_version = true;
                continue;
            }
            database.documents.push((path, read.is_ok()));
            match read {
                Ok(new)
                    if found.document.as_ref().is_some_and(|old| old.revision > new.revision) => {}
                Ok(new) => found.document = Some(new),
                Err(Error::Newer { path, version, .. }) => {
                    return Err(Error::newer(&path, version, VERSION));
                }
                Err(problem) => found.problem = found.problem.or(Some(problem)),
            }
        }
        if database.has_version && found.rows.0.is_empty() && found.problem.is_none() {
            let error = damage("it is empty or missing".to_owned());
            found.problem = Some(failure("read", folder)(error));
            database.salvaged = Some(SavedState::default());
        }
        found.problem.take_if(|_| found.document.is_some() && database.salvaged.is_none());
        Ok((database, found))
    }

    fn read(&mut self, found: &mut Found) -> Result<(), Error> {
        let path = self.folder.join(FILE);
        // This needs no lock and writes nothing, so it reads the log of a card that has become
        // read-only too. The state folder's own lock keeps other programs out.
        let mut read = || {
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY;
            let connection = Connection::open_with_flags_and_vfs(&path, flags, "unix-none")?;
            connection.pragma_update(None, "locking_mode", "EXCLUSIVE")?;
            read_rows(&connection, &mut found.rows)
        };
        match read() {
            Ok(version) if version > VERSION => return Err(Error::newer(&path, version, VERSION)),
            Ok(_) => {}
            Err(error) => {
                found.problem = Some(failure("read all of", &self.folder)(error));
                self.salvaged = Some(found.rows.clone());
            }
        }
        Ok(())
    }

    /// Stores all of the changes, or none.
    pub fn write(&mut self, changes: &Changes) -> Result<(), Error> {
        let mut connection = self.connection.take().map_or_else(|| self.connect(), Ok)?;
        let salvaged =
            self.salvaged.iter().flat_map(|rows| &rows.0).map(|(key, value)| (key, Some(value)));
        let all = salvaged.chain(changes.iter().map(|(key, value)| (key, value.as_ref())));
        if let Err(error) = commit(&mut connection, all) {
            // The next try then begins a new file, with whatever can still be read.
            if is_damage(&error) && self.salvaged.is_none() {
                drop(connection);
                let mut found = Found::default();
                self.read(&mut found)?;
                (self.salvaged, self.has_set_aside) = (Some(found.rows), false);
            }
            return Err(failure("write", &self.folder)(error));
        }
        // One bad octet in the log loses all that follows it, which must not be the user's emergency.
        // If the disk has no room for this copy, the log still has everything.
        if changes.contains_key(ACCOUNT_ROW) {
            _ = connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)");
        }
        (self.connection, self.salvaged) = (Some(connection), None);
        if !self.documents.is_empty() {
            sync(&self.folder)?;
        }
        // A document has private texts in the open, so it must not stay.
        while let Some((path, was_read)) = self.documents.last() {
            if *was_read { files::shred(path) } else { set_aside(path) }?;
            self.documents.pop();
        }
        if !self.has_version {
            let version = format!("{{\"version\": {VERSION}}}\n");
            files::replace(&self.folder.join(DOCUMENTS[0]), version.as_bytes(), files::PRIVATE)?;
            self.has_version = true;
        }
        Ok(())
    }

    fn connect(&mut self) -> Result<Connection, Error> {
        let path = self.folder.join(FILE);
        if self.salvaged.is_some() && !self.has_set_aside {
            set_aside(&self.folder.join(LOG))?;
            set_aside(&path)?;
            self.has_set_aside = true;
        }
        // SQLite would let anyone read a file that it makes. Its log gets the mode of the file.
        let file = OpenOptions::new().append(true).create(true).mode(files::PRIVATE).open(&path);
        drop(file.map_err(Error::io("write", &path))?);
        let connect = || {
            let connection = Connection::open(&path)?;
            connection.execute_batch(SETTINGS)?;
            connection.execute_batch(&format!(
                "BEGIN; {TABLE}; PRAGMA user_version = {VERSION}; COMMIT"
            ))?;
            Ok(connection)
        };
        connect().map_err(failure("write", &self.folder))
    }
}

fn commit<'a>(
    connection: &mut Connection,
    changes: impl Iterator<Item = (&'a String, Option<&'a String>)>,
) -> rusqlite::Result<()> {
    let transaction = connection.transaction()?;
    {
        let mut put = transaction
            .prepare("INSERT INTO state VALUES (?1, ?2) ON CONFLICT DO UPDATE SET value = ?2")?;
        let mut delete = transaction.prepare("DELETE FROM state WHERE key = ?1")?;
        for (key, value) in changes {
            match value {
                Some(value) => put.execute([key, value])?,
                None => delete.execute([key])?,
            };
        }
    }
    transaction.commit()
}

/// Waits until the disk has all that has been written.
pub fn sync(folder: &Path) -> Result<(), Error> {
    let path = folder.join(LOG);
    match File::open(&path) {
        // The database has been closed, which syncs it.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        log => log.and_then(|log| log.sync_data()).map_err(Error::io("write", &path)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change(key: &str, value: &str) -> Changes {
        Changes::from([(key.to_owned(), Some(value.to_owned()))])
    }

    #[test]
    fn a_log_that_is_cut_at_any_offset_leaves_a_state_that_was_once_whole() {
        let [folder, copy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let (mut database, _) = Database::open(folder.path()).unwrap();
        for value in ["1", "2", "3"] {
            database
                .write(&change("a", value).into_iter().chain(change("b", value)).collect())
                .unwrap();
        }
        let log = fs::read(folder.path().join(LOG)).unwrap();
        let mut seen = Vec::new();
        for length in (0..log.len()).step_by(97).chain([log.len()]) {
            fs::copy(folder.path().join(FILE), copy.path().join(FILE)).unwrap();
            fs::write(copy.path().join(LOG), &log[..length]).unwrap();
            let Found { rows, problem, .. } = Database::open(copy.path()).unwrap().1;
            assert!(problem.is_none() && rows.0.get("a") == rows.0.get("b"), "{problem:?}");
            seen.push(rows.0.get("a").cloned().unwrap_or_default());
        }
        seen.dedup();
        assert_eq!(seen, ["", "1", "2", "3"]);
    }

    #[test]
    fn damage_to_any_one_page_is_either_harmless_or_told_and_never_stops_the_saving() {
        let [folder, copy] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let rows = (0..30).flat_map(|row| change(&format!("row {row}"), &"x".repeat(100)));
        Database::open(folder.path()).unwrap().0.write(&rows.collect()).unwrap();
        let whole = fs::read(folder.path().join(FILE)).unwrap();
        let damaged = (0..whole.len()).step_by(1024).map(|start| {
            let mut octets = whole.clone();
            octets[start..start + 1024].fill(0xff);
            octets
        });
        fs::copy(folder.path().join(DOCUMENTS[0]), copy.path().join(DOCUMENTS[0])).unwrap();
        for octets in damaged.chain([Vec::new()]) {
            fs::write(copy.path().join(FILE), octets).unwrap();
            let (mut database, found) = Database::open(copy.path()).unwrap();
            assert!(found.problem.is_some() || found.rows.0.len() == 30);
            database.write(&change("new", "1")).unwrap();
            drop(database);
            assert!(Database::open(copy.path()).unwrap().1.rows.0.contains_key("new"));
        }
    }

    #[test]
    fn a_damaged_file_is_set_aside_and_its_whole_rows_go_into_a_new_one() {
        let folder = tempfile::tempdir().unwrap();
        let rows = (0..200).flat_map(|row| change(&format!("row {row}"), &"x".repeat(100)));
        Database::open(folder.path()).unwrap().0.write(&rows.collect()).unwrap();
        let mut octets = fs::read(folder.path().join(FILE)).unwrap();
        let half = octets.len() / 2;
        octets[half..].fill(0xff);
        fs::write(folder.path().join(FILE), &octets).unwrap();
        let (mut database, found) = Database::open(folder.path()).unwrap();
        assert!(found.problem.is_some() && (50..200).contains(&found.rows.0.len()));
        database.write(&change("new", "1")).unwrap();
        drop(database);
        let again = Database::open(folder.path()).unwrap().1;
        assert!(again.problem.is_none() && again.rows.0.len() == found.rows.0.len() + 1);
        assert_eq!(fs::read(folder.path().join("state.db.damaged")).unwrap(), octets);
    }
}
