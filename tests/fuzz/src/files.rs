//! What comes from files and from the control socket.

use std::io::{Cursor, Write};
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use ring::digest::{SHA256, digest};
use talkaround_config::Source;
use talkaround_provisioning::{Authority, Fleet, Unlocked, roster};
use talkaround_reports::audit::{self, Aliases, Folder, Format, Incident, Selection, Timeline};
use talkaround_reports::trial::Trial;
use talkaround_sim::Scenario;
use talkaround_store::audit::Series;
use talkaround_store::{Bundle, Store};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

const WORKBOOK_STARTS: [&[u8]; 2] = [b"PK\x03\x04", b"\xd0\xcf\x11\xe0"];
const LONGEST_TEXT_ROSTER: usize = 512;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../fixtures/v1").join(name)
}

static KEY: LazyLock<Unlocked> = LazyLock::new(|| {
    // A copy is used, because an authority's folder is locked while it is open.
    let copy = tempfile::tempdir().expect("there is room");
    let key = "authority.key";
    std::fs::copy(fixture("authority").join(key), copy.path().join(key)).expect("it is there");
    let authority = Authority::open(copy.path());
    authority.and_then(|it| it.unlock("an authority for one trial")).expect("the fixture opens")
});

/// Reads a file as it is, and then as the body of a bundle, an update, a profile and a backup with a
/// good checksum.
pub fn bundle(data: &[u8]) {
    let enveloped = |kind: &str| {
        let head = format!("talkaround {kind} 1\n");
        let bytes = [head.as_bytes(), &(data.len() as u32).to_be_bytes(), data].concat();
        [&bytes, digest(&SHA256, &bytes).as_ref()].concat()
    };
    for bytes in [data.to_vec(), enveloped("bundle")] {
        _ = Bundle::from_bytes(&bytes, Path::new(""), &KEY.public_key()).map(|it| it.summary());
    }
    let folder = tempfile::tempdir().expect("there is room");
    let store = Store::at(folder.path());
    std::fs::copy(fixture("authority/authority.pub"), folder.path().join("authority.pub"))
        .and_then(|_| std::fs::write(folder.path().join("a.profile"), enveloped("profile")))
        .expect("there is room");
    _ = store.install_update(&enveloped("update"), Path::new(""));
    _ = store.load();
    let backup = folder.path().join("backup");
    std::fs::write(&backup, enveloped("backup")).expect("there is room");
    _ = Authority::restore(&backup, &folder.path().join("restored"), || Ok(String::new()));
}

/// Reads text as a fleet file, as a scenario and as a trial's record.
pub fn fleet(data: &[u8]) {
    let Ok(source) = Source::decode("fuzz", data) else { return };
    _ = Fleet::parse(&source);
    // Crowds and files are skipped, because a crowd is slow to issue and a named file would be
    // read.
    if !["count", "file", "speech", "\\"].iter().any(|word| source.text.contains(word)) {
        _ = Scenario::parse(&source, Path::new(""), None, false);
    }
    let mut trial = Trial::default();
    _ = trial.add(&source).map(|()| (trial.to_html(), trial.to_csv()));
}

/// Imports a roster. Whatever is accepted must give a valid fleet.
pub fn roster(data: &[u8]) {
    // A workbook with a damaged start is read as text, once for each separator. That is too slow
    // for a million inputs, so only the start of a text is tried.
    let is_workbook = WORKBOOK_STARTS.iter().any(|start| data.starts_with(start));
    let data = if is_workbook { data } else { &data[..data.len().min(LONGEST_TEXT_ROSTER)] };
    let fleet = Source { name: "fleet".into(), text: "organization = 'x'\n[groups.team]\n".into() };
    if let Ok(import) = roster::import(&fleet, "fuzz", data, &roster::Options::default()) {
        assert!(Fleet::parse(&Source { text: import.text, ..fleet }).is_ok());
    }
}

/// Zips parts into a workbook, and imports that. A changed octet of a real zip file would fail its
/// checksum, and never reach the XML readers. Each part is a name, a line feed and the content, and
/// a form feed separates the parts.
pub fn workbook(data: &[u8]) {
    let mut archive = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    for part in data.split(|octet| *octet == b'\x0c').take(8) {
        let mut pieces = part.splitn(2, |octet| *octet == b'\n');
        let name = String::from_utf8_lossy(pieces.next().unwrap_or_default());
        if name.len() < 100 && archive.start_file(name, stored).is_ok() {
            archive.write_all(pieces.next().unwrap_or_default()).expect("there is room");
        }
    }
    roster(archive.finish().expect("there is room").get_ref());
}

/// Has a handset carry out any lines from a client.
pub fn control(data: &[u8]) {
    let mut world = crate::air::met();
    for line in data.split(|octet| *octet == b'\n').take(8) {
        if let (_, Ok(request)) = talkaround_device::parse_request(line) {
            _ = world.request(0, request);
            world.run_for(talkaround_sim::ms(5));
        }
    }
    assert_eq!(world.violations(), [""; 0]);
}

/// Reads and exports any file of an audit log.
pub fn audit(data: &[u8]) {
    let folder = Folder::in_memory(Path::new(""), vec![(Series::Log, 1, data.to_vec())]);
    let Ok(logs) = audit::read_logs(&[folder], &KEY.audit_key(), drop) else { return };
    let timeline = Timeline::merge(&logs);
    let out = &mut std::io::sink();
    for no_private in [false, true] {
        let selection = Selection { no_private, ..Selection::default() };
        let incident = Incident::of(&timeline, &selection, Aliases::default());
        let incident = incident.expect("what was verified can be read again");
        audit::write_page(&incident, out, || ()).expect("the page is written");
        audit::write_gpx(&incident, out).expect("the tracks are written");
        for format in [Format::Text, Format::Json, Format::Csv] {
            audit::write_events(&timeline, &selection, format, out).expect("events are written");
        }
        assert!(incident.recordings().all(|recording| recording.to_ogg().is_ok()));
    }
}

/// A WAV file, as `--mic` reads it.
pub fn wav(data: &[u8]) {
    if let Ok(sound) = talkaround_voice::wav::decode(data) {
        assert!(!sound.is_empty());
    }
}

/// Reads the input as a position that a user has typed.
pub fn position(text: &[u8]) {
    _ = talkaround_device::parse_position(&String::from_utf8_lossy(text));
}
