//! The user's side of speech: the talk button, which call is played, and whether anyone listens.

pub(crate) mod button;
pub(crate) mod coverage;
pub(crate) mod scanner;

mod capture;
mod dither;
#[cfg(test)]
mod tests;

use self::button::PttButton;
use self::coverage::Coverage;
use self::scanner::Scanner;

#[derive(Clone, Default)]
pub(crate) struct Ptt {
    pub button: PttButton,
    pub scanner: Scanner,
    pub coverage: Coverage,
}
