//! Opens a sound device as it comes: a card through cpal, or a device of a sound server.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use cpal::traits::{DeviceTrait, StreamTrait};
use cpal::{BufferSize, ErrorKind, FromSample, SampleFormat, SizedSample, StreamConfig};
use talkaround_voice::RATE;

use super::devices::{self, Device, DeviceError, Wanted};
use super::pulse;
use super::stream::{Direction, OPEN_WITHIN, Shared};

/// The callback periods to ask a card for, the shortest first. A card may refuse one that it
/// advertises.
pub(super) const PERIODS_US: [Option<u32>; 4] = [Some(5000), Some(10_000), Some(20_000), None];
/// The period that a sound server is asked for where a card would be left to its default.
const LONGEST_PERIOD_US: u32 = 40_000;
/// No card's buffer holds more than this, and no card's clock is faster than ours by this factor.
const MOST_AHEAD: Duration = Duration::from_millis(250);
const FASTEST_CLOCK: f64 = 1.01;

pub(super) enum Flow {
    In(rtrb::Consumer<f32>),
    Out(rtrb::Producer<f32>),
    Server(pulse::Outlet),
}

enum Stream {
    Cpal {
        _open: cpal::Stream,
    },
    /// With the server's name for the device.
    Server(pulse::Stream, String),
}

/// An open card. Mono samples flow at the card's own rate.
pub(crate) struct AudioDevice {
    stream: Stream,
    pub name: String,
    pub rate: u32,
    pub(super) flow: Flow,
    pub(super) shared: Arc<Shared>,
}

/// Keeps a device with no clock of its own, such as ALSA's `null`, to real time. Its callbacks
/// would otherwise follow each other at once, and use a whole core.
struct Pacer {
    rate: u32,
    last_callback: Instant,
    ahead: Duration,
}

impl Pacer {
    fn new(rate: u32) -> Pacer {
        Pacer { rate, last_callback: Instant::now(), ahead: Duration::ZERO }
    }

    /// Sleeps only if the callbacks have run further ahead than a real card's could.
    fn pace(&mut self, frames: usize) {
        let passed = std::mem::replace(&mut self.last_callback, Instant::now()).elapsed();
        let handled = Duration::from_secs(frames as u64) / self.rate.max(1);
        self.ahead = (self.ahead + handled).saturating_sub(passed.mul_f64(FASTEST_CLOCK));
        if self.ahead > MOST_AHEAD {
            std::thread::sleep(self.ahead - MOST_AHEAD);
        }
    }
}

impl AudioDevice {
    /// Opens the first fitting device that works. The calling thread must be the one that waits
    /// for it. `relaxed` skips that many of the shortest periods.
    pub(crate) fn open(wanted: &Wanted, relaxed: usize) -> Result<AudioDevice, DeviceError> {
        let _quiet = devices::quiet_alsa();
        let periods_us = &PERIODS_US[relaxed.min(PERIODS_US.len() - 1)..];
        let mut first_failure = None;
        for device in devices::find(wanted)? {
            let opened = match &device {
                Device::Server(device) => {
                    AudioDevice::open_on_server(device, wanted, periods_us[0])
                }
                Device::Direct(device) => {
                    AudioDevice::open_directly(device, wanted.direction, periods_us)
                }
            };
            match opened {
                Ok(card) => return Ok(card),
                Err(failure) => first_failure = first_failure.or(Some(failure)),
            }
        }
        Err(first_failure.unwrap_or(DeviceError::NoCard))
    }

    fn open_on_server(
        device: &pulse::Device,
        wanted: &Wanted,
        period_us: Option<u32>,
    ) -> Result<AudioDevice, DeviceError> {
        let period = Duration::from_micros(period_us.unwrap_or(LONGEST_PERIOD_US).into());
        let name = device.description.clone();
        let shared = Arc::default();
        let is_pinned = wanted.name.is_some();
        let (stream, end) = pulse::open(device, is_pinned, period, &shared)
            .map_err(|cause| DeviceError::Server { device: name.clone(), cause })?;
        let flow = match end {
            pulse::End::Record(ring) => Flow::In(ring),
            pulse::End::Playback(outlet) => Flow::Server(outlet),
        };
        let stream = Stream::Server(stream, device.name.clone());
        Ok(AudioDevice { stream, name, rate: RATE, flow, shared })
    }

    fn open_directly(
        device: &cpal::Device,
        direction: Direction,
        periods_us: &[Option<u32>],
    ) -> Result<AudioDevice, DeviceError> {
        let failed = |cause| DeviceError::Card { device: device.to_string(), cause };
        let native = match direction {
            Direction::In => device.default_input_config(),
            Direction::Out => device.default_output_config(),
        };
        let native = native.map_err(failed)?;
        let mut failure = DeviceError::NoCard;
        // ALSA's converter stalls unless a period is a whole number of frames at the card's own
        // rate, which it hides. 5 ms at 44.1 kHz is not, and the longer periods are.
        let converts = device.id().is_ok_and(|id| id.to_string().contains("plughw:"));
        let skips_shortest = converts && periods_us.len() == PERIODS_US.len();
        for period_us in &periods_us[usize::from(skips_shortest)..] {
            for sample_rate in [RATE, native.sample_rate()] {
                let frames = period_us
                    .map(|period| (u64::from(sample_rate) * u64::from(period) / 1_000_000) as u32);
                let config = StreamConfig {
                    channels: native.channels(),
                    sample_rate,
                    buffer_size: frames.map_or(BufferSize::Default, BufferSize::Fixed),
                };
                match AudioDevice::start(device, config, native.sample_format(), direction) {
                    Ok(card) => return Ok(card),
                    Err(cause) => failure = failed(cause),
                }
            }
        }
        Err(failure)
    }

    /// The sound server's name for the device, unless the card is driven directly.
    pub(super) fn name_on_server(&self) -> Option<&str> {
        match &self.stream {
            Stream::Server(_, name) => Some(name),
            Stream::Cpal { .. } => None,
        }
    }

    /// Asks the sound server whether it has muted the device, or our stream to it.
    pub(super) fn is_muted(&self) -> bool {
        let Stream::Server(stream, name) = &self.stream else { return false };
        pulse::devices().is_ok_and(|devices| {
            devices.iter().any(|device| device.name == *name && device.is_muted)
                || stream.is_muted()
        })
    }

    /// Starts or stops the flow from a microphone.
    pub(super) fn listen(&mut self, on: bool) {
        // What the server has sent so far is from before the change.
        if let Stream::Server(stream, _) = &mut self.stream {
            stream.catch_up();
        }
        self.shared.active.store(on, Relaxed);
    }

    /// Sleeps until the device or the driver has work for this thread, or `longest` has passed.
    pub(super) fn wait(&mut self, longest: Duration) {
        match &mut self.stream {
            Stream::Server(stream, _) => stream.wait(longest),
            Stream::Cpal { .. } => std::thread::park_timeout(longest),
        }
    }

    fn start(
        device: &cpal::Device,
        config: StreamConfig,
        format: SampleFormat,
        direction: Direction,
    ) -> Result<AudioDevice, cpal::Error> {
        let start = match format {
            SampleFormat::I16 => AudioDevice::start_as::<i16>,
            SampleFormat::I24 => AudioDevice::start_as::<cpal::I24>,
            SampleFormat::I32 => AudioDevice::start_as::<i32>,
            SampleFormat::U8 => AudioDevice::start_as::<u8>,
            SampleFormat::U16 => AudioDevice::start_as::<u16>,
            _ => AudioDevice::start_as::<f32>,
        };
        start(device, config, direction)
    }

    fn start_as<T>(
        device: &cpal::Device,
        config: StreamConfig,
        direction: Direction,
    ) -> Result<AudioDevice, cpal::Error>
    where
        T: SizedSample + FromSample<f32>,
        f32: FromSample<T>,
    {
        let rate = config.sample_rate;
        let channels = usize::from(config.channels.max(1));
        let (mut producer, mut consumer) = rtrb::RingBuffer::new(rate as usize / 2);
        let shared = Arc::new(Shared::default());
        let for_data = shared.clone();
        let for_errors = shared.clone();
        let worker = std::thread::current();
        let on_error = move |error: cpal::Error| match error.kind() {
            ErrorKind::Xrun => _ = for_errors.xruns.fetch_add(1, Relaxed),
            ErrorKind::DeviceChanged | ErrorKind::RealtimeDenied => {}
            _ => for_errors.failed.store(true, Relaxed),
        };
        let mut pacer = Pacer::new(rate);
        let (stream, flow) = if direction == Direction::In {
            let on_data = move |data: &[T], _: &_| {
                let mono = |frame: &[T]| {
                    frame.iter().map(|sample| sample.to_sample::<f32>()).sum::<f32>()
                        / channels as f32
                };
                if for_data.captured(data.chunks_exact(channels).map(mono), Some(&mut producer)) {
                    worker.unpark();
                }
                pacer.pace(data.len() / channels);
            };
            (
                device.build_input_stream(config, on_data, on_error, Some(OPEN_WITHIN))?,
                Flow::In(consumer),
            )
        } else {
            let on_data = move |data: &mut [T], _: &_| {
                let frames = data.len() / channels;
                if for_data.active.load(Relaxed) && consumer.slots() < frames {
                    for_data.starvations.fetch_add(1, Relaxed);
                }
                for frame in data.chunks_exact_mut(channels) {
                    frame.fill(T::from_sample(consumer.pop().unwrap_or(0.0)));
                }
                if for_data.called(frames) {
                    worker.unpark();
                }
                pacer.pace(frames);
            };
            (
                device.build_output_stream(config, on_data, on_error, Some(OPEN_WITHIN))?,
                Flow::Out(producer),
            )
        };
        stream.play()?;
        let stream = Stream::Cpal { _open: stream };
        Ok(AudioDevice { stream, name: device.to_string(), rate, flow, shared })
    }
}
