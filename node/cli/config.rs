//! The configuration file. Its keys are the flags of `run`, and a flag on the command line wins.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, Parser};
use miette::Result;
use talkaround_config::{ConfigError, Source};
use toml::{Spanned, Value};

use crate::{Cli, service};

const VERSION: u32 = 1;
/// These verbs take from the default file only the keys that say where the handset is.
const OTHER_VERBS: [&str; 7] = ["install", "keygen", "network", "console", "link", "ctl", "trial"];

fn default_path() -> Option<PathBuf> {
    let folder =
        std::env::var_os("XDG_CONFIG_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    Some(
        folder
            .or_else(|| Some(std::env::home_dir()?.join(".config")))?
            .join("talkaround/config.toml"),
    )
    .filter(|path| path.exists())
}

pub(crate) fn parse() -> Result<Cli> {
    let mut words: Vec<OsString> = std::env::args_os().collect();
    if words.get(1).is_some_and(|verb| verb == "ctl") {
        words = crate::ctl::shielded(words);
    }
    let matches = Cli::command().get_matches_from(&words);
    let Some((verb, given)) = matches.subcommand() else { return Ok(Cli::parse_from(words)) };
    let takes_all = ["run", "doctor"].contains(&verb);
    if !takes_all && !OTHER_VERBS.contains(&verb) {
        return Ok(Cli::parse_from(words));
    }
    let named = takes_all.then(|| given.get_one::<PathBuf>("config").cloned()).flatten();
    let flags_in = |path: Option<PathBuf>| match path {
        Some(path) => Ok::<_, miette::Report>(flags_from(&Source::read(&path)?, verb, given)?),
        None => Ok(Vec::new()),
    };
    let mut flags = flags_in(named.clone().or_else(default_path))?;
    let has_flag = |flags: &[String], flag: &str| flags.iter().any(|it| it.starts_with(flag));
    let is_placed = is_given(given, "state_dir")
        || is_given(given, "control")
        || has_flag(&flags, "--state-dir=")
        || has_flag(&flags, "--control=");
    if !is_placed && service::is_meant_by(verb) {
        if named.is_none() && Path::new(service::CONFIG).exists() {
            flags = match flags_in(Some(service::CONFIG.into())) {
                // A mistake in the file must not cut off the service that is already running.
                Err(_) if !takes_all => Vec::new(),
                read => read?,
            };
        }
        if !has_flag(&flags, "--state-dir=") {
            flags.push(format!("--state-dir={}", service::FOLDER));
        }
    }
    words.splice(2..2, flags.into_iter().map(OsString::from));
    Ok(Cli::parse_from(words))
}

fn is_given(given: &ArgMatches, id: &str) -> bool {
    given.try_contains_id(id).is_ok() && given.value_source(id) == Some(ValueSource::CommandLine)
}

fn flags_from(source: &Source, verb: &str, given: &ArgMatches) -> Result<Vec<String>, ConfigError> {
    let cli = Cli::command();
    let mut flags = Vec::new();
    let arguments =
        |verb| cli.find_subcommand(verb).into_iter().flat_map(clap::Command::get_arguments);
    let known =
        || arguments("run").filter_map(clap::Arg::get_long).filter(|name| *name != "config");
    let file: BTreeMap<Spanned<String>, Spanned<Value>> = source.parse_versioned_toml(VERSION)?;
    for (key, value) in file.iter().filter(|(key, _)| key.get_ref() != "version") {
        let name = key.get_ref().as_str();
        if !known().any(|known| known == name) {
            return Err(source
                .mistake(key.span(), format!("unknown key `{name}`"))
                .suggest(name, known()));
        }
        let words = as_flags(name, value.get_ref());
        if let Err(error) = Cli::command().try_get_matches_from(
            ["talkaround", "run"].into_iter().chain(words.iter().map(String::as_str)),
        ) {
            return Err(source.mistake(
                value.span(),
                error.to_string().lines().next().unwrap_or_default().trim_start_matches("error: "),
            ));
        }
        let argument = arguments(verb).find(|argument| argument.get_long() == Some(name));
        // A state folder on the command line means another handset, so the file's socket does not
        // apply.
        let elsewhere = name == "control" && is_given(given, "state_dir");
        if argument.is_some_and(|argument| !is_given(given, argument.get_id().as_str()))
            && !elsewhere
        {
            flags.extend(words);
        }
    }
    Ok(flags)
}

fn as_flags(name: &str, value: &Value) -> Vec<String> {
    match value {
        Value::Boolean(on) => on.then(|| format!("--{name}")).into_iter().collect(),
        Value::String(text) => vec![format!("--{name}={text}")],
        Value::Array(pair) if name == "position" => vec![format!(
            "--{name}={}",
            pair.iter().map(Value::to_string).collect::<Vec<_>>().join(",")
        )],
        Value::Array(values) => values.iter().flat_map(|value| as_flags(name, value)).collect(),
        other => vec![format!("--{name}={other}")],
    }
}
