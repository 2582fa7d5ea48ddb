//! The `install` and `keygen` verbs.

use std::path::PathBuf;

use miette::{Result, miette};
use talkaround_store::keys::read_authority_key;
use talkaround_store::{Bundle, Store, files};

use crate::owner::on_behalf;
use crate::place::StateDir;
use crate::ui::{self, BUNDLE_PASSPHRASE, say};

const MAX_UPDATE_MIB: u64 = 32;

#[derive(clap::Args)]
#[command(
    after_help = "Only a handset's first bundle needs its passphrase, from TALKAROUND_BUNDLE_PASSPHRASE or the terminal.\nA running handset takes the new profile at once, and passes the bundle's update on to the others."
)]
pub(crate) struct Args {
    /// This handset's bundle, or a large fleet's fleet.update
    bundle: PathBuf,
    /// The fleet's authority.pub; needed the first time, and pinned from then on
    #[arg(long, value_name = "PUB")]
    authority: Option<PathBuf>,
    #[command(flatten)]
    state: StateDir,
}

pub(crate) fn run(args: &Args) -> Result<()> {
    let store = Store::at(&args.state.path()?);
    if Store::is_update(&args.bundle) {
        // The file is read first, because the folder's owner may have no access to it.
        let bytes = files::read(&args.bundle, MAX_UPDATE_MIB)?;
        let handsets =
            on_behalf(store.folder(), || Ok(store.install_update(&bytes, &args.bundle)?))?;
        return say(format!(
            "Took the update for {handsets} handsets; it spreads while this one runs."
        ));
    }
    let given = args.authority.as_deref().map(read_authority_key).transpose()?;
    let unknown = || {
        miette!(
            help = "give the fleet's authority.pub with --authority",
            "no authority is pinned in {} yet",
            store.folder().display()
        )
    };
    let bundle =
        Bundle::read(&args.bundle, &given.or_else(|| store.authority()).ok_or_else(unknown)?)?;
    let passphrase = || ui::passphrase(BUNDLE_PASSPHRASE, "the bundle's");
    let install = || store.install(&bundle, passphrase);
    on_behalf(store.folder(), || Ok(ui::with_tries(BUNDLE_PASSPHRASE, install)?))?;
    let summary = bundle.summary();
    say(format!(
        "Installed issue {} for {} ({}) in {}.",
        summary.serial,
        summary.user,
        summary.alias,
        store.folder().display()
    ))
}

pub(crate) fn keygen(state: &StateDir) -> Result<()> {
    let store = Store::at(&state.path()?);
    let key = on_behalf(store.folder(), || Ok(store.make_own_key()?))?;
    ui::note(
        "Give this line to the administrator, for your section of fleet.toml. It is no secret.",
    );
    say(format!("public-key = \"{key}\""))
}
