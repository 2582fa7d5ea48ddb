//! The MCPTT off-network protocol for call control (TS 24.379 clause 15).

use super::{Reader, WireError, text};

const CONFIRM: u8 = 0x80;
const PROBE_RESPONSE: u8 = 0x81;
/// Two other implementations read the standard's tags "80" and "81" as decimal, so those are
/// accepted too.
const CONFIRM_DECIMAL: u8 = 80;
const PROBE_RESPONSE_DECIMAL: u8 = 81;
const LOCATION: u8 = 0x78;

/// A mandatory information element (15.2).
trait Element: Sized {
    fn read(reader: &mut Reader<'_>) -> Result<Self, WireError>;
    fn write(&self, out: &mut Vec<u8>);
}

impl Element for u16 {
    fn read(reader: &mut Reader<'_>) -> Result<u16, WireError> {
        reader.u16()
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.to_be_bytes());
    }
}

/// Seconds since 1970, in five octets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct UnixTime(pub u64);

impl Element for UnixTime {
    fn read(reader: &mut Reader<'_>) -> Result<UnixTime, WireError> {
        reader.number(5).map(UnixTime)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(&self.0.to_be_bytes()[3..]);
    }
}

impl Element for String {
    fn read(reader: &mut Reader<'_>) -> Result<String, WireError> {
        text(reader.counted(2)?)
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_counted(self.as_bytes(), out);
    }
}

fn write_counted(value: &[u8], out: &mut Vec<u8>) {
    // The length fits, because every value comes from a profile or a frame, which are far below 64
    // KiB.
    (value.len() as u16).write(out);
    out.extend(value);
}

macro_rules! one_octet {
    ($name:ident, $what:literal, { $($variant:ident = $code:literal),+ }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum $name { $($variant = $code),+ }

        impl Element for $name {
            fn read(reader: &mut Reader<'_>) -> Result<$name, WireError> {
                match reader.u8()? {
                    $($code => Ok($name::$variant),)+
                    _ => Err(WireError::Invalid($what)),
                }
            }

            fn write(&self, out: &mut Vec<u8>) {
                out.push(*self as u8);
            }
        }
    };
}

one_octet!(CallKind, "call type", {
    Basic = 1, Broadcast = 2, Emergency = 3, ImminentPeril = 4, Private = 5, EmergencyPrivate = 6
});
one_octet!(Commencement, "commencement mode", { Automatic = 0, Manual = 1 });
one_octet!(Reason, "reason", {
    Reject = 0, MediaFailure = 1, Busy = 2, SecurityFailure = 3, Failed = 4
});

/// The optional elements, which follow the mandatory ones and have tags.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Optional {
    pub confirm: bool,
    pub probe_response: bool,
    pub location: Option<Vec<u8>>,
}

impl Element for Optional {
    fn read(reader: &mut Reader<'_>) -> Result<Optional, WireError> {
        let mut optional = Optional::default();
        while let Ok(tag) = reader.u8() {
            match tag {
                CONFIRM | CONFIRM_DECIMAL => optional.confirm = true,
                PROBE_RESPONSE | PROBE_RESPONSE_DECIMAL => optional.probe_response = true,
                LOCATION => optional.location = Some(reader.counted(2)?.to_vec()),
                // The tag of an unknown element tells its format (TS 24.007).
                0x82.. => {}
                0x79..=0x7f => _ = reader.counted(2)?,
                _ => _ = reader.counted(1)?,
            }
        }
        Ok(optional)
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.confirm.then_some(CONFIRM));
        out.extend(self.probe_response.then_some(PROBE_RESPONSE));
        if let Some(location) = &self.location {
            out.push(LOCATION);
            write_counted(location, out);
        }
    }
}

/// Declares each message with its type code and its elements in wire order.
macro_rules! messages {
    ($($code:literal $name:ident { $($field:ident: $element:ty),+ })+) => {
        #[derive(Clone, Debug, PartialEq, Eq)]
        pub(crate) enum Monp { $($name { $($field: $element),+ }),+ }

        impl Monp {
            pub(crate) fn decode(bytes: &[u8]) -> Result<Monp, WireError> {
                let reader = &mut Reader(bytes);
                match reader.u8()? {
                    $($code => Ok(Monp::$name { $($field: Element::read(reader)?),+ }),)+
                    _ => Err(WireError::Invalid("message type")),
                }
            }

            pub(crate) fn encode(&self) -> Vec<u8> {
                let mut out = Vec::new();
                match self {
                    $(Monp::$name { $($field),+ } => {
                        out.push($code);
                        $($field.write(&mut out);)+
                    })+
                }
                out
            }
        }
    };
}

messages! {
    1 GroupCallProbe { group_id: String }
    2 GroupCallAnnouncement {
        call_id: u16, call_type: CallKind, refresh: u16, start_time: UnixTime,
        change_time: UnixTime, group_id: String, sdp: String, originator: String, changer: String,
        optional: Optional
    }
    3 GroupCallAccept { call_id: u16, call_type: CallKind, group_id: String, sender: String }
    4 GroupCallEmergencyEnd {
        call_id: u16, change_time: UnixTime, changer: String, group_id: String, originator: String
    }
    5 GroupCallImminentPerilEnd {
        call_id: u16, change_time: UnixTime, changer: String, group_id: String, originator: String
    }
    6 GroupCallBroadcast {
        call_id: u16, call_type: CallKind, originator: String, group_id: String, sdp: String
    }
    7 GroupCallBroadcastEnd { call_id: u16, group_id: String, originator: String }
    8 PrivateCallSetupRequest {
        call_id: u16, mode: Commencement, call_type: CallKind, caller: String, callee: String,
        sdp: String, optional: Optional
    }
    9 PrivateCallRinging { call_id: u16, caller: String, callee: String }
    10 PrivateCallAccept { call_id: u16, caller: String, callee: String, sdp: String }
    11 PrivateCallReject { call_id: u16, reason: Reason, caller: String, callee: String }
    12 PrivateCallRelease { call_id: u16, caller: String, callee: String }
    13 PrivateCallReleaseAck { call_id: u16, caller: String, callee: String }
    14 PrivateCallAcceptAck { call_id: u16, caller: String, callee: String }
    15 PrivateEmergencyCallCancel { call_id: u16, caller: String, callee: String }
    16 PrivateEmergencyCallCancelAck { call_id: u16, caller: String, callee: String }
    17 GroupEmergencyAlert { group_id: String, originator: String, org: String, optional: Optional }
    18 GroupEmergencyAlertAck { group_id: String, originator: String, sender: String }
    19 GroupEmergencyAlertCancel { group_id: String, originator: String, sender: String }
    20 GroupEmergencyAlertCancelAck { group_id: String, originator: String, sender: String }
}
