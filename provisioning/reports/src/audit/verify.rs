//! Opens a handset's segments, and names whatever is missing or altered.

use std::path::{Path, PathBuf};

use serde::Serialize;
use talkaround_protocol::crypto::{SIGNATURE_OCTETS, Secret, VerifyingKey};
use talkaround_protocol::profile::Credential;
use talkaround_store::audit::{
    AuditKey, Entry, Fact, Link, MAGIC, Series, VERSION, is_signed, open_batch, segments, split,
};
use talkaround_store::{Error, files};

/// A removed record puts the keys out of step by one. Reading goes on past this many removed in a
/// row.
const MOST_SKIPPED: usize = 64;

/// Something that is missing or altered in a log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub file: PathBuf,
    /// With this false, the finding has an innocent explanation, such as a power cut.
    pub is_fault: bool,
    pub message: String,
}

/// The readable part of one segment.
#[derive(Clone, Debug)]
pub(super) struct Segment {
    pub handset: String,
    pub issued_unix_s: u64,
    pub run: u64,
    pub entries: Vec<Entry>,
}

/// The audit folder of one handset.
#[derive(Clone, Debug, Default)]
pub struct Log {
    pub folder: PathBuf,
    pub findings: Vec<Finding>,
    pub(super) segments: Vec<Segment>,
}

/// Reads the logs in a state folder, in its `audit` folder, or in a folder of such folders.
pub fn read_logs(path: &Path, key: &AuditKey) -> Result<Vec<Log>, Error> {
    const DEEPEST: usize = 3;
    let mut folders = vec![(path.to_owned(), 0)];
    let mut logs = Vec::new();
    while let Some((folder, depth)) = folders.pop() {
        let entries = std::fs::read_dir(&folder).map_err(Error::io("read the folder", &folder))?;
        let within = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| path.is_dir() && depth < DEEPEST);
        folders.extend(within.map(|path| (path, depth + 1)));
        if Series::ALL.iter().any(|series| !segments(&folder, *series).is_empty()) {
            logs.push(Log::read(&folder, key)?);
        }
    }
    logs.sort_by(|a, b| a.folder.cmp(&b.folder));
    if logs.is_empty() {
        return Err(Error::refused(
            format!("there is no audit log in {}", path.display()),
            "give the state folder of a handset that has run, or a copy of its `audit` folder",
        ));
    }
    Ok(logs)
}

impl Log {
    /// Whether nothing is missing or altered, apart from what has an innocent explanation.
    pub fn is_whole(&self) -> bool {
        self.findings.iter().all(|finding| !finding.is_fault)
    }

    fn read(folder: &Path, key: &AuditKey) -> Result<Log, Error> {
        let mut log = Log { folder: folder.to_owned(), ..Log::default() };
        let mut firsts = Vec::new();
        for series in Series::ALL {
            let mut last: Option<(u64, Link)> = None;
            for (number, path) in segments(folder, series) {
                let bytes = files::read(&path, 256)?;
                match last {
                    None => firsts.push((series, number, path.clone())),
                    Some((before, _)) if before + 1 < number => {
                        log.missing(&path, before + 1, number)
                    }
                    Some(_) => {}
                }
                let follows = last.filter(|(before, _)| before + 1 == number).map(|(_, link)| link);
                log.open(&path, &bytes, (series, number), follows, key)?;
                last = Some((number, Link::at_end_of(&bytes)));
            }
        }
        for (series, first, path) in firsts {
            let pruned = log.entries().filter_map(|entry| match entry.fact {
                Fact::Pruned { series: which, below } if which == series => Some(below),
                _ => None,
            });
            match pruned.max().unwrap_or(1) {
                from if from < first => log.missing(&path, from, first),
                1 => {}
                _ => log.note(&path, false, "earlier segments were removed by the size cap"),
            }
        }
        Ok(log)
    }

    fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.segments.iter().flat_map(|segment| &segment.entries)
    }

    /// The number of entries that could be read.
    pub fn entry_count(&self) -> usize {
        self.entries().count()
    }

    /// The users whose profiles signed the log.
    pub fn handsets(&self) -> Vec<&str> {
        let names: std::collections::BTreeSet<_> =
            self.segments.iter().map(|segment| segment.handset.as_str()).collect();
        names.into_iter().collect()
    }

    fn note(&mut self, file: &Path, is_fault: bool, message: impl Into<String>) {
        self.findings.push(Finding { file: file.to_owned(), is_fault, message: message.into() });
    }

    fn missing(&mut self, next: &Path, from: u64, until: u64) {
        let which = if from + 1 == until {
            format!("segment {from} is")
        } else {
            format!("segments {from} to {} are", until - 1)
        };
        self.note(next, true, format!("gap: {which} missing before this one"));
    }

    /// Reads one segment from memory, noting what is wrong with it.
    pub fn open(
        &mut self,
        path: &Path,
        bytes: &[u8],
        name: (Series, u64),
        follows: Option<Link>,
        key: &AuditKey,
    ) -> Result<(), Error> {
        let parts = split(bytes);
        if let Some(newer) = parts.as_ref().filter(|parts| parts.version > VERSION) {
            return Err(Error::newer(path, newer.version, VERSION));
        }
        let Some((parts, first)) =
            parts.and_then(|parts| parts.records.first().copied().map(|first| (parts, first)))
        else {
            let torn = split(bytes).is_some() || MAGIC.as_bytes().starts_with(bytes);
            self.note(
                path,
                !torn,
                if torn {
                    "it ends inside its header, as after a power cut or on a full disk"
                } else {
                    "altered: it does not begin like an audit log"
                },
            );
            return Ok(());
        };
        let Some((header, credential)) = key.open_header(first) else {
            self.note(path, true, "altered: its header does not open, or it is another fleet's");
            return Ok(());
        };
        if (header.series, header.number) != name {
            self.note(
                path,
                true,
                format!(
                    "altered: it was written as segment {} and has been renamed",
                    header.number
                ),
            );
        } else if follows.is_some_and(|link| link != header.follows) {
            self.note(
                path,
                true,
                "gap: the segment before this one was cut short or altered at its end",
            );
        }
        let entries =
            self.open_batches(path, &parts.records, header.key.clone(), &credential.keys.verifying);
        let dropped = entries.iter().filter_map(|entry| {
            if let Fact::Dropped { entries } = entry.fact { Some(entries) } else { None }
        });
        for count in dropped.collect::<Vec<_>>() {
            self.note(path, false, format!("gap: the handset could not write {count} entries"));
        }
        if entries.last().is_none_or(|entry| entry.fact != Fact::Closed) {
            self.note(path, false, "it was not closed: the handset still runs, was killed or lost power, or the end was cut off");
        } else if parts.left_over > 0 {
            self.note(path, true, "altered: something was added after its end");
        }
        // A torn write leaves part of one batch at most.
        if parts.left_over > 0
            && Log::hides_records(
                &bytes[bytes.len() - parts.left_over..],
                &parts.records,
                &credential,
            )
        {
            self.note(
                path,
                true,
                format!("altered: the length of record {} is wrong", parts.records.len()),
            );
        }
        self.segments.push(Segment {
            handset: credential.user,
            issued_unix_s: header.issued_unix_s,
            run: header.run,
            entries,
        });
        Ok(())
    }

    /// Whether a whole, signed record follows a length that points past the end of the file.
    fn hides_records(rest: &[u8], records: &[&[u8]], credential: &Credential) -> bool {
        let (Some(last), Some(rest)) = (records.last(), rest.get(4..)) else { return false };
        let next_fits = |end: &usize| {
            let next =
                rest[*end..].first_chunk().map(|length| u32::from_be_bytes(*length) as usize);
            *end == rest.len()
                || next
                    .is_some_and(|next| (SIGNATURE_OCTETS..=rest.len() - end - 4).contains(&next))
        };
        let mut ends = (SIGNATURE_OCTETS..=rest.len()).filter(next_fits).take(MOST_SKIPPED);
        ends.any(|end| is_signed(&rest[..end], Link::of(last), &credential.keys.verifying))
    }

    fn open_batches(
        &mut self,
        path: &Path,
        records: &[&[u8]],
        mut key: Secret,
        signer: &VerifyingKey,
    ) -> Vec<Entry> {
        let mut entries = Vec::new();
        let mut after_damage = false;
        for (index, pair) in records.windows(2).enumerate() {
            let number = index + 1;
            let record = pair[1];
            let body = &record[..record.len() - SIGNATURE_OCTETS];
            let mut ahead = key.clone();
            let opened = (0..MOST_SKIPPED)
                .find_map(|skipped| Some((skipped, open_batch(body, &mut ahead)?)));
            let signed = is_signed(record, Link::of(pair[0]), signer);
            match &opened {
                Some((0, _)) if signed || after_damage => {}
                Some((skipped @ 1.., _)) if !after_damage => self.note(
                    path,
                    true,
                    format!("gap: {skipped} records are missing before record {number}"),
                ),
                Some((1.., _)) => {}
                _ => self.note(
                    path,
                    true,
                    format!("altered: record {number} does not match its signature"),
                ),
            }
            after_damage = !signed
                && !after_damage
                && opened.as_ref().is_none_or(|(skipped, _)| *skipped == 0)
                || opened.is_none();
            if let Some((_, batch)) = opened {
                key = ahead;
                entries.extend(batch);
            }
        }
        entries
    }
}
