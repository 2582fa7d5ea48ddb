//! Seals, signs, checks and opens link frames, which stand in for the PC5 sidelink.

pub(crate) mod directory;
pub(crate) mod drops;
pub(crate) mod keyring;
pub(crate) mod link_keys;
pub(crate) mod replay;
pub(crate) mod send;
pub(crate) mod versions;
pub(crate) mod waiting;

use self::directory::Directory;
use self::drops::RxDiagnostics;
use self::replay::ReplayWindows;
use self::send::Sender;
use self::versions::OtherVersions;
use self::waiting::WaitingFrames;
use crate::base::ids::ReplayMark;
use crate::env::local::Local;
use crate::profile::Trust;

/// The link layer's state.
#[derive(Clone)]
pub(crate) struct Link {
    pub sender: Sender,
    pub directory: Directory,
    pub replay: ReplayWindows,
    pub waiting: WaitingFrames,
    pub versions: OtherVersions,
    pub diagnostics: RxDiagnostics,
}

impl Link {
    /// `heard` are the replay marks that the last start stored.
    pub(crate) fn new(local: &Local, session: u64, heard: &[ReplayMark]) -> Link {
        Link {
            sender: Sender::new(local, session),
            directory: Directory::new(Trust::new(local.profile.authority)),
            replay: ReplayWindows::restored(heard),
            waiting: WaitingFrames::default(),
            versions: OtherVersions::default(),
            diagnostics: RxDiagnostics::default(),
        }
    }
}
