//! The `run` and `console` verbs.

use std::io::IsTerminal;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use miette::{Result, miette};
use talkaround_console::terminal;

use talkaround_device::{Coding, Gains};
use talkaround_protocol::profile::peer_address;
use talkaround_runtime::{
    ButtonSpec, Config, GatewaySpec, GpioLine, IpVersion, Runtime, Transport,
};
use tracing::Level;
use tracing_appender::non_blocking::NonBlockingBuilder;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use crate::place::Place;
use crate::{ctl, ui, web};

const CONSOLE_ENDS_WITHIN: Duration = Duration::from_secs(1);
const LOG_LINES_WAITING: usize = 4096;
const LOOK_EVERY: Duration = Duration::from_millis(50);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    pub place: Place,
    /// A TOML file whose keys are these flags [default: ~/.config/talkaround/config.toml]
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Whose profile to use, of several that are installed [default: the one used last]
    #[arg(long)]
    user: Option<String>,
    /// Show no console, and log to standard error; the default without a terminal
    #[arg(long)]
    headless: bool,
    /// Serve the web console; with no address on 127.0.0.1:8809, while 0.0.0.0:8809 lets phones in
    #[arg(long, value_name = "ADDRESS:PORT", num_args = 0..=1, default_missing_value = "127.0.0.1:8809")]
    web: Option<SocketAddr>,
    /// An offline map for the web console: a PMTiles or MBTiles file
    #[arg(long, value_name = "FILE")]
    map: Option<PathBuf>,
    /// How much to log; `debug` shows calls, alerts and positions in the clear
    #[arg(long, value_name = "LEVEL", env = "TALKAROUND_LOG", default_value = "info")]
    log: Level,
    /// Write the opened messages to a file for Wireshark
    #[arg(long, value_name = "FILE.pcapng")]
    capture: Option<PathBuf>,
    /// Stop when the process that started this one ends
    #[arg(long, hide = true)]
    with_parent: bool,

    /// The interface for multicast; give it twice to bridge two [default: the only fitting one, wireless first]
    #[arg(long, value_name = "NAME", help_heading = "Network")]
    interface: Vec<String>,
    /// `auto` uses libp2p peers while they answer, and multicast when they do not
    #[arg(long, default_value = "multicast", help_heading = "Network", value_parser = PossibleValuesParser::new(["multicast", "libp2p", "auto"]).map(|name| transport(&name)))]
    transport: Transport,
    /// A libp2p peer to keep dialling: IP, IP:PORT or /ip4/IP/udp/PORT/quic-v1
    #[arg(long, value_name = "ADDRESS", help_heading = "Network", value_parser = |text: &str| peer_address(text).ok_or("write IP, IP:PORT or /ip4/IP/udp/PORT/quic-v1"))]
    peer: Vec<SocketAddr>,
    /// The UDP port for libp2p [default: the fleet's multicast port plus one]
    #[arg(long, value_name = "PORT", help_heading = "Network")]
    listen_port: Option<u16>,
    /// Send multicast in this IP version; both are heard, and a neighbour that uses the other gets copies [default: 4 if the interface has such an address]
    #[arg(long, help_heading = "Network", value_parser = PossibleValuesParser::new(["4", "6"]).map(|name| if name == "4" { IpVersion::V4 } else { IpVersion::V6 }))]
    ip_version: Option<IpVersion>,
    /// Do not relay, because the network does (batman-adv, 802.11s)
    #[arg(long, help_heading = "Network")]
    no_relay: bool,
    /// Join a group to a channel of plain Opus over RTP, which is not encrypted; it needs the right `gateway`
    #[arg(long, value_name = "GROUP=ADDRESS:PORT", help_heading = "Network")]
    gateway: Option<GatewaySpec>,
    /// Multicast every frame, even where a copy to each listener would take less airtime
    #[arg(long, help_heading = "Network")]
    no_unicast: bool,

    /// A name from `talkaround devices`, a .wav file that plays at each press, or `none` [default: the system's]
    #[arg(long, value_name = "SOURCE", help_heading = "Sound")]
    mic: Option<String>,
    /// A name from `talkaround devices`, a .wav file to record to, or `none` [default: the system's]
    #[arg(long, value_name = "SINK", help_heading = "Sound")]
    speaker: Option<String>,
    /// Silence announcements, and all tones but those of an alert, its answer and an emergency call
    #[arg(long, help_heading = "Sound")]
    no_tones: bool,
    /// The speaker's gain, from -60 to 30; one set while running is kept until this flag changes
    #[arg(long, value_name = "DB", default_value = "0", allow_hyphen_values = true, help_heading = "Sound", value_parser = gain)]
    volume: f32,
    /// The gain of tones against speech, from -60 to 30; kept like --volume
    #[arg(long, value_name = "DB", default_value = "0", allow_hyphen_values = true, help_heading = "Sound", value_parser = gain)]
    tone_volume: f32,
    /// The microphone's gain, from -60 to 30; kept like --volume
    #[arg(long, value_name = "DB", default_value = "0", allow_hyphen_values = true, help_heading = "Sound", value_parser = gain)]
    mic_gain: f32,
    /// Send the microphone's sound as it is, with no automatic level and no noise suppression
    #[arg(long, help_heading = "Sound")]
    no_mic_processing: bool,
    /// The length of speech packets [default: adapts]
    #[arg(long, help_heading = "Sound", value_parser = PossibleValuesParser::new(["10", "20", "40", "60"]).try_map(|ms| ms.parse::<u8>()))]
    packet_ms: Option<u8>,

    /// Where a handset is that does not move: degrees, degrees with minutes, or MGRS
    #[arg(long, value_name = "LAT,LON", allow_hyphen_values = true, help_heading = "Position", value_parser = talkaround_device::parse_position)]
    position: Option<[f64; 2]>,
    /// Take the position from gpsd; with no address, from 127.0.0.1:2947
    #[arg(long, value_name = "HOST:PORT", num_args = 0..=1, default_missing_value = "127.0.0.1:2947", help_heading = "Position")]
    gpsd: Option<String>,
    /// Export positions and alerts to ATAK as Cursor-on-Target, which is not encrypted; with no address, to 239.2.3.1:6969
    #[arg(long, value_name = "ADDRESS:PORT", num_args = 0..=1, default_missing_value = "239.2.3.1:6969", help_heading = "Position")]
    cot: Option<SocketAddr>,

    /// evdev:/dev/input/by-id/NAME:KEY_F12, gpio:gpiochip0:17[:active-high] or cm108:/dev/hidraw0[:active-low]
    #[arg(long, value_name = "BUTTON", help_heading = "Hardware")]
    talk_button: Vec<ButtonSpec>,
    /// Raises an alert when held for a second; written like --talk-button
    #[arg(long, value_name = "BUTTON", help_heading = "Hardware")]
    emergency_button: Vec<ButtonSpec>,
    /// Selects your next group, and announces it; written like --talk-button
    #[arg(long, value_name = "BUTTON", help_heading = "Hardware")]
    group_button: Vec<ButtonSpec>,
    /// Makes the speaker 3 dB louder; written like --talk-button
    #[arg(long, value_name = "BUTTON", help_heading = "Hardware")]
    volume_up_button: Vec<ButtonSpec>,
    /// Makes the speaker 3 dB quieter; written like --talk-button
    #[arg(long, value_name = "BUTTON", help_heading = "Hardware")]
    volume_down_button: Vec<ButtonSpec>,
    /// Lit while you have the floor, such as gpiochip0:22
    #[arg(long, value_name = "CHIP:LINE", help_heading = "Hardware")]
    talk_lamp: Option<GpioLine>,
    /// Lit while someone is heard
    #[arg(long, value_name = "CHIP:LINE", help_heading = "Hardware")]
    receive_lamp: Option<GpioLine>,
    /// Lit during your emergency, or another's alert
    #[arg(long, value_name = "CHIP:LINE", help_heading = "Hardware")]
    alert_lamp: Option<GpioLine>,
}

fn transport(name: &str) -> Transport {
    match name {
        "libp2p" => Transport::Libp2p,
        "auto" => Transport::Auto,
        _ => Transport::Multicast,
    }
}

fn gain(text: &str) -> Result<f32, &'static str> {
    text.parse()
        .ok()
        .filter(|db| talkaround_device::GAIN_DB.contains(db))
        .ok_or("give decibels from -60 to 30")
}

impl Args {
    pub(crate) fn config(&self, place: &Place) -> Result<Config> {
        Ok(Config {
            state_dir: place.state.path()?,
            control: place.socket()?,
            user: self.user.clone(),
            interfaces: self.interface.clone(),
            ip_version: self.ip_version,
            transport: self.transport,
            peers: self.peer.clone(),
            listen_port: self.listen_port,
            no_relay: self.no_relay,
            no_unicast: self.no_unicast,
            only_greets: false,
            mic: self.mic.clone(),
            speaker: self.speaker.clone(),
            no_tones: self.no_tones,
            gains: Gains {
                volume: self.volume,
                microphone: self.mic_gain,
                tones: self.tone_volume,
            },
            coding: Coding { packet_ms: self.packet_ms, is_raw: self.no_mic_processing },
            position: self.position,
            gpsd: self.gpsd.clone(),
            cot: self.cot,
            gateway: self.gateway.clone(),
            capture: self.capture.clone(),
            talk_buttons: self.talk_button.clone(),
            emergency_buttons: self.emergency_button.clone(),
            group_buttons: self.group_button.clone(),
            volume_up_buttons: self.volume_up_button.clone(),
            volume_down_buttons: self.volume_down_button.clone(),
            has_no_screen: self.headless || !has_terminal(),
            talk_lamp: self.talk_lamp.clone(),
            receive_lamp: self.receive_lamp.clone(),
            alert_lamp: self.alert_lamp.clone(),
        })
    }
}

pub(crate) fn has_terminal() -> bool {
    std::io::stdin().is_terminal() && std::io::stdout().is_terminal()
}

pub(crate) fn run(args: &Args) -> Result<()> {
    #[cfg(target_os = "linux")]
    if args.with_parent {
        _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::TERM));
    }
    let config = args.config(&args.place)?;
    let console = !config.has_no_screen;
    // The log may be a file on a disk that stalls, so a thread writes it, and drops what cannot wait.
    let (log, _flushes_log) = NonBlockingBuilder::default()
        .buffered_lines_limit(LOG_LINES_WAITING)
        .finish(std::io::stderr());
    // Nothing is logged to a terminal that shows the console, because the lines would overwrite it.
    if !console || !std::io::stderr().is_terminal() {
        let lines = tracing_subscriber::fmt::layer()
            .with_writer(log)
            .with_target(false)
            .with_ansi(false)
            .log_internal_errors(false);
        let others = if args.log == Level::TRACE {
            tracing::level_filters::LevelFilter::DEBUG
        } else {
            tracing::level_filters::LevelFilter::OFF
        };
        tracing_subscriber::registry()
            .with(lines)
            .with(Targets::new().with_default(others).with_target("talkaround", args.log))
            .init();
    }
    let socket = config.control.clone();
    let state_dir = config.state_dir.clone();
    let listener = args.web.map(web::listen).transpose()?;
    let map = args
        .map
        .as_deref()
        .map(talkaround_console::web::BaseMap::open)
        .transpose()
        .map_err(|error| miette!("{error}"))?;
    let mut runtime = Runtime::start(config)?;
    let link = listener
        .map(|listener| web::start(listener, map, &socket, &state_dir, &runtime.status(), !console))
        .transpose()?;
    let face = console.then(|| {
        std::thread::spawn(move || {
            let shown = std::panic::catch_unwind(|| show_console(&socket, link, || false));
            stop_runtime();
            shown.unwrap_or_else(|_| Err(miette!("the console failed")))
        })
    });
    let stopped = runtime.run();
    let shown = face.and_then(wait_for_console);
    stopped?;
    shown.unwrap_or(Ok(()))
}

/// Gives a console a moment to put the terminal back. One whose terminal has stalled never ends.
fn wait_for_console(console: JoinHandle<Result<()>>) -> Option<Result<()>> {
    let until = Instant::now() + CONSOLE_ENDS_WITHIN;
    while !console.is_finished() {
        if Instant::now() >= until {
            return None;
        }
        std::thread::sleep(LOOK_EVERY);
    }
    console.join().ok()
}

/// Stops the runtime from another thread, by the signal that a user would send.
pub(crate) fn stop_runtime() {
    _ = rustix::process::kill_process(rustix::process::getpid(), rustix::process::Signal::TERM);
}

pub(crate) fn show_console(
    socket: &Path,
    web_link: Option<talkaround_console::web::Links>,
    stop: impl Fn() -> bool,
) -> Result<()> {
    terminal::run(socket, terminal::Options { parse: ctl::parse_words, web_link }, stop)
        .map_err(|error| miette!("{error}"))
}

pub(crate) fn attach(place: &Place) -> Result<()> {
    if !has_terminal() {
        return Err(miette!(
            help = "over ssh, use `ssh -t`; in a script, use `talkaround ctl`",
            "the console needs a terminal"
        ));
    }
    let stop = ui::stop_flag();
    let place = place.running();
    let socket = place.socket()?;
    let link = web::stored_links(&place.state.path()?);
    let console = std::thread::spawn({
        let stop = stop.clone();
        move || show_console(&socket, link, || stop.load(Relaxed))
    });
    while !console.is_finished() && !stop.load(Relaxed) {
        std::thread::sleep(LOOK_EVERY);
    }
    if console.is_finished() {
        return console.join().unwrap_or_else(|_| Err(miette!("the console failed")));
    }
    wait_for_console(console).unwrap_or(Ok(()))
}
