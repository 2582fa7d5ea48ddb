//! Sound cards, through cpal: found by name, and opened as they come.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::thread::Thread;
use std::time::Duration;

use cpal::traits::{DeviceTrait, HostTrait, StreamTrait};
use cpal::{BufferSize, Device, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig};
use talkaround_voice::RATE;

use super::pulse;

/// Callbacks to ask for, the shortest first. A card may refuse what it advertises.
pub(super) const PERIODS_US: [Option<u32>; 4] = [Some(5000), Some(10_000), Some(20_000), None];
/// For a sound server, in place of a card's default.
const LONGEST_PERIOD_US: u32 = 40_000;
pub(super) const OPEN_WITHIN: Duration = Duration::from_secs(2);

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
    /// The samples that a sound server has asked for, and not yet got.
    pub wanted: AtomicUsize,
    /// The microphone's thread has no use for fewer samples.
    pub wake_at: AtomicUsize,
    pub callbacks: AtomicUsize,
    pub xruns: AtomicU32,
    pub failed: AtomicBool,
}

pub(super) enum Flow {
    In(rtrb::Consumer<f32>),
    Out(rtrb::Producer<f32>),
    Server(pulse::Outlet),
}

enum Stream {
    Cpal { _open: cpal::Stream },
    Server(pulse::Stream),
}

/// An open card. Mono samples flow at the card's own rate.
pub(crate) struct Card {
    stream: Stream,
    pub name: String,
    pub rate: u32,
    pub(super) flow: Flow,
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
        let periods_us = &PERIODS_US[relaxed.min(PERIODS_US.len() - 1)..];
        if let Some(id) = device.id().ok().filter(|id| id.host().name() == "PulseAudio") {
            let period = Duration::from_micros(periods_us[0].unwrap_or(LONGEST_PERIOD_US).into());
            let (name, shared) = (device.to_string(), Arc::default());
            let (stream, flow) = pulse::open(id.id(), direction, period, &shared)
                .map_err(|error| format!("{device} cannot be opened: {error}"))?;
            return Ok(Card { stream: Stream::Server(stream), name, rate: RATE, flow, shared });
        }
        let native = if direction == Direction::In {
            device.default_input_config()
        } else {
            device.default_output_config()
        };
        let native = native.map_err(|error| format!("{device} cannot be used: {error}"))?;
        let mut failure = String::new();
        for period_us in periods_us {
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

    /// Starts or stops the flow from a microphone.
    pub(super) fn listen(&self, on: bool) {
        self.shared.active.store(on, Relaxed);
        if let Stream::Server(stream) = &self.stream {
            stream.wake();
        }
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
        let (stream, flow) = if direction == Direction::In {
            let on_data = move |data: &[T], _: &_| {
                let mono = |frame: &[T]| {
                    frame.iter().map(|sample| sample.to_sample::<f32>()).sum::<f32>()
                        / channels as f32
                };
                for_data.captured(
                    data.chunks_exact(channels).map(mono),
                    Some(&mut producer),
                    &worker,
                );
            };
            (
                device.build_input_stream(config, on_data, on_error, Some(OPEN_WITHIN))?,
                Flow::In(consumer),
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
                Flow::Out(producer),
            )
        };
        stream.play()?;
        let stream = Stream::Cpal { _open: stream };
        Ok(Card { stream, name: device.to_string(), rate, flow, shared })
    }
}

impl Shared {
    pub(super) fn captured(
        &self,
        samples: impl Iterator<Item = f32>,
        ring: Option<&mut rtrb::Producer<f32>>,
        worker: &Thread,
    ) {
        let (mut ring, mut peak) = (ring.filter(|_| self.active.load(Relaxed)), 0f32);
        for sample in samples {
            peak = peak.max(sample.abs());
            if let Some(ring) = &mut ring {
                _ = ring.push(sample);
            }
        }
        self.peak.fetch_max(peak.to_bits(), Relaxed);
        self.callbacks.fetch_add(1, Relaxed);
        let held = ring.map(|ring| ring.buffer().capacity() - ring.slots());
        if held >= Some(self.wake_at.load(Relaxed)) {
            worker.unpark();
        }
    }

    pub(super) fn called(&self, frames: usize, worker: &Thread) {
        self.callbacks.fetch_add(1, Relaxed);
        self.longest.fetch_max(frames, Relaxed);
        if self.active.load(Relaxed) {
            worker.unpark();
        }
    }
}
