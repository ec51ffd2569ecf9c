//! Encoded objects, and repairs with one thread per party.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Cursor, Read, Write};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::thread;

use mscr::stream::{self, Format, Input, Options, Output, Peers, Ticket, TrafficReport};
use mscr::{Code, CodeBuilder, Family, Link, Shard};
use tempfile::TempDir;

pub type Reader = Box<dyn Read + Send>;
pub type Writer = Box<dyn Write + Send>;

pub fn options() -> Options {
    Options::new().sync(false)
}

pub fn random(len: usize, seed: u64) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|e| e.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

/// The command with these words as arguments, to be run in `folder`.
pub fn mscr(folder: &Path, words: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mscr"));
    command.current_dir(folder).args(words.split_whitespace()).stderr(Stdio::piped());
    command
}

/// Runs it, checks its exit code, and returns its standard output, or its error if it is to fail.
#[track_caller]
pub fn expect(code: i32, command: &mut Command) -> String {
    let output = command.output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(code), "{command:?}: {error}");
    if code == 0 { String::from_utf8(output.stdout).unwrap() } else { error }
}

/// An object whose shards are `x.00.mscr`, … in the sub-folder `shards`.
pub struct Encoded {
    pub folder: TempDir,
    pub shards: Vec<Vec<u8>>,
}

impl Encoded {
    pub fn new(code: CodeBuilder, row_bytes: usize, len: usize) -> Self {
        let (folder, data) = (tempfile::tempdir().unwrap(), random(len, len as u64));
        let (input, format) =
            (Input::Reader(&mut &data[..]), Format::new(code).row_bytes(row_bytes));
        let object = stream::encode(input, folder.path().join("shards"), "x", &format, &options());
        let shards = object.unwrap().shards.iter().map(|s| fs::read(&s.path).unwrap()).collect();
        Self { folder, shards }
    }

    /// 4+4 in 41 stripes, of which the last is short. Two lost shards take five helpers.
    pub fn small() -> Self {
        Self::new(Code::builder(4, 4).family(Family::Paired), 96, 40 * 4 * 16 * 96 + 1001)
    }

    pub fn ticket(&self, lost: &[usize]) -> Ticket {
        Ticket::new(&self.shards[0], lost, None).unwrap()
    }

    pub fn shard(&self, index: usize) -> Cursor<Vec<u8>> {
        Cursor::new(self.shards[index].clone())
    }

    /// All that a helper sends to these new nodes.
    pub fn messages(&self, ticket: &Ticket, from: usize, to: &[usize]) -> Vec<u8> {
        let (mut reader, writer) = rendezvous();
        let (ticket, shard, peers) =
            (ticket.clone(), self.shard(from), Peers::new().writer(to, writer));
        let helper = thread::spawn(move || stream::send(&ticket, shard, peers, &options()));
        let mut bytes = Vec::new();
        reader.read_to_end(&mut bytes).unwrap();
        helper.join().unwrap().unwrap();
        bytes
    }

    /// Runs every party on a thread of its own, with its own copy of the ticket. The rebuilt shards
    /// are compared with the originals, and a node that fails must leave nothing.
    pub fn repair(
        &self,
        ticket: &Ticket,
        mut connect: impl FnMut(Link) -> (Reader, Writer),
    ) -> Outcomes {
        let mut parties: BTreeMap<usize, Peers> = BTreeMap::new();
        for link in ticket.links().unwrap() {
            let (reader, writer) = connect(link);
            let sender = parties.remove(&link.from).unwrap_or_default();
            parties.insert(link.from, sender.writer(&[link.to], writer));
            let receiver = parties.remove(&link.to).unwrap_or_default();
            parties.insert(link.to, receiver.reader(link.from, reader));
        }
        let run = |index: usize, peers: Peers| {
            let ticket = Ticket::from_bytes(&ticket.to_bytes()).unwrap();
            if !ticket.plan().lost().contains(&index) {
                return stream::send(&ticket, self.shard(index), peers, &options());
            }
            let home = tempfile::tempdir().unwrap();
            let path = home.path().join("new");
            let shard = Shard { index, bytes: Output::File(&path) };
            let outcome = stream::rebuild(&ticket, [shard], peers, &options());
            assert_eq!(names(home.path()).len(), usize::from(outcome.is_ok()));
            assert!(outcome.is_err() || fs::read(path).unwrap() == self.shards[index]);
            outcome
        };
        thread::scope(|scope| {
            let spawn = |(index, peers)| (index, scope.spawn(move || run(index, peers)));
            let threads: Vec<_> = parties.into_iter().map(spawn).collect();
            threads.into_iter().map(|(index, thread)| (index, thread.join().unwrap())).collect()
        })
    }

    #[track_caller]
    pub fn assert_repairs(&self, ticket: &Ticket) {
        for (index, outcome) in self.repair(ticket, |_| rendezvous()) {
            assert!(outcome.is_ok(), "{ticket:?} at {index}: {outcome:?}");
        }
    }
}

pub type Outcomes = BTreeMap<usize, stream::Result<TrafficReport>>;

/// A pipe with no room at all: a write waits for a read. It hides no deadlock.
pub fn rendezvous() -> (Reader, Writer) {
    struct Out(SyncSender<Vec<u8>>);
    struct In(Receiver<Vec<u8>>, Cursor<Vec<u8>>);

    impl Write for Out {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            // Short writes, so that frames arrive in pieces.
            let bytes = &bytes[..bytes.len().min(300 + bytes.len() / 2)];
            self.0.send(bytes.to_vec()).map_err(|_| io::ErrorKind::BrokenPipe)?;
            Ok(bytes.len())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    impl Read for In {
        fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
            if self.1.position() == self.1.get_ref().len() as u64 {
                self.1 = Cursor::new(self.0.recv().unwrap_or_default());
            }
            self.1.read(into)
        }
    }

    let (sender, receiver) = mpsc::sync_channel(0);
    (Box::new(In(receiver, Cursor::default())), Box::new(Out(sender)))
}

/// Shows each chunk that is read, with its offset, to a function that may also change it.
pub struct Tap<F>(pub Reader, pub usize, pub F);

impl<F: FnMut(usize, &mut [u8])> Read for Tap<F> {
    fn read(&mut self, into: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(into)?;
        (self.2)(self.1, &mut into[..count]);
        self.1 += count;
        Ok(count)
    }
}
