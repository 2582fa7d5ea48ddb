//! The crate's folders are layers, and each may import only those below it.

use std::fs;
use std::path::{Path, PathBuf};

/// From the lowest layer to the highest. The folders of one layer do not import each other.
const LAYERS: [&[&str]; 11] = [
    &["base"],
    &["profile"],
    &["api"],
    &["wire"],
    &["env"],
    &["account", "link", "location"],
    &["mesh"],
    &["emergency", "floor", "keys", "people", "remote", "text", "update"],
    &["call"],
    &["ptt"],
    &["handset"],
];

fn layer_of(folder: &str) -> Option<usize> {
    LAYERS.iter().position(|layer| layer.contains(&folder))
}

fn source_folder() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("src")
}

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// The paths in a folder's source that go up or sideways, or that hide where they go.
fn forbidden_paths(folder: &str, depth: usize, source: &str) -> Vec<String> {
    let out_of_the_folder = "super::".repeat(depth);
    let is_forbidden = |line: &&str| {
        let goes_astray = line.split("crate::").skip(1).any(|path| {
            let target = path.split(|letter: char| !letter.is_alphanumeric()).next().unwrap();
            target != folder && layer_of(target).is_none_or(|layer| Some(layer) >= layer_of(folder))
        });
        goes_astray || !line.starts_with(' ') && line.contains(&out_of_the_folder)
    };
    let code = source.lines().filter(|line| !line.trim_start().starts_with("//"));
    code.filter(is_forbidden).map(str::to_owned).collect()
}

#[test]
fn every_file_is_in_a_layer_and_imports_only_lower_ones() {
    for file in files_in(&source_folder()) {
        let path = file.strip_prefix(source_folder()).unwrap();
        if path == Path::new("lib.rs") {
            continue;
        }
        let folder = path.iter().next().unwrap().to_str().unwrap();
        assert!(layer_of(folder).is_some(), "{path:?} is in no layer");
        let depth = path.iter().count() - usize::from(path.ends_with("mod.rs"));
        let forbidden = forbidden_paths(folder, depth, &fs::read_to_string(&file).unwrap());
        assert!(forbidden.is_empty(), "{path:?} has {forbidden:#?}");
    }
}

#[test]
fn a_path_that_goes_up_or_sideways_is_found() {
    for line in [
        "use crate::call::Calls;",
        "use crate::update::X;",
        "use crate::Handset;",
        "use super::super::call;",
    ] {
        assert_eq!(forbidden_paths("floor", 2, line), [line]);
    }
    assert!(
        forbidden_paths("floor", 2, "use crate::mesh::view::View;\nuse super::Floor;").is_empty()
    );
}
