//! What the subcommands for the parties to a repair have in common: tickets, streams and reports.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::builder::{OsStringValueParser, TypedValueParser};
use mscr::stream::{self, Options, Peers, Ticket, TrafficReport};
use serde_json::json;

use super::outcome::{Failure, Outcome, Status};
use super::{print, size, work};

/// An argument such as `3=PATH` or `0,1=PATH`.
#[derive(Clone)]
pub struct ShardPath {
    pub shards: Vec<usize>,
    pub path: PathBuf,
}

impl ShardPath {
    /// Takes exactly one shard.
    pub fn one() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text: OsString| {
            let place = Self::parse(&text).filter(|place| place.shards.len() == 1);
            place.ok_or("write a shard's index and a path, as in 3=PATH")
        })
    }

    fn several() -> impl TypedValueParser<Value = Self> {
        OsStringValueParser::new().try_map(|text: OsString| {
            Self::parse(&text).ok_or("write the lost shards and a path, as in 0=PATH or 0,1=PATH")
        })
    }

    fn parse(text: &OsStr) -> Option<Self> {
        let bytes = text.as_encoded_bytes();
        let (shards, path) = bytes.split_at(bytes.iter().position(|&byte| byte == b'=')?);
        let shards = str::from_utf8(shards).ok()?.split(',').map(|index| index.parse().ok());
        #[cfg(unix)]
        let path = <OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(&path[1..]);
        #[cfg(not(unix))]
        let path = str::from_utf8(&path[1..]).ok()?;
        (!path.is_empty())
            .then_some(Self { shards: shards.collect::<Option<_>>()?, path: path.into() })
    }
}

pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Hands out standard input and output, each to one user.
#[derive(Default)]
pub struct Stdio {
    has_input: bool,
    has_output: bool,
}

impl Stdio {
    fn input(&mut self) -> Result<io::Stdin, Failure> {
        match std::mem::replace(&mut self.has_input, true) {
            true => Err(Failure::Usage("standard input (-) can serve only once".into())),
            false => Ok(io::stdin()),
        }
    }

    /// Sets standard output aside for a report, if one is `wanted`.
    pub fn with_json(wanted: bool) -> Self {
        Self { has_output: wanted, ..Self::default() }
    }

    pub fn output(&mut self) -> Result<Box<dyn Write + Send>, Failure> {
        let problem = match std::mem::replace(&mut self.has_output, true) {
            true => "standard output can serve only once: for one stream, or for --json",
            false if io::stdout().is_terminal() => {
                "the output is binary; redirect it, or name a file for it"
            }
            false => return Ok(print::binary_stdout()),
        };
        Err(Failure::Usage(problem.into()))
    }

    /// The output that `path` stands for, if it is one that cannot be opened by name.
    pub fn stream_for(&mut self, path: &Path) -> Result<Option<Box<dyn Write + Send>>, Failure> {
        match inherited_socket(path) {
            Some(socket) => Ok(Some(Box::new(socket))),
            None => is_dash(path).then(|| self.output()).transpose(),
        }
    }

    /// As much of a file as a ticket or a header may take.
    pub fn read_start(&mut self, path: &Path) -> Result<Vec<u8>, Failure> {
        let mut start = Vec::new();
        let mut read =
            |from: &mut dyn Read| from.take(Ticket::MAX_LEN as u64).read_to_end(&mut start);
        match is_dash(path) {
            true => read(&mut self.input()?),
            false => File::open(path).and_then(|mut file| read(&mut file)),
        }
        .map_err(|error| Failure::Failed(format!("cannot read {path:?}: {error}")))?;
        Ok(start)
    }

    pub fn ticket(&mut self, path: &Path) -> Result<Ticket, Failure> {
        Ticket::from_bytes(&self.read_start(path)?).map_err(|error| about(path, error))
    }
}

/// Names the file where the library, which saw only its bytes, could not.
pub fn about(path: &Path, error: stream::Error) -> Failure {
    match error {
        stream::Error::Ticket(problem) => Failure::Failed(format!("{path:?}: {problem}")),
        error => error.into(),
    }
}

#[derive(clap::Args)]
pub struct RoleArgs {
    /// Where the messages to the new node of shard N go: a file, a pipe, /dev/fd/…, or - for
    /// standard output. Several N share one stream to a centralized repair
    #[arg(long, value_name = "N=PATH", value_parser = ShardPath::several())]
    to: Vec<ShardPath>,
    /// A folder for all messages that have no other place, as files or named pipes such as
    /// 03-to-00.msg
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// Give up on a peer that takes this long over one stripe; 0 waits for ever
    #[arg(long, value_name = "SECONDS", default_value_t = 60)]
    timeout: u64,
    /// Print the bytes moved, or the peer that failed, as JSON
    #[arg(long)]
    pub json: bool,
    /// Overwrite files with other content
    #[arg(short, long)]
    force: bool,
    /// Do not wait for the output to reach the disk
    #[arg(long)]
    no_sync: bool,
}

impl RoleArgs {
    pub fn names_no_output(&self) -> bool {
        self.to.is_empty() && self.dir.is_none()
    }

    /// Call this first: whatever fails later then hangs up on the peers, so that they do not wait.
    pub fn peers(&self, from: &[ShardPath], stdio: &mut Stdio) -> Result<Peers, Failure> {
        let timeout = (self.timeout > 0).then(|| Duration::from_secs(self.timeout));
        let mut peers = self.dir.iter().fold(Peers::new().timeout(timeout), Peers::folder);
        for ShardPath { shards, path } in from {
            peers = match inherited_socket(path) {
                Some(socket) => peers.reader(shards[0], socket),
                None if is_dash(path) => peers.reader(shards[0], stdio.input()?),
                None => peers.read_path(shards[0], path),
            };
        }
        for ShardPath { shards, path } in &self.to {
            peers = match stdio.stream_for(path)? {
                Some(stream) => peers.writer(shards, stream),
                None => peers.write_path(shards, path),
            };
        }
        Ok(peers)
    }

    /// The bar is cleared when the options are dropped, so drop them before printing.
    pub fn options(&self) -> Options {
        work::with_progress(Options::new().force(self.force).sync(!self.no_sync))
    }

    /// Reports what the party did: `deed` says it in words.
    pub fn succeed(&self, deed: &str, report: &TrafficReport) -> Outcome {
        let TrafficReport { sent_bytes, received_bytes, read_bytes, .. } = *report;
        if self.json {
            print::json(&json!({
                "sent_bytes": sent_bytes,
                "received_bytes": received_bytes,
                "read_bytes": read_bytes,
            }))?;
        } else {
            let counts = [("read", read_bytes), ("received", received_bytes), ("sent", sent_bytes)];
            let counts = counts.iter().filter(|(_, bytes)| *bytes > 0);
            let text: String =
                counts.map(|(verb, n)| format!("; {verb} {}", size::show(*n))).collect();
            print::note(format_args!("{deed}{text}"));
        }
        Ok(Status::Fine)
    }

    /// Adds what to do about the peer that `error` names, if it names one.
    pub fn fail(&self, ticket: &Ticket, error: stream::Error) -> Failure {
        let Some(peer) = error.peer() else { return error.into() };
        if self.json {
            // The error itself matters more than a failure to print this.
            let _ = print::json(&json!({ "failed_peer": peer }));
        }
        let advice = match error {
            _ if !ticket.plan().lost().contains(&peer) => {
                format!("to do without that helper: mscr ticket TICKET --without {peer} -o NEW")
            }
            stream::Error::Message { .. } => format!(
                "see that new node's own error; if it has yet to run, start it, \
                 or its first round with --solve {peer}"
            ),
            _ => "see that new node's own error for the cause".into(),
        };
        Failure::Failed(format!("{error}\n  {advice}"))
    }
}

/// The socket that `/dev/fd/N` names. Linux opens every other kind of descriptor by that path.
#[cfg(unix)]
#[allow(unsafe_code)]
fn inherited_socket(path: &Path) -> Option<File> {
    use std::os::fd::BorrowedFd;
    use std::os::unix::fs::FileTypeExt;

    let number: u16 = path.strip_prefix("/dev/fd").ok()?.to_str()?.parse().ok()?;
    path.metadata().ok().filter(|there| there.file_type().is_socket())?;
    // SAFETY: the descriptor was just seen to be open, and the command closes only those that it
    // opened itself, on this thread.
    let socket = unsafe { BorrowedFd::borrow_raw(number.into()) };
    socket.try_clone_to_owned().ok().map(File::from)
}

#[cfg(not(unix))]
fn inherited_socket(_: &Path) -> Option<File> {
    None
}
