//! The user's side of speech: the talk button, which call is played, and whether anyone listens.

pub(crate) mod button;
pub(crate) mod coverage;
pub(crate) mod scanner;

mod capture;
pub(crate) mod destination;
mod dither;
#[cfg(test)]
mod tests;

use self::button::PttButton;
use self::coverage::Coverage;
use self::destination::Destination;
use self::scanner::Scanner;

#[derive(Clone, Default)]
pub(crate) struct Ptt {
    pub button: PttButton,
    pub destination: Destination,
    pub scanner: Scanner,
    pub coverage: Coverage,
}
