//! Arguments, progress and messages. Each subcommand is a module with its `Args` and its `run`.

mod cells;
mod chart;
mod code;
mod completions;
mod cost;
mod decode;
mod delete;
mod demo;
mod encode;
mod info;
mod interrupt;
mod list;
mod objects;
mod outcome;
mod plan;
mod print;
mod rebuild;
mod remote;
mod repair;
mod role;
mod send;
mod size;
mod ticket;
mod verify;
mod work;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Erasure coding with the least possible repair traffic, even when several shards are lost at once
#[derive(Parser)]
#[command(
    name = "mscr",
    version,
    after_help = "\
Examples:
  mscr demo
  mscr encode photo.tar -o shards
  mscr repair shards
  mscr decode shards -o copy.tar

Exit codes: 0 fine, 1 damaged but repairable (verify), 2 usage, 3 failed"
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Plan(plan::Args),
    Encode(encode::Args),
    Decode(decode::Args),
    Repair(repair::Args),
    Verify(verify::Args),
    Info(info::Args),
    List(list::Args),
    Delete(delete::Args),
    Ticket(ticket::Args),
    Send(send::Args),
    Rebuild(rebuild::Args),
    Completions(completions::Args),
}

pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    prepare_process();
    let outcome = match command {
        Command::Demo(args) => demo::run(args),
        Command::Plan(args) => plan::run(args),
        Command::Encode(args) => encode::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Repair(args) => repair::run(args),
        Command::Verify(args) => verify::run(args),
        Command::Info(args) => info::run(args),
        Command::List(args) => list::run(args),
        Command::Delete(args) => delete::run(args),
        Command::Ticket(args) => ticket::run(args),
        Command::Send(args) => send::run(args),
        Command::Rebuild(args) => rebuild::run(args),
        Command::Completions(args) => completions::run(args),
    };
    interrupt::give_way();
    ExitCode::from(match outcome {
        Ok(status) => status as u8,
        Err(failure) => {
            print::note(format_args!("error: {}", failure.message()));
            failure.exit_code()
        }
    })
}

/// If either step fails, the limit in question still ends in an error when it is reached.
#[cfg(unix)]
fn prepare_process() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    // There may be 4,096 shards, each with a replacement, and up to half of the limit is kept open.
    const OPEN_FILES: u64 = 20_000;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if current.is_some_and(|current| current < OPEN_FILES) {
        let current = Some(maximum.unwrap_or(OPEN_FILES).min(OPEN_FILES));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
    }
    // A file size limit then fails the write, which is cleaned up after, and does not kill us.
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    interrupt::watch();
}

#[cfg(not(unix))]
fn prepare_process() {}
