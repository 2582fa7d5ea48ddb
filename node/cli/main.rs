//! Parses the arguments, and hands each verb to its own file.

mod audit;
mod config;
mod ctl;
mod demo;
mod doctor;
mod install;
mod network;
mod owner;
mod place;
mod provision;
mod run;
mod service;
mod sim;
mod trial;
mod ui;
mod web;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
use miette::{IntoDiagnostic, Result};

/// A push-to-talk handset that needs no network.
///
/// Try `talkaround demo`. To set up a team: `provision init`, edit fleet.toml, `provision issue`;
/// then on each handset `install` and `run`.
#[derive(Parser)]
#[command(name = "talkaround", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(Subcommand)]
enum Verb {
    /// Play a short scene between real handsets on this machine
    Demo(demo::Args),
    /// Make an authority, and issue and revoke its bundles
    #[command(subcommand)]
    Provision(provision::Verb),
    /// Check a bundle and store its profile on this handset
    Install(install::Args),
    /// Make a key that never leaves this handset, and print its public half for the fleet file
    Keygen(place::StateDir),
    /// Put a Wi-Fi radio into the fleet's ad hoc cell or mesh, or give it back
    Network(network::Args),
    /// Run the handset
    Run(Box<run::Args>),
    /// Show the terminal console of a handset that is running already
    Console(place::Place),
    /// Show the link and QR code of a running handset's web console
    Link(place::Place),
    /// Give a running handset one command
    Ctl(ctl::Args),
    /// Explain why a handset is silent; takes the flags of `run`
    Doctor(Box<doctor::Args>),
    /// List the sound devices
    Devices {
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// Take turns talking unattended, or merge the records of such a trial
    Trial(trial::Args),
    /// Verify, merge and export audit logs
    Audit(audit::Args),
    /// Run handsets in virtual time: a scenario, the swarm or a benchmark
    Sim(sim::Args),
    /// Print completions for a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    #[command(hide = true)]
    Manual { folder: std::path::PathBuf },
}

fn dispatch() -> Result<()> {
    match config::parse()?.verb {
        Verb::Demo(args) => demo::run(&args),
        Verb::Provision(verb) => provision::run(verb),
        Verb::Install(args) => install::run(&args),
        Verb::Keygen(state) => install::keygen(&state),
        Verb::Network(args) => network::run(&args),
        Verb::Run(args) => owner::on_behalf(&args.place.state.path()?, || run::run(&args)),
        Verb::Console(place) => run::attach(&place),
        Verb::Link(place) => web::show_link(&place),
        Verb::Ctl(args) => ctl::run(&args),
        Verb::Doctor(args) => {
            owner::on_behalf(&args.run.place.running().state.path()?, || doctor::run(&args))
        }
        Verb::Devices { json } => doctor::list_devices(json),
        Verb::Trial(args) => trial::run(&args),
        Verb::Audit(args) => audit::run(&args),
        Verb::Sim(args) => sim::run(&args),
        Verb::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "talkaround", &mut script);
            ui::print(script)
        }
        Verb::Manual { folder } => {
            clap_mangen::generate_to(Cli::command(), folder).into_diagnostic()
        }
    }
}

fn main() -> ExitCode {
    // Unwrapped lines keep paths whole, for copying and for searching a log.
    _ = miette::set_hook(Box::new(|_| {
        Box::new(miette::MietteHandlerOpts::new().force_graphical(true).wrap_lines(false).build())
    }));
    match dispatch() {
        Ok(()) => ExitCode::SUCCESS,
        Err(report) => {
            ui::note(format!("{report:?}").trim_end());
            ExitCode::FAILURE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_verb_is_well_defined() {
        Cli::command().debug_assert();
    }
}
