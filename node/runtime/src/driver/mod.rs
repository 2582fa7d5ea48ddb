//! The loop that joins the core to everything else.

mod audit;
mod controls;
mod echo_test;
mod export;
mod faults;
mod gateway;
mod headset;
mod housekeeping;
mod outputs;
mod replay;
mod requests;
mod tracks;

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use talkaround_protocol::api::{Command, Event};
use talkaround_protocol::profile::Profile;
use talkaround_protocol::{Datagram, Handset, LinkId, Options, Relaying, Setup, Time};
use talkaround_store::{Installation, Store, files, system_seed};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use self::audit::AuditFilter;
use crate::audio::{Announcer, Sound};
use crate::capture::Capture;
use crate::control::{Clients, Listener};
use crate::cot::Exporter;
use crate::hardware::{Lamps, start_button};
use crate::input::{Inbox, Input, Received};
use crate::service::{self, State};
use crate::sidelink::Sidelinks;
use crate::storage::Writer;
use crate::storage::heard::ReplayFile;
use crate::storage::memory::{self, Stored};
use crate::{Config, Error, battery, clock, gpsd};

const HOUSEKEEPING_EVERY: Duration = Duration::from_millis(250);
const FLUSH_EVERY: Duration = Duration::from_millis(5);
/// At a stop, the handset runs on for this long, to tell the others that its burst or private call
/// is over.
const FAREWELL: Duration = Duration::from_millis(120);

/// A handset that has started, and is ready to run.
pub struct Runtime {
    tokio: tokio::runtime::Runtime,
    driver: Driver,
    sources: Sources,
}

struct Sources {
    inputs: mpsc::Receiver<Input>,
    frames: mpsc::Receiver<Received>,
    signals: [Signal; 3],
}

struct Driver {
    config: Config,
    handset: Handset,
    profile: Arc<Profile>,
    links: Sidelinks,
    link_states: BTreeMap<LinkId, (String, bool)>,
    sound: Sound,
    announcer: Announcer,
    echo_test: Option<echo_test::Running>,
    headset: Option<headset::Headset>,
    /// What the headset was last told: that its microphone is wanted.
    headset_captures: bool,
    replays: replay::Replays,
    tracks: tracks::Tracks,
    gateway: Option<gateway::Gateway>,
    inbox: Inbox,
    /// The group that the group button joined, and that it leaves again at its next press.
    joined_by_button: Option<String>,
    lamps: Lamps,
    clients: Clients,
    capture: Option<Capture>,
    cot: Option<Exporter>,
    store: Store,
    installed: u64,
    stored: Stored,
    heard: ReplayFile,
    writer: Writer,
    audit_filter: AuditFilter,
    /// Events that wait for the reply to the command that caused them.
    events: Vec<Event>,
    warnings: BTreeMap<String, String>,
    /// When the fault tone last sounded.
    fault_sounded: Option<Time>,
    last_speech: Time,
    housekeeping_rounds: u32,
    erased: bool,
    _listener: Listener,
    _lock: File,
}

impl Runtime {
    /// Starts a handset. Any fault in the configuration is returned here, before anything goes on
    /// the air.
    pub fn start(config: Config) -> Result<Runtime, Error> {
        let failed = |cause| Error::Io { verb: "start", path: "the runtime".into(), cause };
        let tokio =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let (driver, sources) = {
            let _inside = tokio.enter();
            let kinds = [SignalKind::interrupt(), SignalKind::terminate(), SignalKind::hangup()];
            let [interrupt, terminate, hangup] = kinds.map(|kind| signal(kind).map_err(failed));
            let signals = [interrupt?, terminate?, hangup?];
            let (inbox, inputs) = mpsc::channel(1024);
            let (air, frames) = mpsc::channel(512);
            (Driver::start(config, &Inbox(inbox), &air)?, Sources { inputs, frames, signals })
        };
        Ok(Runtime { tokio, driver, sources })
    }

    /// Runs the handset until SIGINT, SIGTERM or SIGHUP, or until its keys have been erased.
    pub fn run(self) -> Result<(), Error> {
        let Runtime { tokio, mut driver, mut sources } = self;
        tokio.block_on(async {
            service::notify(State::Ready);
            driver.serve(&mut sources, Time::NEVER).await;
            service::notify(State::Stopping);
            for command in [Command::Release, Command::HangUp] {
                _ = driver.handset.handle_command(clock::now(), command);
            }
            driver.serve(&mut sources, clock::now() + FAREWELL).await;
        });
        drop(sources);
        driver.stop()
    }
}

impl Driver {
    fn start(config: Config, inbox: &Inbox, air: &crate::input::Frames) -> Result<Driver, Error> {
        let store = Store::at(&config.state_dir);
        let folder = &config.state_dir;
        let installed = store.fingerprint();
        let Installation { profiles, parcels, problems } = store.load()?;
        let busy = || {
            Error::refused(
                format!("a handset is running from {} already", folder.display()),
                "attach to it with `talkaround console`, or give each handset its own --state-dir",
            )
        };
        let lock = files::lock(folder)?.ok_or_else(busy)?;
        let (stored, forgotten) = Stored::load(folder)?;
        let (heard, marks) = ReplayFile::open(folder)?;
        let options = Options {
            no_tones: config.no_tones,
            relaying: if config.no_relay { Relaying::Never } else { Relaying::AsNeeded },
            only_greets: config.only_greets,
            capture: config.capture.is_some(),
        };
        let setup = Setup {
            profiles,
            user: config.user.clone(),
            memory: stored.memory.clone(),
            heard: marks,
            parcels,
            options,
        };
        let now = clock::now();
        let mut handset = Handset::new(now, setup, system_seed()).map_err(|error| {
            Error::refused(error.to_string(), "install that user's bundle, or leave out --user")
        })?;
        handset.set_wall_clock(now, clock::since_1970().as_secs());
        if let Some([lat, lon]) = config.position {
            let position =
                Command::Position { lat, lon, altitude_m: None, accuracy_m: None, fixed: true };
            handset
                .handle_command(now, position)
                .map_err(|refusal| Error::refused(refusal.to_string(), "correct --position"))?;
        }
        let profile = handset.profile().clone();
        let mut driver = Driver {
            links: Sidelinks::start(&config, &profile, handset.link_keys(), air, inbox)?,
            _listener: Listener::bind(&config.control, inbox.clone())?,
            capture: config
                .capture
                .as_ref()
                .map(|path| Capture::create(path, profile.assignment.network.ipv4))
                .transpose()?,
            cot: config.cot.map(Exporter::new),
            sound: Sound::start(&config, inbox)?,
            announcer: Announcer::start(inbox.clone()),
            joined_by_button: None,
            echo_test: None,
            headset: None,
            headset_captures: false,
            replays: Default::default(),
            tracks: Default::default(),
            gateway: None,
            inbox: inbox.clone(),
            lamps: Lamps::start(&config, inbox),
            writer: Writer::start(store.clone(), profile.clone(), inbox.clone()),
            audit_filter: AuditFilter::new(now),
            link_states: BTreeMap::new(),
            clients: Clients::default(),
            events: Vec::new(),
            warnings: BTreeMap::new(),
            fault_sounded: None,
            last_speech: Time::ZERO,
            housekeeping_rounds: 0,
            erased: false,
            _lock: lock,
            config,
            handset,
            profile,
            store,
            installed,
            stored,
            heard,
        };
        driver.set_warning(
            "installation",
            problems.first().map(|problem| format!("{problem}; install the bundle again")),
        );
        driver.set_warning(
            "forgotten",
            forgotten.map(|problem| {
                format!("{problem}; starting without the earlier {}", memory::ABOUT)
            }),
        );
        driver.restore_gains();
        driver.start_gateway()?;
        driver.start_hardware(inbox);
        Ok(driver)
    }

    fn start_hardware(&self, inbox: &Inbox) {
        for (spec, purpose) in self.config.buttons() {
            start_button(spec.clone(), purpose, inbox.clone());
        }
        battery::start(inbox.clone());
        if let Some(address) = &self.config.gpsd {
            gpsd::start(address.clone(), inbox.clone());
        }
    }

    async fn serve(&mut self, sources: &mut Sources, until: Time) {
        let Sources { inputs, frames, signals: [interrupt, terminate, hangup] } = sources;
        // A terminal that closes causes two signals. The second must not cut short the last frames,
        // which free the floor.
        let is_stopping = until != Time::NEVER;
        let mut housekeeping_at = clock::now();
        let alarm = tokio::time::sleep(Duration::ZERO);
        let mut alarm = std::pin::pin!(alarm);
        loop {
            let now = clock::now();
            if now >= housekeeping_at {
                self.housekeeping(now);
                housekeeping_at = now + HOUSEKEEPING_EVERY;
            }
            if now >= self.handset.next_deadline() {
                self.handset.handle_timeout(now);
            }
            self.carry_out_outputs();
            self.publish_events();
            self.tell_headset_of_capture();
            if now >= until || self.erased && !is_stopping {
                return;
            }
            let flush_at = if self.links.flush(now) { now + FLUSH_EVERY } else { Time::NEVER };
            let wake = self.handset.next_deadline().min(housekeeping_at).min(flush_at).min(until);
            alarm.as_mut().reset(tokio::time::Instant::now() + (wake - clock::now()));
            tokio::select! {
                biased;
                Some(input) = inputs.recv() => self.handle(input),
                _ = interrupt.recv(), if !is_stopping => return,
                _ = terminate.recv(), if !is_stopping => return,
                _ = hangup.recv(), if !is_stopping => return,
                Some(received) = frames.recv() => self.handle_frame(received),
                () = &mut alarm => {}
            }
        }
    }

    fn handle_frame(&mut self, Received { link, bytes, origin }: Received) {
        let datagram = Datagram::new(bytes);
        self.handset.handle_frame(clock::now(), link, &datagram, origin);
    }

    fn stop(mut self) -> Result<(), Error> {
        if let Some(capture) = &mut self.capture {
            _ = capture.flush();
        }
        self.sound.stop();
        self.writer.finish();
        if !self.erased {
            return Ok(());
        }
        // The keys are erased again, in case a profile was still being written the first time.
        self.store.erase()?;
        Err(Error::refused(
            "the authority has reported this handset lost, and its keys are erased",
            "ask the administrator for a new bundle",
        ))
    }
}
