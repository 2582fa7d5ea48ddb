//! Where buttons and lamps are connected, and the threads that read and drive them.

mod button;
#[cfg(target_os = "linux")]
mod devices;
#[cfg(not(target_os = "linux"))]
#[path = "no_devices.rs"]
mod devices;
mod lamps;

use std::fmt;
use std::io;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

pub(crate) use button::start_button;
pub(crate) use devices::open_switch;
pub(crate) use lamps::LampLines;

pub(crate) trait Switch {
    /// Waits at most `within` for a change, and returns whether the switch is then closed.
    fn wait(&mut self, within: Duration) -> io::Result<bool>;
}

/// A GPIO line, written as `CHIP:LINE` and then any of `:active-high`, `:active-low` and
/// `:no-bias`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GpioLine {
    chip: PathBuf,
    line: u32,
    /// By default a button pulls its line low, and a lamp is lit by a high one.
    active_low: Option<bool>,
    bias: bool,
}

impl FromStr for GpioLine {
    type Err = String;

    fn from_str(text: &str) -> Result<GpioLine, String> {
        let usage = || {
            format!(
                "{text:?} is not a GPIO line; write gpiochip0:17, perhaps with :active-high, :active-low or :no-bias"
            )
        };
        let mut parts = text.strip_prefix("gpio:").unwrap_or(text).split(':');
        let chip = PathBuf::from("/dev").join(parts.next().ok_or_else(usage)?);
        let line = parts.next().and_then(|line| line.parse().ok()).ok_or_else(usage)?;
        parts.try_fold(GpioLine { chip, line, active_low: None, bias: true }, |gpio, option| {
            match option {
                "active-high" | "active-low" => {
                    Ok(GpioLine { active_low: Some(option == "active-low"), ..gpio })
                }
                "no-bias" => Ok(GpioLine { bias: false, ..gpio }),
                _ => Err(usage()),
            }
        })
    }
}

impl fmt::Display for GpioLine {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} line {}", self.chip.display(), self.line)
    }
}

/// Where a hardware button is connected.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ButtonSpec {
    /// A key of an input device, written as `evdev:DEVICE:KEY`.
    Evdev { device: PathBuf, key: u16 },
    /// A GPIO line, written as `gpio:CHIP:LINE`.
    Gpio(GpioLine),
    /// `cm108:HIDRAW`, then `:volume-down` (the default), `:volume-up` or `:gpio1` to `:gpio4`.
    /// The button is one bit of one octet of the card's report.
    Cm108 { device: PathBuf, octet: usize, mask: u8 },
    /// A CM108's button with `:active-low`, which is pressed while its bit is clear.
    Cm108ActiveLow { device: PathBuf, octet: usize, mask: u8 },
}

/// The inputs of a CM108, each with its octet and bit in the card's report. The first is the
/// default.
const CM108_INPUTS: [(&str, usize, u8); 6] = [
    ("volume-down", 0, 2),
    ("volume-up", 0, 1),
    ("gpio1", 1, 1),
    ("gpio2", 1, 2),
    ("gpio3", 1, 4),
    ("gpio4", 1, 8),
];

#[derive(Debug, thiserror::Error)]
#[error(
    "{0:?} is not an option of a CM108; write volume-down, volume-up, gpio1 to gpio4, or active-low"
)]
struct UnknownOption(String);

/// Takes options from the end, since the path itself may have colons.
fn parse_cm108(text: &str) -> Result<ButtonSpec, UnknownOption> {
    let (_, mut octet, mut mask) = CM108_INPUTS[0];
    let mut is_active_low = false;
    let mut device = text;
    while let Some((before, option)) = device.rsplit_once(':') {
        let is_word = option.starts_with(char::is_alphabetic) && !option.contains(['/', '.']);
        if let Some(input) = CM108_INPUTS.iter().find(|(name, ..)| *name == option) {
            (_, octet, mask) = *input;
        } else if ["active-low", "active-high"].contains(&option) {
            is_active_low = option == "active-low";
        } else if is_word && !Path::new(device).exists() {
            return Err(UnknownOption(option.to_owned()));
        } else {
            break;
        }
        device = before;
    }
    let device = device.into();
    Ok(if is_active_low {
        ButtonSpec::Cm108ActiveLow { device, octet, mask }
    } else {
        ButtonSpec::Cm108 { device, octet, mask }
    })
}

impl FromStr for ButtonSpec {
    type Err = String;

    fn from_str(text: &str) -> Result<ButtonSpec, String> {
        let usage = || {
            format!(
                "{text:?} is not a button; write evdev:/dev/input/by-id/NAME:KEY_F12, gpio:gpiochip0:17 or cm108:/dev/hidraw0"
            )
        };
        match text.split_once(':').ok_or_else(usage)? {
            ("gpio", line) => line.parse().map(ButtonSpec::Gpio),
            ("evdev", rest) => {
                let (device, key) = rest.rsplit_once(':').ok_or_else(usage)?;
                let code = key.parse().ok().or_else(|| devices::key_code(&key.to_uppercase()));
                Ok(ButtonSpec::Evdev {
                    device: device.into(),
                    key: code.ok_or(format!(
                        "{key:?} is not a key; `evtest` shows a key's name and number"
                    ))?,
                })
            }
            ("cm108", rest) => parse_cm108(rest).map_err(|error| error.to_string()),
            _ => Err(usage()),
        }
    }
}

impl fmt::Display for ButtonSpec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            ButtonSpec::Evdev { device, key } => {
                write!(formatter, "{} key {key}", device.display())
            }
            ButtonSpec::Gpio(line) => line.fmt(formatter),
            ButtonSpec::Cm108 { device, .. } | ButtonSpec::Cm108ActiveLow { device, .. } => {
                device.display().fmt(formatter)
            }
        }
    }
}
