//! What the verbs share of the terminal: output, progress and passphrases.

use std::io::{self, IsTerminal, Write};
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};
use miette::{Result, miette};
use talkaround_config::ConfigDuration;
use talkaround_provisioning::{Authority, Unlocked, is_weak_passphrase};
use talkaround_store::{Error, printable};

pub(crate) const AUTHORITY_PASSPHRASE: &str = "TALKAROUND_AUTHORITY_PASSPHRASE";
pub(crate) const BUNDLE_PASSPHRASE: &str = "TALKAROUND_BUNDLE_PASSPHRASE";
const TRIES: u32 = 3;

/// Prints to standard output. If its reader has gone, as `head` does, the program ends quietly.
pub(crate) fn print(bytes: impl AsRef<[u8]>) -> Result<()> {
    match io::stdout().write_all(bytes.as_ref()).and_then(|()| io::stdout().flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => std::process::exit(0),
        written => written.map_err(|error| miette!("cannot write the output: {error}")),
    }
}

pub(crate) fn say(text: impl AsRef<str>) -> Result<()> {
    print(printable(text.as_ref()) + "\n")
}

pub(crate) fn say_json(value: &impl serde::Serialize) -> Result<()> {
    print(serde_json::to_string_pretty(value).map_err(|error| miette!("{error}"))? + "\n")
}

/// Prints to standard error, and ignores a failure to.
pub(crate) fn note(text: &str) {
    _ = writeln!(io::stderr(), "{text}");
}

pub(crate) fn warn(text: &str) {
    note(&printable(&format!("warning: {text}")));
}

pub(crate) fn save(path: &Path, bytes: impl AsRef<[u8]>) -> Result<()> {
    Ok(std::fs::write(path, bytes).map_err(Error::io("write", path))?)
}

/// A progress bar, which is shown only in a terminal.
pub(crate) fn progress(what: &'static str, steps: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {eta} left")
        .unwrap_or(ProgressStyle::default_bar());
    ProgressBar::new(steps)
        .with_style(style)
        .with_message(what)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

pub(crate) fn from_environment(variable: &str) -> Option<String> {
    std::env::var(variable).ok().filter(|passphrase| !passphrase.is_empty())
}

/// Reads a passphrase from the environment, or else from the terminal.
pub(crate) fn passphrase(variable: &str, whose: &str) -> Result<String, Error> {
    let prompt = format!("Type {whose} passphrase: ");
    from_environment(variable).map_or_else(|| ask(&prompt, variable, whose), Ok)
}

fn ask(prompt: &str, variable: &str, whose: &str) -> Result<String, Error> {
    let typed = io::stdin().is_terminal().then(|| rpassword::prompt_password(prompt).ok());
    typed.flatten().filter(|typed| !typed.is_empty()).ok_or_else(|| {
        Error::refused(
            format!("{whose} passphrase is needed"),
            format!("set {variable}, or run this in a terminal and type it"),
        )
    })
}

/// Reads the passphrase of a new authority. At a terminal it is asked for twice.
pub(crate) fn new_authority_passphrase(organization: &str) -> Result<String, Error> {
    let first = passphrase(AUTHORITY_PASSPHRASE, "the authority's new")?;
    let is_typed = from_environment(AUTHORITY_PASSPHRASE).is_none();
    if is_weak_passphrase(&first, organization) {
        let way_out = if is_typed { " Press Ctrl-C to start again." } else { "" };
        warn(&format!(
            "this passphrase is weak: whoever copies the folder or a backup could guess it, and \
             then hear the whole fleet. Four or more unrelated words are better.{way_out}"
        ));
    }
    if is_typed && ask("And again: ", AUTHORITY_PASSPHRASE, "the authority's")? != first {
        return Err(Error::refused("the two passphrases differ", "try again"));
    }
    Ok(first)
}

/// Does work that needs a passphrase. One that is typed wrongly is asked for again.
pub(crate) fn with_tries<T>(
    variable: &str,
    mut work: impl FnMut() -> Result<T, Error>,
) -> Result<T, Error> {
    let tries = if from_environment(variable).is_some() { 1 } else { TRIES };
    for _ in 1..tries {
        match work() {
            Err(Error::WrongPassphrase { .. }) => note("Wrong passphrase. Try again."),
            result => return result,
        }
    }
    work()
}

pub(crate) fn authority_passphrase() -> Result<String, Error> {
    passphrase(AUTHORITY_PASSPHRASE, "the authority's")
}

pub(crate) fn unlock(authority: &Authority) -> Result<Unlocked, Error> {
    with_tries(AUTHORITY_PASSPHRASE, || authority.unlock(&authority_passphrase()?))
}

/// Fails unless the user answers yes at the terminal.
pub(crate) fn confirm(question: &str) -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(miette!(
            help = "add --yes, or run this in a terminal",
            "this must be confirmed"
        ));
    }
    _ = write!(io::stderr(), "{} [y/N] ", printable(question));
    let mut answer = String::new();
    _ = io::stdin().read_line(&mut answer);
    let is_yes = ["y", "yes"].contains(&answer.trim().to_lowercase().as_str());
    if is_yes { Ok(()) } else { Err(miette!("nothing was done")) }
}

pub(crate) fn duration(text: &str) -> Result<std::time::Duration, String> {
    let advice = || "write a time with its unit, such as 3s or 10min".to_owned();
    ConfigDuration::parse(text).map(|span| span.0).ok_or_else(advice)
}

/// A flag that is set at SIGINT, SIGTERM or SIGHUP, for verbs that have something to put back.
pub(crate) fn stop_flag() -> std::sync::Arc<std::sync::atomic::AtomicBool> {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    let flag = std::sync::Arc::default();
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        _ = signal_hook::flag::register(signal, std::sync::Arc::clone(&flag));
    }
    flag
}
