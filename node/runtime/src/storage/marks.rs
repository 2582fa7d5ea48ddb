//! The highest counter heard in each session, so that a recording played after a restart is
//! refused.
//!
//! Each mark is written in place, at once. That costs one system call and no sync, and outlives a
//! kill. The kernel takes it to the disk within half a minute.

use std::collections::HashMap;
use std::fs::{File, OpenOptions};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use talkaround_protocol::{DeviceId, MAX_SESSIONS, ReplayMark, SESSIONS_OF_ONE_HANDSET};
use talkaround_store::files;

use crate::Error;

const RECORD: usize = 32;
const MAGIC: &str = "talkaround heard ";
const VERSION: u32 = 1;

type Key = (DeviceId, u64);

pub(crate) struct MarkFile {
    path: PathBuf,
    file: Option<File>,
    /// Each slot's session, and the number of the write that last changed it.
    slots: Vec<(Key, u64)>,
    by_session: HashMap<Key, usize>,
    turn: u64,
}

/// Encodes the device ID, the session, the counter, the write's number, and a checksum that shows a
/// torn record.
fn encode(mark: ReplayMark, turn: u64) -> Vec<u8> {
    let mut record = [
        &mark.device.0.to_be_bytes()[..],
        &mark.session.to_be_bytes(),
        &mark.counter.to_be_bytes(),
        &turn.to_be_bytes(),
    ]
    .concat();
    record.extend(
        record
            .iter()
            .fold(1u32, |check, octet| check.wrapping_mul(16_777_619) ^ u32::from(*octet))
            .to_be_bytes(),
    );
    record
}

fn decode(record: &[u8]) -> Option<(ReplayMark, u64)> {
    let number = |from: usize, octets: usize| {
        record[from..from + octets].iter().fold(0, |number, octet| number << 8 | u64::from(*octet))
    };
    let mark = ReplayMark {
        device: DeviceId(number(0, 4) as u32),
        session: number(4, 8),
        counter: number(12, 8),
    };
    Some((mark, number(20, 8))).filter(|(mark, turn)| encode(*mark, *turn) == record)
}

impl MarkFile {
    /// Opens the file, and returns its marks from the least recently heard to the most.
    pub(crate) fn open(folder: &Path) -> Result<(MarkFile, Vec<ReplayMark>), Error> {
        let path = folder.join("heard");
        let bytes = files::read(&path, 1).unwrap_or_default();
        let head = bytes.get(..RECORD).and_then(|head| str::from_utf8(head).ok());
        let version = head.and_then(|head| head.strip_prefix(MAGIC)?.trim().parse().ok());
        if let Some(version) = version.filter(|version| *version > VERSION) {
            return Err(Error::Newer { path, version, known: VERSION });
        }
        let records: Vec<_> =
            bytes.chunks_exact(RECORD).skip(1).take(MAX_SESSIONS).map(decode).collect();
        let slots: Vec<_> = records
            .iter()
            .map(|record| {
                record.map_or(((DeviceId(0), 0), 0), |(mark, turn)| {
                    ((mark.device, mark.session), turn)
                })
            })
            .collect();
        let by_session = slots.iter().enumerate().map(|(slot, (key, _))| (*key, slot)).collect();
        let mut marks: Vec<_> = records.into_iter().flatten().collect();
        marks.sort_by_key(|(_, turn)| *turn);
        let turn = marks.last().map_or(0, |(_, turn)| *turn);
        Ok((
            MarkFile { path, file: None, slots, by_session, turn },
            marks.into_iter().map(|(mark, _)| mark).collect(),
        ))
    }

    pub(crate) fn write(&mut self, mark: ReplayMark) -> Result<(), Error> {
        let key = (mark.device, mark.session);
        let slot = self.by_session.get(&key).copied().unwrap_or_else(|| self.claim_slot(key));
        self.turn = self.turn.saturating_add(1);
        self.slots[slot] = (key, self.turn);
        let open = self.file.take();
        let write = |file: Option<File>| {
            let file = file.map_or_else(|| self.create(), Ok)?;
            file.write_all_at(&encode(mark, self.turn), ((slot + 1) * RECORD) as u64).map(|()| file)
        };
        self.file = Some(write(open).map_err(|cause| Error::io("write", &self.path)(cause))?);
        Ok(())
    }

    fn create(&self) -> std::io::Result<File> {
        let file = OpenOptions::new()
            .write(true)
            .create(true)
            .truncate(false)
            .mode(files::PRIVATE)
            .open(&self.path)?;
        file.write_all_at(format!("{:<31}\n", format!("{MAGIC}{VERSION}")).as_bytes(), 0)
            .map(|()| file)
    }

    fn claim_slot(&mut self, key: Key) -> usize {
        let is_theirs = |((device, _), _): &(Key, u64)| *device == key.0;
        let has_many =
            self.slots.iter().filter(|slot| is_theirs(slot)).count() >= SESSIONS_OF_ONE_HANDSET;
        if !has_many && self.slots.len() < MAX_SESSIONS {
            self.slots.push((key, 0));
        }
        let fitting =
            self.slots.iter().enumerate().filter(|(_, slot)| !has_many || is_theirs(slot));
        let slot = fitting.rev().min_by_key(|(_, (_, turn))| *turn).map_or(0, |(slot, _)| slot);
        self.by_session.remove(&self.slots[slot].0);
        self.by_session.insert(key, slot);
        slot
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_handsets_many_starts_push_out_only_its_own() {
        let folder = tempfile::tempdir().unwrap();
        let mark = |device, session| ReplayMark { device: DeviceId(device), session, counter: 1 };
        let (mut file, _) = MarkFile::open(folder.path()).unwrap();
        file.write(mark(1, 0)).unwrap();
        (0..MAX_SESSIONS as u64).for_each(|session| file.write(mark(2, session)).unwrap());
        let marks = MarkFile::open(folder.path()).unwrap().1;
        assert_eq!((marks[0], marks.len()), (mark(1, 0), 1 + SESSIONS_OF_ONE_HANDSET));
    }

    #[test]
    fn the_file_cut_at_any_offset_gives_the_marks_that_are_whole() {
        let folder = tempfile::tempdir().unwrap();
        let mark = |session, counter| ReplayMark { device: DeviceId(7), session, counter };
        let (mut file, _) = MarkFile::open(folder.path()).unwrap();
        for (session, counter) in [(1, 5), (2, 9), (1, 6)] {
            file.write(mark(session, counter)).unwrap();
        }
        let whole = std::fs::read(&file.path).unwrap();
        for length in 0..=whole.len() {
            std::fs::write(&file.path, &whole[..length]).unwrap();
            let expected = [vec![], vec![], vec![mark(1, 6)], vec![mark(2, 9), mark(1, 6)]];
            assert_eq!(MarkFile::open(folder.path()).unwrap().1, expected[length / RECORD]);
        }
    }
}
