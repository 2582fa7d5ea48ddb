//! The files that a command writes under a name that its user gives.
//!
//! A slip on the command line must not cost anyone a file. So an output replaces only an earlier
//! output of the same kind, and never one of the command's own inputs.

use std::fs::{self, File, Permissions};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use crate::Error;
use crate::files::UNFINISHED;

/// Every kind can be told from this many octets at the start of a file.
const TELLING_OCTETS: u64 = 256;
const PAGE: &str = "<!DOCTYPE html><html lang=\"en\"><head><meta charset=\"utf-8\">\
                    <meta name=\"viewport\" content=\"width=device-width\"><title>";

/// What an output holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    IncidentPage,
    TrialPage,
    SimulationPage,
    EventLines,
    EventTable,
    TrialTable,
    TrialRecord,
    Gpx,
    Opus,
    Wav,
    Capture,
}

impl Kind {
    fn of(start: &[u8]) -> Option<Kind> {
        let begins = |text: &str| start.starts_with(text.as_bytes());
        let has = |text: &str| start.windows(text.len()).any(|part| part == text.as_bytes());
        let record = "{\"record\":\"trial\"";
        Some(match () {
            _ if begins(PAGE) && has("<title>Who said what<") => Kind::IncidentPage,
            _ if begins(PAGE) && has("<title>Field trial<") => Kind::TrialPage,
            _ if begins(PAGE) => Kind::SimulationPage,
            _ if begins("{\"time\":\"") && has("\"handset_time\":") => Kind::EventLines,
            _ if begins("\u{feff}\"time\",\"handset_time\"") => Kind::EventTable,
            _ if begins("\u{feff}\"Talker\",\"Listener\"") => Kind::TrialTable,
            // A flat battery may have cut a record short in its first line.
            _ if begins(record) || record.as_bytes().starts_with(start) => Kind::TrialRecord,
            _ if begins("<?xml") && has("<gpx ") && has("creator=\"talkaround\"") => Kind::Gpx,
            _ if begins("OggS") && has("OpusTags") && has("talkaround") => Kind::Opus,
            _ if begins("RIFF") && start.get(8..12) == Some(b"WAVE") => Kind::Wav,
            _ if begins("\n\r\r\n") => Kind::Capture,
            _ => return None,
        })
    }

    fn name(self) -> &'static str {
        match self {
            Kind::IncidentPage => "an incident's page",
            Kind::TrialPage => "a trial's page",
            Kind::SimulationPage => "a simulation's page",
            Kind::EventLines => "an audit's export in JSON",
            Kind::EventTable => "an audit's export in CSV",
            Kind::TrialTable => "a trial's table",
            Kind::TrialRecord => "a trial's record",
            Kind::Gpx => "a GPX file of talkaround's",
            Kind::Opus => "a recording from an audit log",
            Kind::Wav => "a WAV file",
            Kind::Capture => "a capture",
        }
    }
}

/// A place where an output of some kind may be written.
#[derive(Debug)]
pub struct Output(PathBuf);

impl Output {
    /// Refuses a path that holds one of `inputs`, or anything but an output of this kind. A command
    /// calls this before its work, so that a refusal wastes no time.
    pub fn at(path: &Path, kind: Kind, inputs: &[PathBuf]) -> Result<Output, Error> {
        let refused = |what: String| {
            Err(Error::refused(
                format!("{} {what}, so it was not written", path.display()),
                "name another file, or remove that one first",
            ))
        };
        let Ok(there) = fs::metadata(path) else { return Ok(Output(path.to_owned())) };
        let is_it = |input: &PathBuf| {
            fs::metadata(input).is_ok_and(|it| (it.dev(), it.ino()) == (there.dev(), there.ino()))
        };
        if there.is_dir() {
            return refused("is a folder".to_owned());
        }
        // A pipe or a device holds nothing to lose, and reading it could block.
        if there.is_file() && there.len() > 0 {
            if inputs.iter().any(is_it) {
                return refused("is an input of this command".to_owned());
            }
            let mut start = Vec::new();
            File::open(path)
                .and_then(|file| file.take(TELLING_OCTETS).read_to_end(&mut start))
                .map_err(Error::io("read", path))?;
            match Kind::of(&start) {
                Some(found) if found == kind => {}
                Some(found) => return refused(format!("is {}, not {}", found.name(), kind.name())),
                None => return refused(format!("exists and is not {}", kind.name())),
            }
        }
        Ok(Output(path.to_owned()))
    }

    /// The path as its user gave it.
    pub fn path(&self) -> &Path {
        &self.0
    }

    /// Writes the whole output, with this mode.
    pub fn save(&self, bytes: impl AsRef<[u8]>, mode: u32) -> Result<(), Error> {
        self.stream(mode, |out| out.write_all(bytes.as_ref()))
    }

    /// Lets `fill` write the output. An earlier file stays as it was unless all of that succeeds.
    pub fn stream(
        &self,
        mode: u32,
        fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<(), Error> {
        let fill = |file: &File| {
            let mut out = BufWriter::new(file);
            fill(&mut out).and_then(|()| out.flush())
        };
        let write = || {
            // A link is followed, so that it still leads to the output afterwards.
            let path = self.0.canonicalize().or_else(|_| std::path::absolute(&self.0))?;
            if fs::metadata(&path).is_ok_and(|it| !it.is_file()) {
                return fill(&File::options().write(true).open(&path)?);
            }
            let folder = path.parent().unwrap_or(&path);
            let file = tempfile::Builder::new().prefix(UNFINISHED).tempfile_in(folder)?;
            fill(file.as_file())?;
            // A failure is ignored, because FAT has no modes.
            _ = file.as_file().set_permissions(Permissions::from_mode(mode));
            Ok(_ = file.persist(&path)?)
        };
        // An error of ours comes from what `fill` was reading, and names its own file.
        write().map_err(|error| error.downcast().unwrap_or_else(Error::io("write", &self.0)))
    }
}

/// Refuses one file as two outputs of a command, since the second would replace the first.
pub fn keep_apart<'a>(outputs: impl IntoIterator<Item = &'a Output>) -> Result<(), Error> {
    let mut places = Vec::new();
    for Output(path) in outputs {
        let in_its_folder = || {
            let whole = std::path::absolute(path).ok()?;
            Some(whole.parent()?.canonicalize().ok()?.join(whole.file_name()?))
        };
        let place = path.canonicalize().ok().or_else(in_its_folder).unwrap_or(path.clone());
        if places.contains(&place) && fs::metadata(path).ok().is_none_or(|it| it.is_file()) {
            let cause = format!("{} is named for two outputs", path.display());
            return Err(Error::refused(cause, "give each its own file"));
        }
        places.push(place);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::files::PRIVATE;

    const WAV: &[u8] = b"RIFF\0\0\0\0WAVEfmt ";

    #[test]
    fn an_input_is_known_under_any_name() {
        let folder = tempfile::tempdir().unwrap();
        let [input, link] = ["in.wav", "link.wav"].map(|name| folder.path().join(name));
        fs::write(&input, WAV).unwrap();
        fs::hard_link(&input, &link).unwrap();
        assert!(Output::at(&link, Kind::Wav, &[]).is_ok());
        let error = Output::at(&link, Kind::Wav, &[input]).unwrap_err();
        assert!(error.to_string().contains("is an input"), "{error}");
    }

    #[test]
    fn a_failure_half_way_leaves_the_earlier_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.wav");
        fs::write(&path, WAV).unwrap();
        let failed = Output::at(&path, Kind::Wav, &[]).unwrap().stream(PRIVATE, |out| {
            out.write_all(&[0; 100_000])?;
            Err(io::Error::other(Error::refused("the log has gone", "")))
        });
        assert_eq!(failed.unwrap_err().to_string(), "the log has gone");
        assert_eq!(fs::read(&path).unwrap(), WAV);
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }
}
