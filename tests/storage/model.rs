//! A seeded model of crashes and races over the real code.
//!
//! Each writer is a thread that stops before every file operation. One at a time is let go on, or
//! killed there, while shards are lost and disks go away. After every step a reader must get the
//! last acknowledged version, or a later one, and no repair may have taken a shard from it.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::panic::resume_unwind;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};

use fastrand::Rng;
use mscr::stream::{self, Error, Format, Input, Options, Output, fuzzing, raw};
use mscr::{Code, Family};

use crate::scene::noise;

/// There are few contents, so that an earlier one comes back now and then.
const CONTENTS: usize = 4;

fn content(number: usize) -> Vec<u8> {
    noise(240, number as u64)
}

#[derive(Clone, Debug, PartialEq)]
enum Work {
    Encode { content: usize, force: bool },
    Repair { disks: Vec<PathBuf> },
    Delete,
}

#[derive(Clone)]
struct Store {
    code: Code,
    is_raw: bool,
    disks: Vec<PathBuf>,
}

impl Store {
    fn options() -> Options {
        Options::new().threads(1).sync(false).skip_dead_folders(true)
    }

    fn files(&self) -> Vec<PathBuf> {
        self.disks.iter().flat_map(|disk| files_in(disk)).collect()
    }

    /// Returns whether it succeeded.
    fn run(&self, work: Work, step: impl Fn()) -> bool {
        let (code, options) = (&self.code, Self::options());
        match work {
            Work::Encode { content: number, force } => {
                let (bytes, options) = (content(number), options.force(force));
                let input = Input::Reader(&mut &bytes[..]);
                match self.is_raw {
                    true => raw::encode_across(input, &self.disks, "f", code, &options).is_ok(),
                    false => {
                        let format = Format::from(code);
                        stream::encode_across(input, &self.disks, "f", &format, &options).is_ok()
                    }
                }
            }
            Work::Repair { disks } if self.is_raw => raw::repair(&disks, code, &options).is_ok(),
            Work::Repair { disks } => stream::objects(&disks, &options).is_ok_and(|objects| {
                let outcomes = objects.found.into_iter().map(|object| object.repair(&options));
                outcomes.filter(Result::is_err).count() == 0
            }),
            Work::Delete => self.files().iter().all(|file| {
                step();
                fs::remove_file(file).is_ok()
            }),
        }
    }

    fn decode(&self, options: &Options) -> Result<usize, Error> {
        let mut bytes = Vec::new();
        let output = Output::Writer(&mut bytes);
        match self.is_raw {
            true => raw::decode(&self.disks, &self.code, Some(240), output, options),
            false => stream::decode(&self.disks, output, options),
        }?;
        Ok((0..CONTENTS).find(|&number| content(number) == bytes).expect("wrong bytes"))
    }

    /// What a reader gets, or can pick from.
    fn offer(&self) -> BTreeSet<usize> {
        match self.decode(&Self::options()) {
            Err(Error::SeveralObjects(objects)) => (objects.iter())
                .flat_map(|object| self.decode(&Self::options().id(&object.id.to_string())))
                .collect(),
            outcome => outcome.into_iter().collect(),
        }
    }
}

fn files_in(disk: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(disk).into_iter().flatten().flatten();
    let shards = entries.filter(|entry| entry.file_name().as_encoded_bytes()[0] == b'f');
    BTreeSet::from_iter(shards.map(|entry| entry.path())).into_iter().collect()
}

struct Writer {
    work: Work,
    /// The encodes that had ended when it began.
    earlier: BTreeSet<usize>,
    number: usize,
    /// Whether it has had the disks to itself, with nothing lost meanwhile.
    is_undisturbed: bool,
    /// Whether a delete has run beside it.
    is_void: bool,
    go_on: Sender<()>,
    stopped: Receiver<()>,
    thread: JoinHandle<bool>,
}

struct Model {
    store: Store,
    rng: Rng,
    writers: Vec<Writer>,
    /// The content of each encode that a reader may still get.
    allowed: BTreeMap<usize, usize>,
    is_promised: bool,
    losses_left: usize,
    away: Option<PathBuf>,
    /// The shards of each content, as they are encoded.
    shards: Vec<Vec<Vec<u8>>>,
    /// What a reader got after the last step, and from which files.
    offer: BTreeSet<usize>,
    files: Vec<(PathBuf, Vec<u8>)>,
    log: Vec<String>,
}

impl Model {
    fn start(&mut self, work: Work) {
        let (store, number, job) = (self.store.clone(), self.log.len(), work.clone());
        self.log.push(format!("{number} starts {work:?}"));
        let ((go_on, turn), (stop, stopped)) = (mpsc::channel(), mpsc::channel());
        let thread = thread::spawn(move || {
            let step = std::rc::Rc::new(move || {
                if stop.send(()).is_err() || turn.recv().is_err() {
                    resume_unwind(Box::new(()));
                }
            });
            let probe = step.clone();
            fuzzing::set_probe(move || probe());
            step();
            store.run(job, || step())
        });
        stopped.recv().unwrap();
        let is_running = |number: &usize| self.writers.iter().any(|w| w.number == *number);
        let earlier = self.allowed.keys().copied().filter(|number| !is_running(number)).collect();
        match work {
            Work::Encode { content, .. } => drop(self.allowed.insert(number, content)),
            Work::Delete => self.is_promised = false,
            Work::Repair { .. } => {}
        }
        let (is_undisturbed, is_void) = (self.writers.is_empty() && self.away.is_none(), false);
        self.disturb();
        let writer =
            Writer { work, earlier, number, is_undisturbed, is_void, go_on, stopped, thread };
        self.writers.push(writer);
        if self.writers.iter().any(|writer| writer.work == Work::Delete) {
            self.writers.iter_mut().for_each(|writer| writer.is_void = true);
        }
    }

    fn disturb(&mut self) {
        self.writers.iter_mut().for_each(|writer| writer.is_undisturbed = false);
    }

    /// Lets a writer do one file operation. Returns whether it has more to do.
    fn step(&mut self, place: usize) -> bool {
        self.writers[place].go_on.send(()).unwrap();
        let goes_on = self.writers[place].stopped.recv().is_ok();
        let is_repair = matches!(self.writers[place].work, Work::Repair { .. });
        if !goes_on {
            let writer = self.writers.remove(place);
            let is_ok = writer.thread.join().unwrap();
            self.log.push(format!("{} ends: {is_ok}", writer.number));
            if is_ok && !writer.is_void && matches!(writer.work, Work::Encode { .. }) {
                self.allowed.retain(|number, _| !writer.earlier.contains(number));
                self.is_promised = true;
            }
            let sees_all =
                !matches!(&writer.work, Work::Repair { disks } if *disks != self.store.disks);
            if is_ok && writer.is_undisturbed && sees_all {
                self.losses_left = self.store.code.parity_shards();
            }
        }
        self.check(is_repair, !goes_on);
        goes_on
    }

    fn kill(&mut self, place: usize) {
        let Writer { number, go_on, thread, .. } = self.writers.remove(place);
        self.log.push(format!("{number} is killed"));
        drop(go_on);
        assert!(thread.join().is_err_and(|payload| payload.is::<()>()));
    }

    fn lose(&mut self) {
        let Some(file) = self.rng.choice(self.store.files()) else { return };
        self.log.push(format!("{file:?} is hurt"));
        let mut bytes = fs::read(&file).unwrap();
        bytes.truncate(bytes.len() / 2);
        // Raw shards that are all cut alike are a shorter object, so only one at a time is.
        let may_cut = !self.store.is_raw || self.losses_left == self.store.code.parity_shards();
        fs::remove_file(&file).unwrap();
        if may_cut && self.rng.bool() {
            fs::write(&file, bytes).unwrap();
        }
        self.losses_left -= 1;
        self.disturb();
        self.check(false, false);
    }

    /// A file in the place of its folder makes a disk dead. It comes back as it was.
    fn unplug_or_plug(&mut self) {
        if let Some(disk) = self.away.take() {
            fs::remove_file(&disk).unwrap();
            fs::rename(disk.with_extension("away"), &disk).unwrap();
            return self.log.push(format!("{disk:?} is back"));
        }
        let disk = self.rng.choice(&self.store.disks).unwrap().clone();
        let cost =
            files_in(&disk).len().max(self.store.code.total_shards() / self.store.disks.len());
        if disk.is_dir() && cost <= self.losses_left && cost < self.store.code.data_shards() {
            fs::rename(&disk, disk.with_extension("away")).unwrap();
            fs::write(&disk, b"").unwrap();
            self.losses_left -= cost;
            self.log.push(format!("{disk:?} is away"));
            self.away = Some(disk);
        }
    }

    fn check(&mut self, is_by_repair: bool, has_ended: bool) {
        let read = |path: PathBuf| fs::read(&path).map(|bytes| (path, bytes)).unwrap();
        let files: Vec<_> = self.store.files().into_iter().map(read).collect();
        if files == self.files && !has_ended {
            return;
        }
        let offer = self.store.offer();
        let names: Vec<_> =
            files.iter().map(|(path, _)| path.iter().skip(3).collect::<PathBuf>()).collect();
        self.log.push(format!("  {offer:?} from {names:?}"));
        let is_allowed = |content: &usize| self.allowed.values().any(|other| other == content);
        let log = || self.log.join("\n");
        assert!(!self.is_promised || offer.iter().any(is_allowed), "no version:\n{}", log());
        if is_by_repair {
            let is_back = offer.difference(&self.offer).any(|content| !is_allowed(content));
            assert!(!(self.is_promised && is_back), "an earlier version is back:\n{}", log());
            for shard in self.offer.iter().flat_map(|&content| &self.shards[content]) {
                let is_in = |files: &[(PathBuf, Vec<u8>)]| files.iter().any(|(_, b)| b == shard);
                assert!(is_in(&files) || !is_in(&self.files), "a repair took a shard:\n{}", log());
            }
            assert!(self.offer.is_empty() || !offer.is_empty(), "a repair lost it:\n{}", log());
        }
        (self.offer, self.files) = (offer, files);
    }

    fn any_work(&mut self) -> Work {
        let mut disks = self.store.disks.clone();
        match self.rng.u8(..20) {
            0 => Work::Delete,
            1..10 => {
                Work::Encode { content: self.rng.usize(..CONTENTS), force: self.rng.u8(..5) > 0 }
            }
            10..15 => {
                disks.retain(|_| self.rng.u8(..4) > 0);
                Work::Repair { disks }
            }
            _ => Work::Repair { disks },
        }
    }

    fn turn(&mut self) {
        let (count, place) = (self.writers.len(), self.rng.usize(..self.writers.len().max(1)));
        match self.rng.u8(..20) {
            0..2 if self.losses_left > 0 => self.lose(),
            2..4 if count == 0 && !self.store.is_raw => {
                self.unplug_or_plug();
                self.check(false, false);
            }
            4..6 if count > 0 => self.kill(place),
            roll if count == 0 || count < 3 && roll < 10 => {
                let work = self.any_work();
                let is_repair = matches!(work, Work::Repair { .. });
                if is_repair && self.losses_left > 0 {
                    self.lose();
                }
                self.start(work);
                // A repair is most easily overtaken between reading and renaming.
                let drafts = |model: &Self| {
                    model.store.disks.iter().flat_map(fs::read_dir).flatten().count()
                };
                let (before, mut steps) = (drafts(self), 0..if is_repair { 200 } else { 0 });
                while drafts(self) == before && steps.next().is_some() && self.step(count) {}
            }
            // Most steps change nothing, so it runs on to about its next few changes.
            _ => {
                let (until, mut steps) =
                    (self.log.len() + self.rng.usize(1..20), 0..self.rng.usize(1..300));
                while self.log.len() < until && steps.next().is_some() && self.step(place) {}
            }
        }
    }
}

fn play(seed: u64) {
    let mut rng = Rng::with_seed(seed);
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let (data, parity) = rng.choice([(2, 2), (3, 2), (4, 2), (2, 3)]).unwrap();
    let code = Code::builder(data, parity).family(Family::Rs).build().unwrap();
    let disks = if rng.u8(..4) == 0 { 1 } else { data + parity };
    let disks = (0..disks).map(|disk| folder.path().join(format!("d{disk}"))).collect();
    let store = Store { code, is_raw: rng.u8(..4) == 0, disks };
    let shards = (0..CONTENTS).map(|content| {
        let apart =
            Store { disks: vec![folder.path().join(format!("c{content}"))], ..store.clone() };
        assert!(apart.run(Work::Encode { content, force: false }, || {}));
        apart.files().iter().map(|file| fs::read(file).unwrap()).collect()
    });
    let mut model = Model {
        shards: shards.collect(),
        store,
        rng,
        writers: Vec::new(),
        allowed: BTreeMap::new(),
        is_promised: false,
        losses_left: 0,
        away: None,
        offer: BTreeSet::new(),
        files: Vec::new(),
        log: vec![format!("seed {seed}: {data}+{parity}")],
    };
    model.start(Work::Encode { content: 0, force: false });
    while model.step(0) {}
    assert!(model.is_promised);
    (0..50).for_each(|_| model.turn());
    (0..model.writers.len()).for_each(|_| model.kill(0));
}

#[test]
fn no_crash_or_race_loses_the_acknowledged_version() {
    (0..20).for_each(play);
}

#[test]
#[ignore = "exhaustive"]
fn exhaustive_crashes_and_races() {
    let last = std::env::var("MSCR_MODEL_SEEDS").map_or(200, |count| count.parse().unwrap());
    (20..last).for_each(play);
}
