//! The loop that joins the device to everything else.

mod housekeeping;
mod messages;
mod outputs;

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use talkaround_device::{ClientId, Device, GAINS_ROW, Input, Request, StartError};
use talkaround_protocol::api::{Command, Status, Subject};
use talkaround_protocol::profile::Profile;
use talkaround_protocol::{Changes, Datagram, LinkId, Options, Relaying, Setup, Time};
use talkaround_store::database::{Database, Found};
use talkaround_store::{Installation, Store, files, system_seed};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::mpsc;

use crate::audio::{Announcer, Sound};
use crate::capture::Capture;
use crate::control::{Clients, Listener};
use crate::gateway::Channel;
use crate::hardware::{LampLines, start_button};
use crate::inbox::{Frames, Inbox, Message, Received, next_client};
use crate::service::{self, State};
use crate::sidelink::Sidelinks;
use crate::storage::Writer;
use crate::storage::installation::Watcher;
use crate::storage::marks::MarkFile;
use crate::storage::quick::QuickWriter;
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
    messages: mpsc::Receiver<Message>,
    frames: mpsc::Receiver<Received>,
    signals: [Signal; 3],
}

struct Driver {
    config: Config,
    device: Device,
    /// The profile that the links and the audit log were last given.
    profile: Arc<Profile>,
    inbox: Inbox,
    links: Sidelinks,
    link_states: BTreeMap<LinkId, (String, bool)>,
    sound: Sound,
    announcer: Announcer,
    lamps: LampLines,
    clients: Clients,
    /// Lines that wait for the reply to the request that caused them. Each is for one client, or for
    /// all.
    unsent: Vec<(Option<ClientId>, String)>,
    gateway_channel: Option<Channel>,
    capture: Option<Capture>,
    store: Store,
    installation: Watcher,
    /// The gains of a state that has been migrated, which are stored together with the rest of it.
    old_gains: Changes,
    quick_writer: QuickWriter,
    writer: Writer,
    last_speech: Time,
    housekeeping_rounds: u32,
    is_erased: bool,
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
            let (inbox, messages) = mpsc::channel(1024);
            let (air, frames) = mpsc::channel(512);
            (Driver::start(config, &Inbox(inbox), &air)?, Sources { messages, frames, signals })
        };
        Ok(Runtime { tokio, driver, sources })
    }

    /// The handset's status before it runs, when its control socket does not answer yet.
    pub fn status(&mut self) -> Status {
        self.driver.device.status(clock::now())
    }

    /// Runs the handset until SIGINT, SIGTERM or SIGHUP, or until its keys have been erased.
    pub fn run(self) -> Result<(), Error> {
        let Runtime { tokio, mut driver, mut sources } = self;
        tokio.block_on(async {
            service::notify(State::Ready);
            driver.serve(&mut sources, Time::NEVER).await;
            service::notify(State::Stopping);
            driver.input(Input::Stopping);
            driver.serve(&mut sources, clock::now() + FAREWELL).await;
        });
        drop(sources);
        driver.stop()
    }
}

impl Driver {
    fn start(config: Config, inbox: &Inbox, air: &Frames) -> Result<Driver, Error> {
        let store = Store::at(&config.state_dir);
        let folder = &config.state_dir;
        let installed = store.fingerprint();
        let Installation { profiles, updates, problems } = store.load()?;
        let busy = || {
            Error::refused(
                format!("a handset is running from {} already", folder.display()),
                "attach to it with `talkaround console`, or give each handset its own --state-dir",
            )
        };
        let lock = files::lock(folder)?.ok_or_else(busy)?;
        files::remove_unfinished(folder);
        let (database, Found { mut rows, document, problem: forgotten }) = Database::open(folder)?;
        let old_gains =
            document.iter().map(|old| (GAINS_ROW.to_owned(), Some(old.gains.to_string())));
        let old_gains: Changes = old_gains.collect();
        rows.apply(old_gains.clone());
        let (mark_file, marks) = MarkFile::open(folder)?;
        let options = Options {
            no_tones: config.no_tones,
            relaying: if config.no_relay { Relaying::Never } else { Relaying::AsNeeded },
            only_greets: config.only_greets,
            capture: config.capture.is_some(),
            remembers_nobody: false,
        };
        let setup = Setup {
            profiles,
            user: config.user.clone(),
            saved: rows,
            saved_v1: document.map(|old| old.memory),
            boot: clock::boot(),
            marks,
            updates,
            options,
        };
        let now = clock::now();
        let started = Device::new(now, setup, config.equipment(), system_seed());
        let mut device = started.map_err(|error| {
            let remedy = match error {
                StartError::Profile(_) => "install that user's bundle, or leave out --user",
                StartError::Gateway(_) => {
                    "its user needs rights = [\"gateway\"] and the group, in the fleet file"
                }
            };
            Error::refused(error.to_string(), remedy)
        })?;
        device.handle_input(now, Input::WallClock { since_1970: clock::since_1970() });
        if let Some([lat, lon]) = config.position {
            let command =
                Command::Position { lat, lon, altitude_m: None, accuracy_m: None, fixed: true };
            device
                .handle_request(now, next_client(), Request::Command { command, latch: false })
                .map_err(|error| Error::refused(error.to_string(), "correct --position"))?;
        }
        let profile = device.profile().clone();
        let create_capture =
            |path: &std::path::PathBuf| Capture::create(path, profile.config.network.ipv4);
        let writer = Writer::start(store.clone(), profile.clone(), inbox.clone());
        let mut driver = Driver {
            links: Sidelinks::start(&config, &profile, device.link_keys(), air, inbox)?,
            _listener: Listener::bind(&config.control, inbox.clone())?,
            capture: config.capture.as_ref().map(create_capture).transpose()?,
            sound: Sound::start(&config, inbox)?,
            announcer: Announcer::start(inbox.clone()),
            inbox: inbox.clone(),
            lamps: LampLines::start(
                [&config.talk_lamp, &config.receive_lamp, &config.alert_lamp],
                inbox,
            ),
            quick_writer: QuickWriter::start(database, mark_file, writer.syncer(), inbox.clone()),
            writer,
            old_gains,
            installation: Watcher::start(store.clone(), installed, inbox.clone()),
            link_states: BTreeMap::new(),
            clients: Clients::default(),
            unsent: Vec::new(),
            gateway_channel: None,
            last_speech: Time::ZERO,
            housekeeping_rounds: 0,
            is_erased: false,
            _lock: lock,
            config,
            device,
            profile,
            store,
        };
        let damage = problems.first().map(|problem| format!("{problem}; install the bundle again"));
        driver.set_warning(Subject::Installation, damage);
        let loss =
            forgotten.map(|problem| format!("{problem}; starting without the earlier state"));
        driver.set_warning(Subject::Forgotten, loss);
        driver.start_hardware(inbox);
        Ok(driver)
    }

    fn input(&mut self, input: Input) {
        self.device.handle_input(clock::now(), input);
    }

    fn set_warning(&mut self, subject: Subject, message: Option<String>) {
        self.input(Input::Warning(subject, message));
    }

    fn start_hardware(&self, inbox: &Inbox) {
        for (spec, purpose) in self.config.buttons() {
            start_button(spec.clone(), purpose, inbox.clone());
        }
        battery::start(inbox.clone());
        clock::watch_battery_clock(inbox.clone());
        if let Some(address) = &self.config.gpsd {
            gpsd::start(address.clone(), inbox.clone());
        }
    }

    async fn serve(&mut self, sources: &mut Sources, until: Time) {
        let Sources { messages, frames, signals: [interrupt, terminate, hangup] } = sources;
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
            if now >= self.device.next_deadline() {
                self.device.handle_timeout(now);
            }
            self.carry_out_outputs();
            self.send_unsent();
            if now >= until || self.is_erased && !is_stopping {
                return;
            }
            let flush_at = if self.links.flush(now) { now + FLUSH_EVERY } else { Time::NEVER };
            let wake = self.device.next_deadline().min(housekeeping_at).min(flush_at).min(until);
            alarm.as_mut().reset(tokio::time::Instant::now() + (wake - clock::now()));
            tokio::select! {
                biased;
                Some(message) = messages.recv() => self.handle_message(message),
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
        self.device.handle_frame(clock::now(), link, &datagram, origin);
    }

    fn stop(mut self) -> Result<(), Error> {
        if let Some(capture) = &mut self.capture {
            _ = capture.flush();
        }
        self.sound.stop();
        self.quick_writer.finish();
        self.writer.finish();
        if !self.is_erased {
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
