//! `network`: puts a Wi-Fi radio into the fleet's cell, keeps it there, and gives it back.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use miette::{Diagnostic, Result, miette};
use serde_json::json;
use talkaround_runtime::wifi::{self, Cell, Error, Found, Joined, Mode};
use talkaround_store::Store;

use crate::place::StateDir;
use crate::service;
use crate::ui::{self, say};

const LOOK_EVERY: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    state: StateDir,
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Put a radio into the fleet's ad hoc cell; it leaves any other network. Needs root
    Up {
        /// The Wi-Fi interface [default: the only one that has the mode]
        #[arg(long, value_name = "NAME")]
        interface: Option<String>,
        /// Join the fleet's 802.11s mesh instead; every handset must do the same
        #[arg(long)]
        mesh: bool,
        /// Keep running: wait for the radio, and join again whenever it drops out
        #[arg(long)]
        stay: bool,
    },
    /// Give the radio back as it was before `network up`. Needs root
    Down {
        /// The Wi-Fi interface [default: all that `network up` took]
        #[arg(long, value_name = "NAME")]
        interface: Option<String>,
    },
    /// Show the fleet's cell, and the radios that are in it
    Show {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

pub(crate) fn run(args: &Args) -> Result<()> {
    if !cfg!(target_os = "linux") && !matches!(args.verb, Verb::Show { .. }) {
        return Err(miette!(
            help = "put every handset on one access point",
            "radios can be set up only on Linux"
        ));
    }
    // A user whose ssh runs over this radio loses it halfway, and that must not end the command.
    let stop = ui::stop_flag();
    match &args.verb {
        Verb::Up { interface, mesh, stay } => {
            let cell = fleets_cell(&args.state, if *mesh { Mode::Mesh } else { Mode::AdHoc })?;
            if *stay {
                return stay_in(&cell, interface.as_deref(), &stop);
            }
            let (joined, shortcomings) = wifi::up(interface.as_deref(), &cell)?;
            report(&joined, &shortcomings)
        }
        Verb::Down { interface } => match wifi::down(interface.as_deref())?.as_slice() {
            [] => say("Nothing to restore: `network up` holds no such radio."),
            radios => say(format!("Restored {}.", radios.join(", "))),
        },
        Verb::Show { json } => show(&fleets_cell(&args.state, Mode::AdHoc)?, *json),
    }
}

/// Takes the newest issue, since the profiles of several users can be of different ages.
fn fleets_cell(state: &StateDir, mode: Mode) -> Result<Cell> {
    let folder = match service::folder_of_sudo_user() {
        Some(folder) if state.state_dir.is_none() && !service::has_profile(&state.path()?) => {
            folder
        }
        _ => state.path()?,
    };
    let profiles = Store::at(&folder).load()?.profiles;
    let newest = profiles
        .iter()
        .max_by_key(|profile| profile.verified_credential().map(|credential| credential.serial))
        .expect("a store without a profile does not load");
    if newest.config.addendum.wifi.is_none() {
        ui::note(
            "This profile has no Wi-Fi settings, so the default frequency applies. If the fleet file sets another, install the bundle again.",
        );
    }
    Ok(Cell::of(newest, mode))
}

fn describe(joined: &Joined) -> String {
    let rate = match joined.multicast_kbit_s {
        Some(kbit_s) => format!("{} Mbit/s", f64::from(kbit_s) / 1000.0),
        None => "the driver's own rate".to_owned(),
    };
    format!("{} is in the {}, with multicast at {rate}.", joined.interface, joined.cell)
}

fn with_remedy(error: &Error) -> String {
    match error.help() {
        Some(remedy) => format!("{error}; {remedy}"),
        None => error.to_string(),
    }
}

fn report(joined: &Joined, shortcomings: &[Error]) -> Result<()> {
    for shortcoming in shortcomings {
        ui::note(&format!("Warning: {}", with_remedy(shortcoming)));
    }
    say(describe(joined))
}

/// Tells each obstacle once, however long it lasts, so that the log stays short.
#[derive(Default)]
struct Obstacles {
    last: Option<String>,
}

impl Obstacles {
    fn tell(&mut self, error: &Error) {
        let text = with_remedy(error);
        if self.last.as_ref() != Some(&text) {
            ui::note(&format!("Waiting: {text}"));
            self.last = Some(text);
        }
    }
}

/// Runs until a signal or `network down` ends it. A signal leaves the radio in its cell.
fn stay_in(cell: &Cell, interface: Option<&str>, stop: &AtomicBool) -> Result<()> {
    let mut obstacles = Obstacles::default();
    let joined = loop {
        match wifi::up(interface, cell) {
            Ok((joined, shortcomings)) => {
                report(&joined, &shortcomings)?;
                break joined;
            }
            // At boot, a USB adapter's driver may load after this has started.
            Err(absent @ (Error::NoRadio | Error::NoSuchRadio(_))) => obstacles.tell(&absent),
            Err(error) => return Err(error.into()),
        }
        std::thread::sleep(LOOK_EVERY);
        if stop.load(Relaxed) {
            return Ok(());
        }
    };
    loop {
        std::thread::sleep(LOOK_EVERY);
        if stop.load(Relaxed) {
            return Ok(());
        }
        match wifi::rejoin(&joined.interface) {
            Ok(Found::InCell) => obstacles.last = None,
            Ok(Found::DroppedOut) => {
                say(format!("{} had dropped out, and has joined again.", joined.interface))?;
            }
            Ok(Found::GivenBack) => return Ok(()),
            Err(error) => obstacles.tell(&error),
        }
    }
}

fn show(cell: &Cell, as_json: bool) -> Result<()> {
    let taken = wifi::taken()?;
    if as_json {
        let radio = |(joined, is_in): &(Joined, bool)| {
            json!({
                "interface": joined.interface,
                "mode": joined.cell.mode,
                "frequency_mhz": joined.cell.frequency_mhz,
                "multicast_kbit_s": joined.multicast_kbit_s,
                "joined": is_in,
            })
        };
        return ui::say_json(&json!({
            "name": cell.name,
            "cell_id": cell.bssid,
            "frequency_mhz": cell.frequency_mhz,
            "country": cell.country,
            "multicast_kbit_s": cell.multicast_kbit_s,
            "radios": taken.iter().map(radio).collect::<Vec<_>>(),
        }));
    }
    say(format!("Name            {}", cell.name))?;
    say(format!("Cell ID         {}", cell.bssid))?;
    say(format!("Frequency       {} MHz", cell.frequency_mhz))?;
    say(format!("Country         {}", cell.country.as_deref().unwrap_or("the system's")))?;
    say(format!("Multicast rate  {} Mbit/s", f64::from(cell.multicast_kbit_s) / 1000.0))?;
    for (joined, is_in) in &taken {
        if *is_in {
            say(describe(joined))?;
        } else {
            say(format!("{} has dropped out of the {}.", joined.interface, joined.cell))?;
        }
    }
    if taken.is_empty() {
        say("No radio has been put into it. `sudo talkaround network up` does that.")?;
    }
    Ok(())
}
