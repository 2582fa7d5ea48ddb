//! The messages inside a link frame: the standard's own, and ours for what it lacks.

pub(crate) mod ext;
pub(crate) mod floor;
pub(crate) mod frame;
pub(crate) mod message;
pub(crate) mod monp;
#[cfg(test)]
mod pinned;
pub(crate) mod rtp;
pub(crate) mod sdp;
#[cfg(test)]
mod vectors;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum WireError {
    #[error("the message ends early")]
    Truncated,
    #[error("the message has an invalid {0}")]
    Invalid(&'static str),
}

/// Takes big-endian values from the front of a message.
struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn take(&mut self, octets: usize) -> Result<&'a [u8], WireError> {
        self.0.split_off(..octets).ok_or(WireError::Truncated)
    }

    fn number(&mut self, octets: usize) -> Result<u64, WireError> {
        Ok(self.take(octets)?.iter().fold(0, |number, &octet| number << 8 | u64::from(octet)))
    }

    fn u8(&mut self) -> Result<u8, WireError> {
        Ok(self.number(1)? as u8)
    }

    fn u16(&mut self) -> Result<u16, WireError> {
        Ok(self.number(2)? as u16)
    }

    /// A value behind a length of `length_octets`.
    fn counted(&mut self, length_octets: usize) -> Result<&'a [u8], WireError> {
        let length = self.number(length_octets)?;
        self.take(length as usize)
    }
}

fn text(bytes: &[u8]) -> Result<String, WireError> {
    str::from_utf8(bytes).map(str::to_owned).map_err(|_| WireError::Invalid("text"))
}

/// Puts a message into postcard as the octets that the standard gives it.
macro_rules! serde_as_standard {
    ($message:ty) => {
        impl serde::Serialize for $message {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.serialize_bytes(&self.encode())
            }
        }

        impl<'de> serde::Deserialize<'de> for $message {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                Self::decode(<&[u8]>::deserialize(from)?).map_err(serde::de::Error::custom)
            }
        }
    };
}

serde_as_standard!(floor::FloorMessage);
serde_as_standard!(monp::Monp);
serde_as_standard!(rtp::Rtp);
