//! Where a segment's octets are, and how to read its entries again from any batch.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::Arc;

use talkaround_protocol::crypto::{SIGNATURE_OCTETS, Secret};
use talkaround_store::audit::{Entry, open_batch};
use talkaround_store::{Error, files};

/// A removed record puts the keys out of step by one. Reading goes on past this many removed in a
/// row.
pub(super) const MOST_SKIPPED: usize = 64;
pub(super) const LENGTH_OCTETS: usize = 4;
const LARGEST_MIB: u64 = 256;
/// Every handset's log is read at once, so each takes little at a time.
const CHUNK_OCTETS: usize = 8 << 10;

/// A segment's file.
#[derive(Clone, Debug)]
pub(super) struct Source {
    pub path: PathBuf,
    /// The file's content, if it is not on a disk.
    pub held: Option<Arc<Vec<u8>>>,
}

impl Source {
    pub(super) fn whole(&self) -> Result<Arc<Vec<u8>>, Error> {
        self.held.clone().map_or_else(|| files::read(&self.path, LARGEST_MIB).map(Arc::new), Ok)
    }

    fn part(&self, offset: usize, length: usize) -> Result<Vec<u8>, Error> {
        if let Some(held) = &self.held {
            return held.get(offset..offset + length).map(Vec::from).ok_or_else(|| self.changed());
        }
        // The file is opened each time, because there may be more logs than file descriptors.
        let mut part = vec![0; length];
        File::open(&self.path)
            .and_then(|file| file.read_exact_at(&mut part, offset as u64))
            .map_err(Error::io("read again", &self.path))?;
        Ok(part)
    }

    fn changed(&self) -> Error {
        let cause = format!("{} changed while it was being read", self.path.display());
        Error::refused(cause, "copy the logs, and give the copies")
    }
}

/// Opens a record, and moves `key` past it. Returns how many records were missing before it too.
pub(super) fn open_record(record: &[u8], key: &mut Secret) -> Option<(usize, Vec<Entry>)> {
    let body = &record[..record.len().checked_sub(SIGNATURE_OCTETS)?];
    let mut ahead = key.clone();
    let opened =
        (0..MOST_SKIPPED).find_map(|skipped| Some((skipped, open_batch(body, &mut ahead)?)))?;
    *key = ahead;
    Some(opened)
}

/// Some records that follow one another in a segment, with the key that opens the first.
#[derive(Clone, Debug)]
pub(super) struct Stretch {
    pub from: usize,
    pub until: usize,
    pub key: Secret,
}

impl Stretch {
    /// Takes some records off the front, and returns their entries, or `None` at the end.
    pub(super) fn take(&mut self, source: &Source) -> Result<Option<Vec<Entry>>, Error> {
        let left = self.until - self.from;
        if left == 0 {
            return Ok(None);
        }
        let length_at = |octets: &[u8]| {
            let length = u32::from_be_bytes(*octets.first_chunk()?);
            Some(LENGTH_OCTETS.saturating_add(length as usize))
        };
        let mut chunk = source.part(self.from, left.min(CHUNK_OCTETS))?;
        let first = length_at(&chunk).filter(|it| *it <= left).ok_or_else(|| source.changed())?;
        if first > chunk.len() {
            chunk = source.part(self.from, first)?;
        }
        let (mut rest, mut entries) = (&chunk[..], Vec::new());
        while let Some((record, after)) = length_at(rest).and_then(|it| rest.split_at_checked(it)) {
            let opened = open_record(&record[LENGTH_OCTETS..], &mut self.key);
            entries.extend(opened.into_iter().flat_map(|(_, batch)| batch));
            self.from += record.len();
            rest = after;
        }
        Ok(Some(entries))
    }
}
