//! Appends audit entries to their files, and keeps the folder under its size cap.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::sync::Arc;

use talkaround_protocol::profile::Profile;
use talkaround_store::audit::{Entry, Fact, Link, Series, Writer, segment_path, segments};
use talkaround_store::{files, system_seed};

use crate::Error;

/// The size cap holds this many segments. It is kept by removing whole segments, so each must be a
/// small part of it.
const SEGMENTS_IN_CAP: u64 = 16;
const LONGEST_SEGMENT: u64 = 4 << 20;
/// While the disk fails, this many entries are kept for when it works again.
const MAX_UNWRITTEN: usize = 2000;

struct Open {
    file: File,
    path: PathBuf,
    is_empty: bool,
    writer: Writer,
    octets: u64,
}

#[derive(Default)]
struct Book {
    open: Option<Open>,
    /// The segment that this run closed last, and its last link. Reading the file again to find
    /// that would leave the handset megabytes larger.
    closed: Option<(PathBuf, Link)>,
    unwritten: Vec<Entry>,
    dropped: u64,
}

pub(super) struct AuditWriter {
    folder: PathBuf,
    profile: Arc<Profile>,
    run: u64,
    /// The open segment of each series, in the order of [`Series::ALL`].
    books: [Book; 2],
    /// The first segment of each series that the cap has spared in this run.
    pruned: [Option<u64>; 2],
    at_ms: u64,
}

impl AuditWriter {
    pub(super) fn new(folder: PathBuf, profile: Arc<Profile>) -> AuditWriter {
        let run = u64::from_be_bytes(*system_seed().first_chunk().expect("a seed has 32 octets"));
        AuditWriter { folder, profile, run, books: Default::default(), pruned: [None; 2], at_ms: 0 }
    }

    pub(super) fn add(&mut self, entry: Entry) {
        let series =
            if matches!(entry.fact, Fact::Speech { .. }) { Series::Recording } else { Series::Log };
        let book = &mut self.books[series as usize];
        self.at_ms = entry.at_ms;
        if book.unwritten.len() < MAX_UNWRITTEN {
            book.unwritten.push(entry);
        } else {
            book.dropped += 1;
        }
    }

    pub(super) fn note_dropped(&mut self, entries: u64) {
        self.books[Series::Log as usize].dropped += entries;
    }

    pub(super) fn is_behind(&self) -> bool {
        self.books.iter().any(|book| !book.unwritten.is_empty())
    }

    pub(super) fn change_signer(&mut self, profile: Arc<Profile>) -> Result<(), Error> {
        let closed = self.close();
        self.profile = profile;
        closed
    }

    pub(super) fn sync(&mut self) -> Result<(), Error> {
        self.write_all(false)
    }

    pub(super) fn close(&mut self) -> Result<(), Error> {
        self.write_all(true)
    }

    fn write_all(&mut self, closing: bool) -> Result<(), Error> {
        // The log is written last, because making room for a recording adds an entry to it.
        let results = [Series::Recording, Series::Log].map(|series| self.write(series, closing));
        results
            .into_iter()
            .collect::<io::Result<()>>()
            .map_err(Error::io("write the audit log in", &self.folder))
    }

    fn segment_octets(&self) -> u64 {
        (self.profile.config.audit.max_octets / SEGMENTS_IN_CAP).min(LONGEST_SEGMENT)
    }

    /// Writes a series' waiting entries. After a failure the segment is left as it is, and the next
    /// try begins another.
    fn write(&mut self, series: Series, closing: bool) -> io::Result<()> {
        let book = &mut self.books[series as usize];
        if book.unwritten.is_empty() && !(closing && book.open.is_some()) {
            return Ok(());
        }
        let mut open = book.open.take().map_or_else(|| self.begin(series), Ok)?;
        let at_ms = self.at_ms;
        let closing = closing || open.octets >= self.segment_octets();
        let book = &mut self.books[series as usize];
        let last = [
            (book.dropped > 0).then_some(Fact::Dropped { entries: book.dropped }),
            closing.then_some(Fact::Closed),
        ];
        let batch: Vec<_> = book
            .unwritten
            .iter()
            .cloned()
            .chain(last.into_iter().flatten().map(|fact| Entry { at_ms, fact }))
            .collect();
        let record = open.writer.append(&batch);
        if let Err(error) = open.file.write_all(&record).and_then(|()| open.file.sync_data()) {
            // An empty segment is removed, or a full disk would gain another at every try.
            if open.file.set_len(open.octets).is_ok() && open.is_empty {
                _ = fs::remove_file(&open.path);
            }
            return Err(error);
        }
        open.octets += record.len() as u64;
        open.is_empty = false;
        *book = if closing {
            Book { closed: Some((open.path, open.writer.last_link())), ..Book::default() }
        } else {
            Book { open: Some(open), ..Book::default() }
        };
        Ok(())
    }

    fn begin(&mut self, series: Series) -> io::Result<Open> {
        files::make_private_folder(&self.folder).map_err(io::Error::other)?;
        let last = segments(&self.folder, series).pop();
        let follows = match (&last, &self.books[series as usize].closed) {
            (Some((_, path)), Some((closed, link))) if path == closed => *link,
            (Some((_, path)), _) => Link::at_end_of(&fs::read(path)?),
            (None, _) => Link::default(),
        };
        let number = last.map_or(0, |(number, _)| number).saturating_add(1);
        self.make_room();
        let begun = Writer::begin(&self.profile, series, number, self.run, follows);
        let (writer, start) = begun.ok_or(io::Error::other("the audit key is unusable"))?;
        let path = segment_path(&self.folder, series, number);
        let mut file =
            OpenOptions::new().append(true).create_new(true).mode(files::PRIVATE).open(&path)?;
        file.write_all(&start).inspect_err(|_| _ = fs::remove_file(&path))?;
        File::open(&self.folder)?.sync_all()?;
        Ok(Open { file, path, writer, octets: start.len() as u64, is_empty: true })
    }

    /// Removes old segments until both open ones have room to fill. Recordings go before any of the
    /// log. The newest segment of each series stays, because the hash chain goes on from it.
    fn make_room(&mut self) {
        let size = |path: &PathBuf| fs::metadata(path).map_or(0, |file| file.len());
        let all =
            [Series::Recording, Series::Log].map(|series| (series, segments(&self.folder, series)));
        let mut total: u64 =
            all.iter().flat_map(|(_, files)| files).map(|(_, path)| size(path)).sum();
        let allowed =
            self.profile.config.audit.max_octets.saturating_sub(3 * self.segment_octets());
        for (series, files) in all {
            for (number, path) in files.iter().take(files.len().saturating_sub(1)) {
                let octets = size(path);
                if total <= allowed || fs::remove_file(path).is_err() {
                    break;
                }
                total -= octets;
                self.pruned[series as usize] = Some(number + 1);
            }
        }
        // Each new segment repeats what was pruned, because the segment that recorded that may
        // itself be removed.
        for (series, below) in Series::ALL.into_iter().zip(self.pruned) {
            below.into_iter().for_each(|below| {
                self.add(Entry { at_ms: self.at_ms, fact: Fact::Pruned { series, below } })
            });
        }
    }
}
