//! The configuration file. Its keys are the flags of `run`, and a flag on the command line wins.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::PathBuf;

use clap::parser::ValueSource;
use clap::{ArgMatches, CommandFactory, Parser};
use miette::Result;
use talkaround_provisioning::text::{Mistake, Source};
use toml::{Spanned, Value};

use crate::Cli;

const VERSION: u32 = 1;
/// These take from the default file only where the handset is.
const OTHER_VERBS: [&str; 6] = ["install", "keygen", "console", "link", "ctl", "trial"];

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
    let matches = Cli::command().get_matches_from(&words);
    let Some((verb, given)) = matches.subcommand() else { return Ok(Cli::parse_from(words)) };
    let takes_all = ["run", "doctor"].contains(&verb);
    let named = takes_all.then(|| given.get_one::<PathBuf>("config").cloned()).flatten();
    if let Some(path) =
        named.or_else(default_path).filter(|_| takes_all || OTHER_VERBS.contains(&verb))
    {
        words.splice(
            2..2,
            flags_from(&Source::read(&path)?, verb, given)?.into_iter().map(OsString::from),
        );
    }
    Ok(Cli::parse_from(words))
}

fn flags_from(source: &Source, verb: &str, given: &ArgMatches) -> Result<Vec<String>, Mistake> {
    let (cli, mut flags) = (Cli::command(), Vec::new());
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
        let is_given = |id: &str| {
            given.try_contains_id(id).is_ok()
                && given.value_source(id) == Some(ValueSource::CommandLine)
        };
        // Another state folder is another handset, which the file's socket is not for.
        let elsewhere = name == "control" && is_given("state_dir");
        if argument.is_some_and(|argument| !is_given(argument.get_id().as_str())) && !elsewhere {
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
