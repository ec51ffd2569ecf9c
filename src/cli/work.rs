//! The flags that say how work is done, and the progress bar.

use std::io::{self, IsTerminal};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use indicatif::{ProgressBar, ProgressStyle};
use mscr::Prefer;
use mscr::stream::{Options, Progress, Task};

use super::print;

/// Work that is over sooner shows no bar.
const PATIENCE: Duration = Duration::from_millis(300);

#[derive(clap::Args)]
pub struct WorkArgs {
    /// The most threads to use [default: one per core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
    /// Never map shards, as verify and repair do where that is faster than reading
    #[arg(long)]
    no_mmap: bool,
}

/// The flags of subcommands that write files.
#[derive(clap::Args)]
pub struct WriteArgs {
    /// Overwrite files with other content, and shards of other objects
    #[arg(short, long)]
    force: bool,
    /// Do not wait for the output to reach the disk
    #[arg(long)]
    no_sync: bool,
    #[command(flatten)]
    work: WorkArgs,
}

/// What a repair saves.
#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Saving {
    /// The bytes between nodes: helpers compute their messages, mostly from their whole shards
    #[default]
    Traffic,
    /// The bytes that helpers read from their disks, for somewhat more traffic
    Reads,
    /// As traffic, and one lost rs shard moves 6.25 shards in place of 10 at 10+4, but reads 13
    Traces,
}

impl From<Saving> for Prefer {
    fn from(saving: Saving) -> Self {
        match saving {
            Saving::Traffic => Self::Traffic,
            Saving::Reads => Self::Reads,
            Saving::Traces => Self::Traces,
        }
    }
}

impl WorkArgs {
    /// The bar is cleared when the options are dropped, so drop them before printing.
    pub fn options(&self) -> Options {
        let options = Options::new().threads(self.threads.unwrap_or(0)).mmap(!self.no_mmap);
        with_progress(options.on_lock_wait(|folder| {
            print::note(format_args!("waiting for {folder:?}, which another program has locked"));
        }))
    }
}

/// Adds the bar, if there is a terminal for it.
pub fn with_progress(options: Options) -> Options {
    if !io::stderr().is_terminal() {
        return options;
    }
    let bar = Bar { started: Instant::now(), shown: OnceLock::new() };
    options.progress(move |progress| bar.update(progress))
}

impl WriteArgs {
    /// See [`WorkArgs::options`].
    pub fn options(&self) -> Options {
        self.work.options().force(self.force).sync(!self.no_sync)
    }
}

struct Bar {
    started: Instant,
    shown: OnceLock<ProgressBar>,
}

impl Bar {
    fn update(&self, Progress { task, done, total, .. }: Progress) {
        if self.started.elapsed() < PATIENCE {
            return;
        }
        let bar = self.shown.get_or_init(|| {
            let template = match total {
                Some(_) => "{msg} {wide_bar} {bytes}/{total_bytes}, {bytes_per_sec}, {eta} left",
                None => "{msg} {spinner} {bytes}, {bytes_per_sec}",
            };
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            ProgressBar::no_length().with_style(style).with_position(done)
        });
        let verb = match task {
            Task::Encode => "encoding",
            Task::Decode => "decoding",
            Task::Verify => "verifying",
            _ => "repairing",
        };
        if bar.message() != verb {
            total.into_iter().for_each(|total| bar.set_length(total));
            bar.set_message(verb);
            bar.set_position(done);
            bar.reset_eta();
        }
        bar.set_position(done);
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.shown.get().into_iter().for_each(ProgressBar::finish_and_clear);
    }
}
