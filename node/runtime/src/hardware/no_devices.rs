//! Buttons and lamps exist only on Linux.

use std::io;

use super::{ButtonSpec, GpioLine, Switch};

fn unsupported() -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, "buttons and lamps need Linux")
}

pub(super) fn key_code(_: &str) -> Option<u16> {
    None
}

pub(crate) fn open_switch(_: &ButtonSpec) -> io::Result<Box<dyn Switch>> {
    Err(unsupported())
}

pub(super) fn open_lamp(_: &GpioLine) -> io::Result<fn(bool) -> io::Result<()>> {
    Err(unsupported())
}
