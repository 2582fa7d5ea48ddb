//! Sound cards, through cpal: opened as they come, watched, and opened again when they fail.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::thread::Thread;
use std::time::{Duration, Instant};

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, Device, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig};
use talkaround_voice::RATE;

use super::Gauge;
use crate::input::Inbox;

/// Callbacks to ask for, the shortest first. A card may refuse what it advertises.
const PERIODS_US: [Option<u32>; 4] = [Some(5000), Some(10_000), Some(20_000), None];
const OPEN_WITHIN: Duration = Duration::from_secs(2);
/// A card whose callbacks stop for so long is dead, though it has reported nothing.
const STALLED_AFTER: Duration = Duration::from_millis(1500);
const RETRY: [Duration; 2] = [Duration::from_millis(200), Duration::from_secs(3)];
/// So many underruns in one look at the card show that its period is too short for this machine.
const TOO_MANY_XRUNS: u32 = 5;
pub(super) const WATCH_EVERY: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    In,
    Out,
}

#[derive(Clone, Debug, serde::Serialize)]
pub struct DeviceInfo {
    /// What `--mic` and `--speaker` take.
    pub name: String,
    pub description: String,
    pub microphone: bool,
    pub speaker: bool,
    pub default: bool,
}

/// What a callback and its thread share, with no lock.
#[derive(Default)]
pub(super) struct Shared {
    /// Samples are wanted from, or on offer to, the callback. Otherwise it wakes nobody.
    pub active: AtomicBool,
    /// The frames of the longest recent callback.
    pub longest: AtomicUsize,
    /// The bits of the loudest sample since it was last read.
    pub peak: AtomicU32,
    callbacks: AtomicUsize,
    xruns: AtomicU32,
    failed: AtomicBool,
}

pub(super) enum Ring {
    In(rtrb::Consumer<f32>),
    Out(rtrb::Producer<f32>),
}

/// An open card. Its ring holds mono samples at the card's own rate.
pub(crate) struct Card {
    _stream: cpal::Stream,
    pub name: String,
    pub rate: u32,
    pub(super) ring: Ring,
    pub(super) shared: Arc<Shared>,
}

fn hosts() -> impl Iterator<Item = cpal::Host> {
    let mut ids = cpal::available_hosts();
    // A sound server first: it owns the card, and is far quicker than ALSA's way into it.
    ids.sort_by_key(|id| id.name().eq_ignore_ascii_case("alsa"));
    ids.into_iter().filter_map(|id| cpal::host_from_id(id).ok())
}

fn name_of(device: &Device) -> String {
    device.id().map_or_else(|_| device.to_string(), |id| id.to_string())
}

fn default_device(host: &cpal::Host, direction: Direction) -> Option<Device> {
    if direction == Direction::In {
        host.default_input_device()
    } else {
        host.default_output_device()
    }
}

fn fits(device: &Device, direction: Direction) -> bool {
    if direction == Direction::In { device.supports_input() } else { device.supports_output() }
}

pub fn list_devices() -> Vec<DeviceInfo> {
    let _quiet = quiet_alsa();
    let mut all = Vec::new();
    for (index, host) in hosts().enumerate() {
        let defaults = [Direction::In, Direction::Out]
            .map(|direction| default_device(&host, direction).map(|device| name_of(&device)));
        all.extend(host.devices().into_iter().flatten().map(|device| DeviceInfo {
            default: index == 0 && defaults.contains(&Some(name_of(&device))),
            name: name_of(&device),
            description: device.to_string(),
            microphone: fits(&device, Direction::In),
            speaker: fits(&device, Direction::Out),
        }));
    }
    all.retain(|device| device.microphone || device.speaker);
    all
}

/// ALSA prints its troubles to standard error, unless this thread has it keep them.
fn quiet_alsa() -> impl Sized {
    #[cfg(target_os = "linux")]
    alsa::Output::local_error_handler().ok()
}

fn find(name: Option<&str>, direction: Direction) -> Result<Device, String> {
    let Some(name) = name else {
        return hosts()
            .find_map(|host| default_device(&host, direction))
            .ok_or("there is no sound card".to_owned());
    };
    let devices: Vec<_> = hosts().flat_map(|host| host.devices().into_iter().flatten()).collect();
    let exact = |device: &&Device| {
        name_of(device) == name
            || name_of(device).split_once(':').is_some_and(|(_, rest)| rest == name)
    };
    let described =
        |device: &&Device| device.to_string().to_lowercase().contains(&name.to_lowercase());
    let found = devices
        .iter()
        .filter(exact)
        .chain(devices.iter().filter(described))
        .find(|device| fits(device, direction));
    found
        .cloned()
        .ok_or(format!("there is no such device as {name:?}; `talkaround devices` lists them"))
}

impl Card {
    /// Its callbacks wake the calling thread. `relaxed` skips so many of the shortest periods.
    pub(crate) fn open(
        name: Option<&str>,
        direction: Direction,
        relaxed: usize,
    ) -> Result<Card, String> {
        let _quiet = quiet_alsa();
        let device = find(name, direction)?;
        let native = if direction == Direction::In {
            device.default_input_config()
        } else {
            device.default_output_config()
        };
        let native = native.map_err(|error| format!("{device} cannot be used: {error}"))?;
        let mut failure = String::new();
        for period_us in &PERIODS_US[relaxed.min(PERIODS_US.len() - 1)..] {
            for sample_rate in [RATE, native.sample_rate()] {
                let frames = period_us
                    .map(|period| (u64::from(sample_rate) * u64::from(period) / 1_000_000) as u32);
                let config = StreamConfig {
                    channels: native.channels(),
                    sample_rate,
                    buffer_size: frames.map_or(BufferSize::Default, BufferSize::Fixed),
                };
                match Card::start(&device, config, native.sample_format(), direction) {
                    Ok(card) => return Ok(card),
                    Err(error) => failure = error.to_string(),
                }
            }
        }
        Err(format!("{device} cannot be opened: {failure}"))
    }

    fn start(
        device: &Device,
        config: StreamConfig,
        format: SampleFormat,
        direction: Direction,
    ) -> Result<Card, cpal::Error> {
        let start = match format {
            SampleFormat::I16 => Card::start_as::<i16>,
            SampleFormat::I24 => Card::start_as::<cpal::I24>,
            SampleFormat::I32 => Card::start_as::<i32>,
            SampleFormat::U8 => Card::start_as::<u8>,
            SampleFormat::U16 => Card::start_as::<u16>,
            _ => Card::start_as::<f32>,
        };
        start(device, config, direction)
    }

    fn start_as<T>(
        device: &Device,
        config: StreamConfig,
        direction: Direction,
    ) -> Result<Card, cpal::Error>
    where
        T: SizedSample + FromSample<f32>,
        f32: FromSample<T>,
    {
        let (rate, channels) = (config.sample_rate, usize::from(config.channels.max(1)));
        let (mut producer, mut consumer) = rtrb::RingBuffer::new(rate as usize / 2);
        let shared = Arc::new(Shared::default());
        let (for_data, for_errors, worker) =
            (shared.clone(), shared.clone(), std::thread::current());
        let on_error = move |error: cpal::Error| match error.kind() {
            ErrorKind::Xrun => _ = for_errors.xruns.fetch_add(1, Relaxed),
            ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
            _ => for_errors.failed.store(true, Relaxed),
        };
        let (stream, ring) = if direction == Direction::In {
            let on_data = move |data: &[T], _: &_| {
                let (active, mut peak) = (for_data.active.load(Relaxed), 0f32);
                for frame in data.chunks_exact(channels) {
                    let sample = frame.iter().map(|sample| sample.to_sample::<f32>()).sum::<f32>()
                        / channels as f32;
                    peak = peak.max(sample.abs());
                    if active {
                        _ = producer.push(sample);
                    }
                }
                for_data.peak.fetch_max(peak.to_bits(), Relaxed);
                for_data.called(data.len() / channels, &worker);
            };
            (
                device.build_input_stream(config, on_data, on_error, Some(OPEN_WITHIN))?,
                Ring::In(consumer),
            )
        } else {
            let on_data = move |data: &mut [T], _: &_| {
                for frame in data.chunks_exact_mut(channels) {
                    frame.fill(T::from_sample(consumer.pop().unwrap_or(0.0)));
                }
                for_data.called(data.len() / channels, &worker);
            };
            (
                device.build_output_stream(config, on_data, on_error, Some(OPEN_WITHIN))?,
                Ring::Out(producer),
            )
        };
        stream.play()?;
        Ok(Card { _stream: stream, name: device.to_string(), rate, ring, shared })
    }
}

impl Shared {
    fn called(&self, frames: usize, worker: &Thread) {
        self.callbacks.fetch_add(1, Relaxed);
        self.longest.fetch_max(frames, Relaxed);
        if self.active.load(Relaxed) {
            worker.unpark();
        }
    }
}

/// Keeps a card open, whatever happens to it.
pub(super) struct Keeper {
    name: Option<String>,
    direction: Direction,
    pub card: Option<Card>,
    relaxed: usize,
    look_at: Instant,
    retry: Duration,
    alive: Instant,
}

impl Keeper {
    pub(super) fn new(name: Option<String>, direction: Direction) -> Keeper {
        let now = Instant::now();
        Keeper {
            name,
            direction,
            card: None,
            relaxed: 0,
            look_at: now,
            retry: RETRY[0],
            alive: now,
        }
    }

    /// Tells whether a card has just been opened.
    pub(super) fn watch(&mut self, about: &str, gauge: &Gauge, inbox: &Inbox) -> bool {
        if Instant::now() < self.look_at {
            return false;
        }
        self.look_at = Instant::now() + WATCH_EVERY;
        if let Some(Card { shared, name, .. }) = &self.card {
            if shared.callbacks.swap(0, Relaxed) > 0 {
                (self.alive, self.retry) = (Instant::now(), RETRY[0]);
            }
            let strained = shared.xruns.swap(0, Relaxed) >= TOO_MANY_XRUNS
                && self.relaxed + 1 < PERIODS_US.len();
            let dead = shared.failed.load(Relaxed) || self.alive.elapsed() > STALLED_AFTER;
            if !dead && !strained {
                return false;
            } else if dead {
                inbox.trouble(about, Some(format!("{name} has stopped; opening it again")));
            }
            self.relaxed += usize::from(!dead);
            self.card = None;
        }
        let opened = Card::open(self.name.as_deref(), self.direction, self.relaxed);
        inbox.trouble(
            about,
            opened.as_ref().err().map(|cause| format!("running without a {about}: {cause}")),
        );
        self.card = opened.ok();
        gauge.set_name(self.card.as_ref().map(|card| card.name.clone()));
        (self.alive, self.look_at) = (Instant::now(), Instant::now() + self.retry);
        self.retry = (self.retry * 2).min(RETRY[1]);
        self.card.is_some()
    }
}
