//! A codec inside a device that can be copied.

use talkaround_voice::CodecError;

/// A codec that is made when it is first needed. Opus's state cannot be copied, so a copy of a
/// device begins with a new one.
pub(super) struct Codec<T>(Option<T>);

impl<T> Codec<T> {
    pub(super) fn get(&mut self, make: impl FnOnce() -> Result<T, CodecError>) -> Option<&mut T> {
        if self.0.is_none() {
            self.0 = make().ok();
        }
        self.0.as_mut()
    }
}

impl<T> Default for Codec<T> {
    fn default() -> Codec<T> {
        Codec(None)
    }
}

impl<T> Clone for Codec<T> {
    fn clone(&self) -> Codec<T> {
        Codec(None)
    }
}
