//! Crashes and races, over the real code: a seeded scheduler lets one request through at a time.
//!
//! Encodes, repairs, reads and deletes run side by side, and any may be killed at any request. Up
//! to m shards lie in *weak* locations, which fail, rot and lose all that they hold. Markers and
//! deletes can fail anywhere. After every change a reader is held to the history so far.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use mscr::Code;
use mscr::store::{Input, Store};
use mscr::stream::{Format, ObjectId, Options, Result};
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use crate::faulty::{Control, Fault, Faulty, Op, Parked, Turn};
use crate::rig::{NAME, Rig, contents, get, random};

/// Data shards, parity shards and locations.
const SHAPES: [(usize, usize, usize); 7] =
    [(2, 1, 3), (4, 2, 6), (2, 2, 4), (1, 2, 3), (2, 4, 6), (3, 2, 5), (4, 2, 3)];
const OPERATIONS: usize = 9;
const AT_ONCE: usize = 3;

#[derive(Clone, Debug, PartialEq)]
enum Kind {
    Encode { force: bool },
    Repair { locations: Vec<usize> },
    Read,
    Delete,
}

/// An operation. An encode stores the content that goes with its place in the history.
#[derive(Debug)]
struct Record {
    kind: Kind,
    start: usize,
    end: usize,
    is_acknowledged: bool,
}

fn content(number: usize) -> Vec<u8> {
    random(600 + number, number as u64)
}

struct Actor {
    number: usize,
    task: JoinHandle<Result<Vec<u8>>>,
    /// Each request is followed by a `None`, once all that were made along with it have come.
    arrivals: mpsc::UnboundedReceiver<Option<Parked>>,
    parked: Vec<Parked>,
    unsettled: usize,
    /// After a kill, the requests that were under way may still arrive, but no others.
    survivors: Option<usize>,
    /// Of ten requests, how many fail in weak locations, as markers, and as deletes.
    bad_luck: [usize; 3],
    /// Of ten that fail, how many take effect all the same.
    lost_answers: usize,
    last_op: Op,
    /// It sleeps until this many operations have ended.
    wakes_at: usize,
}

impl Actor {
    /// Waits for its next requests, or else returns its outcome.
    async fn settle(&mut self) -> Option<Result<Vec<u8>>> {
        while self.parked.is_empty() || self.unsettled > 0 {
            tokio::select! {
                biased;
                Some(arrival) = self.arrivals.recv() => match arrival {
                    Some(request) => {
                        self.parked.push(request);
                        self.unsettled += 1;
                    }
                    None => self.unsettled -= 1,
                },
                outcome = &mut self.task => return Some(outcome.unwrap()),
            }
        }
        None
    }
}

struct World {
    seed: u64,
    rng: Rng,
    rig: Rig,
    weak: Vec<usize>,
    /// Readers of all locations, and of all but the weak ones.
    views: [Store; 2],
    last_listed: [Vec<(ObjectId, bool)>; 2],
    last_read: Option<usize>,
    actors: Vec<Actor>,
    history: Vec<Record>,
    log: Vec<String>,
}

impl World {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (data, parity, locations) = SHAPES[seed as usize % SHAPES.len()];
        let rig = Rig::with(locations, Format::new(Code::builder(data, parity)));
        let weak = rng.choose_multiple(0..locations, parity * locations / (data + parity));
        let or_empty = |disk: &Arc<Faulty>| match weak.contains(&disk.position) {
            true => Arc::new(Faulty { inner: Arc::default(), ..(**disk).clone() }),
            false => disk.clone(),
        };
        let views =
            [rig.store.clone(), Rig::store_on(&Vec::from_iter(rig.disks.iter().map(or_empty)))];
        let log = vec![format!("{data}+{parity}, weak {weak:?}")];
        let (last_listed, last_read, actors, history) = Default::default();
        Self { seed, rng, rig, weak, views, last_listed, last_read, actors, history, log }
    }

    fn ended(&self) -> usize {
        self.history.len() - self.actors.len()
    }

    fn now(&self) -> usize {
        self.log.len()
    }

    #[track_caller]
    fn require(&self, holds: bool, problem: &str) {
        assert!(holds, "{}\nseed {}: {problem}", self.log.join("\n"), self.seed);
    }

    async fn start(&mut self) {
        let (number, count) = (self.history.len(), self.rig.disks.len());
        let kind = match if number == 0 { 0 } else { self.rng.usize(..12) } {
            choice @ 0..4 => Kind::Encode { force: choice < 3 },
            4..7 => Kind::Repair { locations: (0..count).collect() },
            7..9 => {
                let some = self.rng.usize(1..count);
                Kind::Repair { locations: self.rng.choose_multiple(0..count, some) }
            }
            9 => Kind::Read,
            _ => Kind::Delete,
        };
        if matches!(kind, Kind::Repair { .. }) && self.rng.usize(..4) > 0 {
            self.hurt().await;
        }
        let (control, (sender, arrivals)) =
            (Arc::new(Control::default()), mpsc::unbounded_channel());
        control.set(move |_, op| Some(Fault::Park(op, sender.clone())));
        let locations = match &kind {
            Kind::Repair { locations } => locations.clone(),
            _ => (0..count).collect(),
        };
        let own = |disk: usize| {
            Arc::new(Faulty { control: control.clone(), ..(*self.rig.disks[disk]).clone() })
        };
        let store = Rig::store_on(&Vec::from_iter(locations.into_iter().map(own)));
        let (store, format, job) =
            (store.timeout(Duration::MAX), self.rig.format.clone(), kind.clone());
        let task = tokio::spawn(async move {
            let options = Options::new().threads(1);
            match job {
                Kind::Encode { force } => {
                    let input = Input::Reader(&mut &content(number)[..]);
                    store.encode(input, NAME, &format, &options.force(force)).await?;
                }
                Kind::Repair { .. } => drop(store.repair(NAME, &options).await?),
                Kind::Read => return get(&store, NAME).await,
                Kind::Delete => store.delete(NAME).await?,
            }
            Ok(Vec::new())
        });
        self.log.push(format!("#{number} starts: {kind:?}"));
        self.history.push(Record {
            kind,
            start: self.now(),
            end: usize::MAX,
            is_acknowledged: false,
        });
        self.actors.push(Actor {
            number,
            task,
            arrivals,
            parked: Vec::new(),
            unsettled: 0,
            survivors: None,
            bad_luck: [(); 3].map(|()| [0, 0, 0, 0, 2, 7][self.rng.usize(..6)]),
            lost_answers: 5 * self.rng.usize(..3),
            last_op: Op::List,
            wakes_at: 0,
        });
    }

    /// Lets one request of an actor through. Returns false if it has ended or fallen asleep.
    async fn step(&mut self, which: usize) -> bool {
        let ended = self.ended();
        let (actor, rng) = (&mut self.actors[which], &mut self.rng);
        if let Some(outcome) = actor.settle().await {
            let actor = self.actors.remove(which);
            self.end(&actor, outcome).await;
            return false;
        }
        // Races lie between the phases of an operation, so that is where it mostly sleeps or dies.
        let op = actor.parked[0].op;
        let is_new_phase = std::mem::replace(&mut actor.last_op, op) != op;
        if is_new_phase && rng.usize(..if op == Op::Mark { 2 } else { 5 }) == 0 {
            actor.wakes_at = ended + rng.usize(1..=3);
            return false;
        }
        if actor.survivors.is_none() && rng.usize(..if is_new_phase { 20 } else { 150 }) == 0 {
            actor.survivors = Some(rng.usize(..=actor.parked.len()));
            self.log.push(format!("#{} is killed", actor.number));
        }
        actor.parked.sort_by_key(|request| request.disk);
        let Parked { disk, op, turn } = actor.parked.remove(rng.usize(..actor.parked.len()));
        let applies = [self.weak.contains(&disk), op == Op::Mark, op == Op::Delete];
        let is_dead = actor.survivors == Some(0);
        actor.survivors = actor.survivors.map(|count| count.saturating_sub(1));
        let fails = (0..3).any(|risk| applies[risk] && rng.usize(..10) < actor.bad_luck[risk]);
        let takes_effect = !is_dead && (!fails || rng.usize(..10) < actor.lost_answers);
        let is_answered = !is_dead && !fails;
        let (done, is_done) = oneshot::channel();
        drop(turn.send(Turn { takes_effect, is_answered, _done: done }));
        let _ = is_done.await;

        let number = actor.number;
        if !is_dead && op != Op::Get {
            let fate = if is_answered {
                ""
            } else if takes_effect {
                ", answer lost"
            } else {
                ", refused"
            };
            self.log.push(format!("  #{number} {op:?} {disk}{fate}"));
        }
        let is_repair = matches!(self.history[number].kind, Kind::Repair { .. });
        let is_change = takes_effect && matches!(op, Op::Put | Op::Mark | Op::Delete);
        if is_change && (self.is_listed_otherwise().await || is_repair && op == Op::Put) {
            let before = self.last_read;
            self.observe().await;
            if let (true, Some(before), Some(after)) = (is_repair, before, self.last_read) {
                let is_earlier = self.history[after].end < self.history[before].start;
                self.require(!is_earlier, "a repair brought back an earlier version");
            }
        }
        true
    }

    async fn end(&mut self, actor: &Actor, outcome: Result<Vec<u8>>) {
        self.log.push(format!(
            "#{} ends: {:?}",
            actor.number,
            outcome.as_ref().err().map(ToString::to_string)
        ));
        let (now, record) = (self.now(), &mut self.history[actor.number]);
        (record.end, record.is_acknowledged) = (now, outcome.is_ok() && actor.survivors.is_none());
        let start = record.start;
        if record.kind == Kind::Read && outcome.is_ok() {
            self.judge(&outcome, start);
        }
        self.observe().await;
    }

    async fn hurt(&mut self) {
        let disk = self.weak[self.rng.usize(..self.weak.len())];
        let keys = contents(&*self.rig.disks[disk].inner).await;
        if keys.keys().any(|key| key.extension() == Some("mscr")) && self.rng.usize(..3) == 0 {
            self.log.push(format!("{disk} rots"));
            self.rig.edit(disk, |bytes| *bytes.iter_mut().nth_back(200).unwrap() ^= 1).await;
        } else {
            self.log.push(format!("{disk} is lost"));
            self.rig.wipe(disk).await;
            self.rig.delete(disk, "deleted").await;
        }
        self.observe().await;
    }

    /// Whether a reader would now pick another version, or find more or less than enough of it.
    /// This is cheaper than a read.
    async fn is_listed_otherwise(&mut self) -> bool {
        let list = async |view: &Store| {
            let objects = view.list("").await.unwrap().objects.into_iter();
            objects.map(|object| (object.id, object.found_shards >= object.data_shards)).collect()
        };
        let listed = tokio::join!(list(&self.views[0]), list(&self.views[1])).into();
        std::mem::replace(&mut self.last_listed, listed) != self.last_listed
    }

    async fn observe(&mut self) {
        self.is_listed_otherwise().await;
        let reads = tokio::join!(get(&self.views[0], NAME), get(&self.views[1], NAME));
        self.last_read = self.judge(&reads.0, usize::MAX);
        self.judge(&reads.1, usize::MAX);
    }

    /// Whether some encode was acknowledged that no delete may have followed.
    fn must_exist(&self) -> bool {
        let deletes = || self.history.iter().filter(|record| record.kind == Kind::Delete);
        self.history.iter().any(|put| {
            matches!(put.kind, Kind::Encode { .. })
                && put.is_acknowledged
                && deletes().all(|delete| delete.end < put.start)
        })
    }

    /// Checks a read that began at `start`, and returns the encode whose content it got.
    fn judge(&self, read: &Result<Vec<u8>>, start: usize) -> Option<usize> {
        let bytes = match read {
            Ok(bytes) => bytes,
            Err(error) => {
                self.require(
                    !self.must_exist(),
                    &format!("an acknowledged version is lost: {error}"),
                );
                return None;
            }
        };
        let number = bytes.len().wrapping_sub(content(0).len());
        self.require(number < self.history.len() && *bytes == content(number), "wrong bytes");
        let replaces = |later: &Record| {
            matches!(later.kind, Kind::Encode { .. } | Kind::Delete)
                && later.is_acknowledged
                && self.history[number].end < later.start
                && later.end < start
        };
        self.require(!self.history.iter().any(replaces), &format!("#{number} has come back"));
        Some(number)
    }

    async fn run(mut self) -> usize {
        while self.history.len() < OPERATIONS || !self.actors.is_empty() {
            let has_room = self.history.len() < OPERATIONS && self.actors.len() < AT_ONCE;
            let is_awake = |&which: &usize| self.actors[which].wakes_at <= self.ended();
            let awake: Vec<usize> = (0..self.actors.len()).filter(is_awake).collect();
            if has_room && (awake.is_empty() || self.rng.usize(..8) == 0) {
                self.start().await;
            } else if self.rng.usize(..12) == 0 {
                self.hurt().await;
            } else {
                let any = self.rng.usize(..self.actors.len());
                let which = self.rng.choice(awake).unwrap_or(any);
                let most = 1 << self.rng.usize(..7);
                for _ in 0..self.rng.usize(1..=most) {
                    if !self.step(which).await {
                        break;
                    }
                }
            }
        }
        // Whatever has happened, a repair makes the object whole, and a delete leaves nothing.
        if self.must_exist() {
            let repaired = self.rig.store.repair(NAME, &Options::new().scan(true)).await;
            self.require(repaired.is_ok(), &format!("the last repair fails: {repaired:?}"));
            self.observe().await;
            self.require(self.rig.is_healthy().await, "the last repair leaves damage");
        }
        let _ = self.rig.store.delete(NAME).await;
        self.require(self.rig.key_counts().await.iter().sum::<usize>() == 0, "keys remain");
        self.history.iter().filter(|record| record.is_acknowledged).count()
    }
}

async fn run_seeds(seeds: std::ops::Range<u64>) {
    let mut acknowledged = 0;
    for seed in seeds.clone() {
        acknowledged += World::new(seed).run().await;
    }
    // Operations that all fail would pass every check.
    assert!(acknowledged >= 2 * seeds.count(), "{acknowledged}");
}

#[tokio::test]
async fn no_crash_or_race_loses_a_version_or_brings_one_back() {
    run_seeds(0..14).await;
}

/// `MSCR_TEST_SEEDS=1000..9000` tries others.
#[tokio::test]
#[ignore = "slow"]
async fn exhaustive_crashes_and_races() {
    let seeds = std::env::var("MSCR_TEST_SEEDS").unwrap_or("14..120".into());
    let (start, end) = seeds.split_once("..").unwrap();
    run_seeds(start.parse().unwrap()..end.parse().unwrap()).await;
}
