//! Linux's evdev, GPIO character devices and hidraw, each reduced to "is it pressed?".

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use evdev::{EventSummary, KeyCode};
use gpiocdev::Request;
use gpiocdev::line::{Bias, EdgeDetection, Value};
use rustix::event::{PollFd, PollFlags, poll};

use super::{ButtonSpec, GpioLine, Switch};

/// evdev's value for auto-repeat, which is no new press.
const REPEAT: i32 = 2;

pub(super) fn key_code(name: &str) -> Option<u16> {
    name.parse::<KeyCode>().ok().map(|key| key.code())
}

/// Waits until a device can be read. An unplugged device counts as readable, and the read then
/// fails.
fn is_readable(device: impl AsFd, within: Duration) -> io::Result<bool> {
    match poll(&mut [PollFd::new(&device, PollFlags::IN)], within.try_into().ok().as_ref()) {
        Err(rustix::io::Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

struct Key {
    device: evdev::Device,
    key: KeyCode,
    pressed: bool,
}

impl Switch for Key {
    fn wait(&mut self, within: Duration) -> io::Result<bool> {
        if is_readable(&self.device, within)? {
            // After an overflow the crate reads the state again, and makes up the missed events.
            for event in self.device.fetch_events()? {
                if let EventSummary::Key(_, key, value) = event.destructure()
                    && key == self.key
                    && value != REPEAT
                {
                    self.pressed = value != 0;
                }
            }
        }
        Ok(self.pressed)
    }
}

impl Switch for Request {
    /// An edge only wakes the thread. The level is always read afresh, so a missed edge does no
    /// harm.
    fn wait(&mut self, within: Duration) -> io::Result<bool> {
        if self.wait_edge_event(within).map_err(io::Error::other)? {
            self.read_edge_event().map_err(io::Error::other)?;
        }
        Ok(self.lone_value().map_err(io::Error::other)? == Value::Active)
    }
}

/// A CM108 sends a report of four octets at each change: its volume keys, then its GPIO pins.
struct Hid {
    device: File,
    octet: usize,
    mask: u8,
    is_active_low: bool,
    pressed: bool,
    _volume_keys: Vec<evdev::Device>,
}

impl Hid {
    /// The card reports only changes, so the button counts as released until the first report.
    fn open(path: &Path, octet: usize, mask: u8, is_active_low: bool) -> io::Result<Hid> {
        let device = OpenOptions::new()
            .read(true)
            .custom_flags(rustix::fs::OFlags::NONBLOCK.bits() as i32)
            .open(path)?;
        let is_volume_key = octet == 0;
        let _volume_keys = if is_volume_key { grab_keys_of(path) } else { Vec::new() };
        Ok(Hid { device, octet, mask, is_active_low, pressed: false, _volume_keys })
    }
}

/// Takes the input devices of the same card for this process alone, as far as it may open them.
/// The desktop would otherwise see the button as a volume key, and turn the sound down.
fn grab_keys_of(hidraw: &Path) -> Vec<evdev::Device> {
    let children = |folder: PathBuf| std::fs::read_dir(folder).into_iter().flatten().flatten();
    let Some(name) =
        hidraw.canonicalize().ok().and_then(|path| path.file_name().map(PathBuf::from))
    else {
        return Vec::new();
    };
    let inputs = children(Path::new("/sys/class/hidraw").join(name).join("device/input"));
    let names = inputs.flat_map(|input| children(input.path())).map(|node| node.file_name());
    let grab = |name| {
        let mut device = evdev::Device::open(Path::new("/dev/input").join(name)).ok()?;
        device.grab().ok()?;
        Some(device)
    };
    names.filter(|name| name.as_encoded_bytes().starts_with(b"event")).filter_map(grab).collect()
}

impl Switch for Hid {
    fn wait(&mut self, within: Duration) -> io::Result<bool> {
        if is_readable(&self.device, within)? {
            let mut report = [0; 4];
            if self.device.read(&mut report)? == 0 {
                return Err(io::Error::other("it has gone"));
            }
            self.pressed = (report[self.octet] & self.mask != 0) != self.is_active_low;
        }
        Ok(self.pressed)
    }
}

fn request(line: &GpioLine, active_low: bool) -> gpiocdev::request::Builder {
    let mut builder = Request::builder();
    builder.on_chip(&line.chip).with_consumer("talkaround").with_line(line.line);
    if line.active_low.unwrap_or(active_low) {
        builder.as_active_low();
    }
    builder
}

pub(crate) fn open_switch(spec: &ButtonSpec) -> io::Result<Box<dyn Switch>> {
    Ok(match spec {
        ButtonSpec::Evdev { device, key } => {
            let device = evdev::Device::open(device)?;
            let key = KeyCode::new(*key);
            if !device.supported_keys().is_some_and(|keys| keys.contains(key)) {
                return Err(io::Error::other(format!("it has no {key:?}")));
            }
            Box::new(Key { pressed: device.get_key_state()?.contains(key), device, key })
        }
        ButtonSpec::Gpio(line) => {
            // The line gets a pull resistor, because an open contact would leave it floating.
            let rest = if line.active_low.unwrap_or(true) { Bias::PullUp } else { Bias::PullDown };
            let mut builder = request(line, true);
            builder
                .as_input()
                .with_bias(line.bias.then_some(rest))
                .with_edge_detection(EdgeDetection::BothEdges);
            Box::new(builder.request().map_err(io::Error::other)?)
        }
        ButtonSpec::Cm108 { device, octet, mask } => {
            Box::new(Hid::open(device, *octet, *mask, false)?)
        }
        ButtonSpec::Cm108ActiveLow { device, octet, mask } => {
            Box::new(Hid::open(device, *octet, *mask, true)?)
        }
    })
}

pub(super) fn open_lamp(line: &GpioLine) -> io::Result<impl Fn(bool) -> io::Result<()> + use<>> {
    let request =
        request(line, false).as_output(Value::Inactive).request().map_err(io::Error::other)?;
    Ok(move |on| {
        request
            .set_lone_value(if on { Value::Active } else { Value::Inactive })
            .map_err(io::Error::other)
    })
}
