//! The `sim` verb, which runs scenarios, the swarm and benchmarks.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use miette::{IntoDiagnostic, Result, miette};
use talkaround_reports::TextTable;
use talkaround_sim::bench::{calls, floor, incident, mesh, radio, terrain, voice};
use talkaround_sim::{Air, Scenario, Summary, swarm};
use talkaround_store::output::{Kind, Output};
use talkaround_store::{Error, files, printable};
use talkaround_voice::wav;

use crate::ui;

#[derive(clap::Args)]
#[command(
    subcommand_negates_reqs = true,
    after_help = "docs/simulator.md describes scenario files, and sim/scenarios/ has examples."
)]
pub(crate) struct Args {
    /// A scenario file
    #[arg(required = true)]
    scenario: Option<PathBuf>,
    /// Replaces the scenario's seed; for the swarm and the terrain and incident tables, the first seed
    #[arg(long, global = true)]
    seed: Option<u64>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    /// For a scenario or one seed of the swarm: write a report, with a timeline and plots
    #[arg(long, value_name = "FILE", global = true, alias = "report")]
    html: Option<PathBuf>,
    /// For a scenario or the voice table: write what each ear heard into this folder, as WAV files
    #[arg(long, value_name = "DIR", global = true)]
    sound: Option<PathBuf>,
    #[command(subcommand)]
    mode: Option<Mode>,
}

#[derive(clap::Subcommand)]
enum Mode {
    /// Draw fleets, faults and users from seeds, and check the rules in each
    Swarm {
        /// How many; a single one tells its whole story
        #[arg(long, default_value = "200")]
        seeds: u64,
    },
    /// Reproduce a table of docs/performance.md
    Bench {
        #[arg(value_parser = ["floor", "calls", "mesh", "terrain", "incident", "radio", "voice"])]
        table: String,
        /// For each cell, or the scenes of terrain [default: 1000; 9 for incident, and 3 for voice]
        #[arg(long, value_parser = clap::value_parser!(u64).range(1..=1_000_000))]
        trials: Option<u64>,
        #[command(flatten)]
        voice: VoiceArgs,
    },
}

#[derive(clap::Args)]
struct VoiceArgs {
    /// For voice: what is said [default: built-in sentences]
    #[arg(long, value_name = "FILE.wav")]
    speech: Option<PathBuf>,
    /// For voice: the silence between the press and the first word
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = ui::duration)]
    lead: Duration,
    /// For voice: how long the handsets have been on before the press
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = ui::duration)]
    met_for: Duration,
    /// For voice: only this channel; give it once for each
    #[arg(long, value_parser = Air::of_the_rig().map(|(name, _)| name))]
    channel: Vec<String>,
    /// For voice: no automatic level and no noise suppression
    #[arg(long)]
    no_mic_processing: bool,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let page = args.html.as_ref().map(|path| Output::at(path, Kind::SimulationPage, &[]));
    let page = page.transpose()?;
    match (&args.mode, &args.scenario) {
        (Some(Mode::Swarm { seeds: 1 }), _) => {
            let (summary, story) = swarm::replay(args.seed.unwrap_or(0));
            if !args.json {
                story.iter().try_for_each(ui::say)?;
            }
            conclude(&summary, page, args.json)
        }
        (Some(Mode::Swarm { .. }), _) if args.html.is_some() => {
            Err(miette!(help = "add --seeds 1", "a report is of one seed"))
        }
        (Some(Mode::Swarm { seeds }), _) => run_swarm(args.seed.unwrap_or(0), *seeds, args.json),
        (Some(Mode::Bench { table, trials, voice }), _) => {
            let count = trials.unwrap_or(1000) as usize;
            let steps = |steps: usize| {
                let bar = ui::progress("Measuring", steps as u64);
                move || bar.inc(1)
            };
            let grid = match table.as_str() {
                "floor" => floor::table(count, steps(floor::steps(count))),
                "calls" => calls::table(count, steps(calls::STEPS)),
                "mesh" => mesh::table(steps(mesh::STEPS)),
                "incident" => incident::table(
                    args.seed.unwrap_or(1000),
                    trials.unwrap_or(9),
                    steps(incident::STEPS),
                ),
                "terrain" => {
                    let first = args.seed.unwrap_or(0);
                    terrain::table(
                        first..first.saturating_add(count as u64),
                        steps(terrain::steps(count)),
                    )
                }
                "radio" => radio::table(),
                _ => bench_voice(voice, trials.unwrap_or(3), args.sound.as_deref())?,
            };
            if args.json { ui::say_json(&grid.to_json()) } else { ui::print(grid.to_string()) }
        }
        (None, path) => run_scenario(path.as_deref().unwrap_or(Path::new("")), page, args),
    }
}

fn save_sound(folder: &Path, name: &str, sound: &[f32], inputs: &[PathBuf]) -> Result<()> {
    std::fs::create_dir_all(folder).map_err(Error::io("create", folder))?;
    let output = Output::at(&folder.join(format!("{name}.wav")), Kind::Wav, inputs)?;
    Ok(output.save(wav::encode(sound).into_diagnostic()?, files::PUBLIC)?)
}

/// Every file that a scenario names, such as the speech that its users say.
fn files_named_in(scenario: &Path) -> Vec<PathBuf> {
    let text = std::fs::read_to_string(scenario).unwrap_or_default();
    let folder = scenario.parent().unwrap_or(Path::new(""));
    let mut values = vec![toml::Value::Table(text.parse().unwrap_or_default())];
    let mut named = Vec::new();
    while let Some(value) = values.pop() {
        match value {
            toml::Value::String(text) => named.push(folder.join(text)),
            toml::Value::Array(array) => values.extend(array),
            toml::Value::Table(table) => values.extend(table.into_iter().map(|(_, it)| it)),
            _ => {}
        }
    }
    named.retain(|path| path.is_file());
    named
}

fn run_scenario(path: &Path, page: Option<Output>, args: &Args) -> Result<()> {
    let scenario = Scenario::read(path, args.seed, args.sound.is_some())?;
    let inputs = files_named_in(path);
    let duration = scenario.duration();
    let began = Instant::now();
    let bar = ui::progress("Simulated seconds", duration.as_secs());
    let (summary, world) = scenario.run(move |passed| bar.set_position(passed.as_secs()));
    // The speed goes to standard error, so that the output is the same for every run of one seed.
    ui::note(&format!("Ran at {:.1} times real time.", duration.div_duration_f64(began.elapsed())));
    for (folder, who) in
        args.sound.iter().flat_map(|folder| (0..world.size()).map(move |who| (folder, who)))
    {
        world
            .voice(who)
            .played
            .iter()
            .try_for_each(|sound| save_sound(folder, &world.node(who).name, sound, &inputs))?;
    }
    conclude(&summary, page, args.json)
}

fn conclude(summary: &Summary, page: Option<Output>, json: bool) -> Result<()> {
    page.iter().try_for_each(|page| page.save(summary.to_html(), files::PUBLIC))?;
    if json { ui::say_json(summary) } else { ui::print(summary.to_text()) }?;
    summary
        .failures
        .first()
        .map_or(Ok(()), |first| Err(miette!("seed {} failed: {}", summary.seed, printable(first))))
}

fn run_swarm(first: u64, seeds: u64, json: bool) -> Result<()> {
    let bar = ui::progress("Seeds", seeds);
    let failures = swarm::run(first..first.saturating_add(seeds), move || bar.inc(1));
    if json {
        ui::say_json(&serde_json::json!({ "seeds": seeds, "failures": failures }))?;
    } else {
        failures
            .iter()
            .try_for_each(|failure| ui::say(format!("seed {}: {}", failure.seed, failure.what)))?;
        ui::say(format!("{} of {seeds} seeds passed.", seeds - failures.len() as u64))?;
    }
    let replay = |seed| {
        miette!(
            help = format!("`talkaround sim swarm --seed {seed} --seeds 1` tells its story"),
            "seed {seed} failed"
        )
    };
    failures.first().map_or(Ok(()), |failure| Err(replay(failure.seed)))
}

fn bench_voice(args: &VoiceArgs, seeds: u64, keep: Option<&Path>) -> Result<TextTable> {
    let speech = args.speech.as_ref().map_or_else(
        || Ok(voice::sentences()),
        |path| wav::decode(&files::read(path, 64)?).into_diagnostic(),
    )?;
    let inputs = args.speech.as_slice();
    let mut saved = keep.map_or(Ok(()), |folder| save_sound(folder, "said", &speech, inputs));
    let manner = voice::Manner {
        met_for: args.met_for.min(Duration::from_secs(600)),
        lead: args.lead.min(Duration::from_secs(10)),
        is_raw: args.no_mic_processing,
    };
    let grid = voice::table(&speech, manner, &args.channel, seeds, |channel, seed, heard| {
        if let Some(folder) = keep
            && saved.is_ok()
        {
            saved = save_sound(folder, &format!("{channel}-{seed}"), heard, inputs);
        }
    });
    saved.map(|()| grid)
}
