//! Finds handsets' logs, and checks that each one's segments follow one another.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;
use talkaround_store::Error;
use talkaround_store::audit::{AuditKey, Link, Series, segment_path, segments};

use super::segment::Segment;
use super::source::Source;
use super::verify::Verdict;

const DEEPEST: usize = 3;

/// Something that is missing or altered in a log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Finding {
    pub file: PathBuf,
    /// With this false, the finding has an innocent explanation, such as a power cut.
    pub is_fault: bool,
    pub message: String,
}

/// The audit folder of one handset, before it is opened.
pub struct Folder {
    path: PathBuf,
    /// In the order of series and number.
    files: Vec<((Series, u64), Source)>,
}

impl Folder {
    /// A folder that is on no disk, with each segment's series, number and octets.
    pub fn in_memory(path: &Path, mut files: Vec<(Series, u64, Vec<u8>)>) -> Folder {
        files.sort_by_key(|(series, number, _)| (*series, *number));
        let held = |(series, number, bytes)| {
            let path = segment_path(path, series, number);
            ((series, number), Source { path, held: Some(Arc::new(bytes)) })
        };
        Folder { path: path.to_owned(), files: files.into_iter().map(held).collect() }
    }

    /// How much there is to read.
    pub fn octets(&self) -> u64 {
        self.files.iter().map(|(_, source)| octets(source)).sum()
    }
}

fn octets(source: &Source) -> u64 {
    let on_disk = || source.path.metadata().map_or(0, |file| file.len());
    source.held.as_ref().map_or_else(on_disk, |held| held.len() as u64)
}

/// Finds the logs in a state folder, in its `audit` folder, or in a folder of such folders.
pub fn find_logs(path: &Path) -> Result<Vec<Folder>, Error> {
    let mut folders = vec![(path.to_owned(), 0)];
    let mut found = Vec::new();
    while let Some((folder, depth)) = folders.pop() {
        let entries = std::fs::read_dir(&folder).map_err(Error::io("read the folder", &folder))?;
        let within = entries
            .flatten()
            .map(|entry| entry.path())
            .filter(|path| depth < DEEPEST && path.is_dir());
        folders.extend(within.map(|path| (path, depth + 1)));
        let of_series = |series| {
            let named = move |(number, path)| ((series, number), Source { path, held: None });
            segments(&folder, series).into_iter().map(named)
        };
        let files: Vec<_> = Series::ALL.into_iter().flat_map(of_series).collect();
        if !files.is_empty() {
            found.push(Folder { path: folder, files });
        }
    }
    found.sort_by(|a, b| a.path.cmp(&b.path));
    if found.is_empty() {
        return Err(Error::refused(
            format!("there is no audit log in {}", path.display()),
            "give the state folder of a handset that has run, or a copy of its `audit` folder",
        ));
    }
    Ok(found)
}

/// Verifies these logs on all cores. `progress` is told of the octets of each file that is done.
pub fn read_logs(
    folders: &[Folder],
    key: &AuditKey,
    progress: impl Fn(u64) + Sync,
) -> Result<Vec<Log>, Error> {
    let judge = |(name, source): &((Series, u64), Source)| {
        Verdict::of(source, *name, key).inspect(|_| progress(octets(source)))
    };
    let read = |folder: &Folder| {
        let verdicts = folder.files.par_iter().map(judge).collect::<Result<_, _>>()?;
        Ok(Log::of(folder, verdicts))
    };
    let logs: Vec<Log> = folders.par_iter().map(read).collect::<Result<_, Error>>()?;
    if logs.iter().all(|log| log.segments.is_empty()) && logs.iter().any(|log| log.has_foreign) {
        return Err(Error::refused(
            "this authority opens none of the logs: they are another fleet's, or were altered",
            "give --authority the folder that issued these handsets' bundles",
        ));
    }
    Ok(logs)
}

/// The audit folder of one handset, once it is verified.
#[derive(Clone, Debug, Default)]
pub struct Log {
    pub folder: PathBuf,
    pub findings: Vec<Finding>,
    pub(super) segments: Vec<Segment>,
    has_foreign: bool,
}

impl Log {
    fn of(folder: &Folder, verdicts: Vec<Verdict>) -> Log {
        let mut log = Log { folder: folder.path.clone(), ..Log::default() };
        let mut firsts = Vec::new();
        let mut last: Option<(Series, u64, Link)> = None;
        for (&((series, number), Source { ref path, .. }), verdict) in
            folder.files.iter().zip(verdicts)
        {
            match last.filter(|(before, ..)| *before == series) {
                None => firsts.push((series, number, path)),
                Some((_, before, _)) if number - before > 1 => {
                    log.missing(path, before + 1, number)
                }
                Some((_, _, link)) if verdict.follows.is_some_and(|it| it != link) => {
                    let message =
                        "gap: the segment before this one was cut short or altered at its end";
                    log.note(path, true, message)
                }
                Some(_) => {}
            }
            last = Some((series, number, verdict.last_link));
            verdict.notes.into_iter().for_each(|(is_fault, text)| log.note(path, is_fault, text));
            log.has_foreign |= verdict.is_foreign;
            log.segments.extend(verdict.segment);
        }
        for (series, first, path) in firsts {
            match log.segments.iter().map(|it| it.pruned[series as usize]).max().unwrap_or(1) {
                from if from < first => log.missing(path, from, first),
                1 => {}
                _ => log.note(path, false, "earlier segments were removed by the size cap"),
            }
        }
        log
    }

    /// Whether nothing is missing or altered, apart from what has an innocent explanation.
    pub fn is_whole(&self) -> bool {
        self.findings.iter().all(|finding| !finding.is_fault)
    }

    /// The number of entries that could be read.
    pub fn entry_count(&self) -> usize {
        self.segments.iter().map(|segment| segment.entries).sum()
    }

    /// The users whose profiles signed the log.
    pub fn handsets(&self) -> Vec<&str> {
        let names: BTreeSet<_> = self.segments.iter().map(|it| it.signer.user.as_str()).collect();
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
}
