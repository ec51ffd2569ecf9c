//! `mscr completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use super::outcome::{Outcome, Status};
use super::{Cli, print};

/// Print a completion script for a shell
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  source <(mscr completions bash)
  mscr completions fish > ~/.config/fish/completions/mscr.fish")]
pub struct Args {
    /// The shell
    shell: Shell,
}

pub fn run(args: Args) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "mscr", &mut script);
    print::line(String::from_utf8_lossy(&script).trim_end())?;
    Ok(Status::Fine)
}
