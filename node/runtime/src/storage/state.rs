//! The handset's saved state, in two copies. One is written at once, and survives a kill. The other
//! is synced a moment later, and survives a power cut. The newer of the undamaged copies is used.

use std::path::Path;

use serde::{Deserialize, Serialize};
use talkaround_device::SavedGains;
use talkaround_protocol::SavedState;
use talkaround_store::files::{self, PRIVATE};

use crate::Error;

const VERSION: u32 = 1;
const DURABLE: &str = "state.json";
const QUICK: &str = "state.new.json";

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stored {
    version: u32,
    revision: u64,
    #[serde(rename = "memory")]
    pub saved: SavedState,
    #[serde(default)]
    pub gains: SavedGains,
}

impl Stored {
    /// Loads the state. If a file exists but cannot be read, the handset starts without it and the
    /// error is returned too. A newer program's file is refused, because overwriting it would lose
    /// it.
    pub(crate) fn load(folder: &Path) -> Result<(Stored, Option<Error>), Error> {
        let paths = [DURABLE, QUICK].map(|name| folder.join(name));
        let mut whole = Vec::new();
        let mut problem = None;
        for path in paths.iter().filter(|path| path.exists()) {
            match files::read_json::<Stored>(path, VERSION) {
                Ok(stored) => whole.push(stored),
                Err(error @ Error::Newer { .. }) => return Err(error),
                Err(error) => problem = Some(error),
            }
        }
        let newest = whole.into_iter().max_by_key(|stored| stored.revision);
        Ok(newest.map_or((Stored::default(), problem), |stored| (stored, None)))
    }

    /// The file's new content, or `None` if nothing has changed.
    pub(crate) fn update(&mut self, saved: SavedState, gains: SavedGains) -> Option<Vec<u8>> {
        (self.saved != saved || self.gains != gains).then(|| {
            let revision = self.revision.saturating_add(1);
            *self = Stored { version: VERSION, revision, saved, gains };
            serde_json::to_vec(self).expect("a state serialises")
        })
    }
}

pub(crate) fn save_quickly(folder: &Path, json: &[u8]) -> Result<(), Error> {
    files::replace_quickly(&folder.join(QUICK), json, PRIVATE)
}

pub(super) fn save_durably(folder: &Path, json: &[u8]) -> Result<(), Error> {
    files::replace(&folder.join(DURABLE), json, PRIVATE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn either_copy_cut_at_any_offset_leaves_the_other() {
        let folder = tempfile::tempdir().unwrap();
        let mut stored = Stored::default();
        let mut version = |user: &str| {
            (
                stored
                    .update(
                        serde_json::from_value(serde_json::json!({ "user": user })).unwrap(),
                        SavedGains::default(),
                    )
                    .unwrap(),
                stored.clone(),
            )
        };
        let (old_json, old) = version("old");
        let (new_json, new) = version("new");
        for (cut, whole, whole_json, expected) in
            [(QUICK, DURABLE, &old_json, &old), (DURABLE, QUICK, &new_json, &new)]
        {
            std::fs::write(folder.path().join(whole), whole_json).unwrap();
            for length in 0..new_json.len() {
                std::fs::write(folder.path().join(cut), &new_json[..length]).unwrap();
                assert_eq!(Stored::load(folder.path()).unwrap().0, *expected);
            }
        }
    }
}
