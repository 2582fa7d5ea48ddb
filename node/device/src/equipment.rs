//! What a device is built with, and how it is to be used.

use crate::gains::Gains;

/// How a microphone's sound is to be encoded.
#[derive(Clone, Copy, Debug, Default)]
pub struct Coding {
    /// A packet length that the user has fixed, which overrides the fleet's and the link's.
    pub packet_ms: Option<u8>,
    /// There is no automatic level and no noise suppression.
    pub is_raw: bool,
}

/// What a device is built with, and how it is to be used.
#[derive(Clone, Debug, Default)]
pub struct Equipment {
    /// No console is shown, so the selected group is announced by sound.
    pub has_no_screen: bool,
    pub has_buttons: bool,
    /// The gains that the flags give.
    pub gains: Gains<f32>,
    pub coding: Coding,
    /// The group that is joined to an open channel.
    pub gateway: Option<String>,
    /// Positions and alerts are put out as Cursor-on-Target.
    pub exports_cot: bool,
    /// Entries for an audit log are put out.
    pub audits: bool,
    /// No bursts and no tracks are kept, so that a simulator has room for a crowd.
    pub keeps_no_history: bool,
}

impl Equipment {
    /// Whether the device is used by its buttons alone, so that only sound can tell of a fault.
    pub(crate) fn is_worn(&self) -> bool {
        self.has_no_screen && self.has_buttons
    }
}
