//! Runs a subcommand on every object at some paths, and adds up the reports.

use std::ffi::OsString;
use std::path::PathBuf;

use mscr::Code;
use mscr::stream::{self, Error, Ignored, Options, RepairReport, StoredObject, VerifyReport, raw};
use serde_json::{Value, json};

use super::outcome::{Failure, Outcome, Status};
use super::print;
use super::remote::{Remote, RemoteArgs};

/// The flags that pick one of several objects.
#[derive(clap::Args)]
pub struct PickArgs {
    /// Only the object of this name, such as photo.tar for photo.tar.03.mscr
    #[arg(long)]
    name: Option<OsString>,
    /// Only the version whose id starts with this, as `mscr info` shows it (not with URLs)
    #[arg(long, value_name = "HEX")]
    id: Option<String>,
}

impl PickArgs {
    pub fn apply(&self, options: Options) -> Options {
        let options = self.name.iter().fold(options, Options::name);
        self.id.as_deref().into_iter().fold(options, Options::id)
    }

    /// The shards that the flags pick among `paths`, or else all of those.
    pub fn shards(&self, paths: &[PathBuf]) -> Result<Vec<PathBuf>, Failure> {
        if self.name.is_none() && self.id.is_none() {
            return Ok(paths.into());
        }
        let object = stream::open(paths, &self.apply(Options::new()))?.object();
        Ok(object.shards.into_iter().map(|shard| shard.path).collect())
    }

    pub fn among(&self, remote: Remote) -> Result<Remote, Failure> {
        if self.id.is_some() {
            return Err(Failure::Usage(
                "--id works on folders only; leave it out with URLs".into(),
            ));
        }
        remote.named(self.name.as_deref())
    }
}

pub enum Object {
    Local(Box<StoredObject>),
    Remote(Box<Remote>),
}

impl Object {
    pub fn verify(self, options: &Options) -> stream::Result<VerifyReport> {
        match self {
            Self::Local(object) => object.verify(options),
            Self::Remote(remote) => remote.verify(options),
        }
    }

    pub fn repair(self, options: &Options) -> stream::Result<RepairReport> {
        match self {
            Self::Local(object) => object.repair(options),
            Self::Remote(remote) => remote.repair(options),
        }
    }
}

/// What a subcommand has to say of one object.
pub trait Report {
    /// The JSON `status` for the exit codes 0, 1 and 3.
    const STATUSES: [&str; 3];

    fn outcome(&self) -> Outcome;
    fn lines(&self) -> Vec<String>;
    /// With no report, the same fields, empty.
    fn json(this: Option<&Self>) -> Value;
}

/// Work that fails may still have something to report.
pub struct Done<R> {
    pub report: Option<R>,
    pub error: Option<Error>,
}

impl<R> From<stream::Result<R>> for Done<R> {
    fn from(result: stream::Result<R>) -> Self {
        match result {
            Ok(report) => Self { report: Some(report), error: None },
            Err(error) => Self { report: None, error: Some(error) },
        }
    }
}

impl<R: Report> Done<R> {
    fn json(&self) -> Value {
        match &self.error {
            Some(Error::Unrecoverable { findings, .. }) if self.report.is_none() => {
                merged(R::json(None), &print::findings_json(findings))
            }
            _ => R::json(self.report.as_ref()),
        }
    }

    fn outcome(self) -> Outcome {
        self.error.map_or(Ok(()), Err)?;
        self.report.map_or(Ok(Status::Fine), |report| report.outcome())
    }
}

pub struct Batch {
    objects: Vec<Object>,
    ignored: Vec<Ignored>,
}

impl Batch {
    /// `raw` is the code of raw shards.
    pub fn find(
        paths: &[PathBuf],
        pick: &PickArgs,
        remote: &RemoteArgs,
        raw: Option<&Code>,
    ) -> Result<Self, Failure> {
        if let Some(remote) = remote.open(paths, raw.is_some())? {
            let mut ignored = Vec::new();
            let found = pick.among(remote)?.objects(&mut ignored).into_iter().map(Box::new);
            return Ok(Self { objects: found.map(Object::Remote).collect(), ignored });
        }
        let options = pick.apply(remote.apply(Options::new()));
        let all = match raw {
            Some(code) => raw::objects(paths, code, &options),
            None => stream::objects(paths, &options),
        }?;
        Ok(Self {
            objects: all.found.into_iter().map(Box::new).map(Object::Local).collect(),
            ignored: all.ignored,
        })
    }

    /// Does `work` on each object, whatever became of the others, and ends as the worst did.
    pub fn run<R: Report>(self, as_json: bool, mut work: impl FnMut(Object) -> Done<R>) -> Outcome {
        let (count, mut entries, mut outcomes) = (self.objects.len(), Vec::new(), Vec::new());
        let mut total =
            merged(R::json(None), &json!({ "ignored": print::ignored_json(&self.ignored) }));
        let name_of = |object: &Object| match object {
            Object::Local(object) => (Some(PathBuf::from(object.name())), object.id()),
            Object::Remote(remote) => (remote.name().map(PathBuf::from), remote.id()),
        };
        let names: Vec<_> = self.objects.iter().map(name_of).collect();
        for (place, (object, (name, id))) in self.objects.into_iter().zip(&names).enumerate() {
            // They are in order of name.
            let mut others =
                [place.wrapping_sub(1), place + 1].into_iter().flat_map(|p| names.get(p));
            let has_namesake = others.any(|(other, _)| other == name);
            let label = name.as_ref().filter(|_| count > 1).map(|name| match id {
                Some(id) if has_namesake => format!("{name:?} --id {:.8}", id.to_string()),
                _ => format!("{name:?}"),
            });
            let label = label.as_deref();
            let done = work(object);
            let fields = as_json.then(|| done.json());
            for line in done.report.iter().filter(|_| !as_json).flat_map(R::lines) {
                print::line(labelled(label, &line))?;
            }
            let outcome = done.outcome();
            if let (Some(_), Err(failure)) = (label, &outcome) {
                print::note(format_args!("error: {}", labelled(label, failure.message())));
            }
            if let Some(mut fields) = fields {
                total = merged(total, &fields);
                fields["name"] = name.as_deref().map(print::path_json).into();
                fields["id"] = id.map(|id| id.to_string()).into();
                fields["status"] = status::<R>(&outcome).into();
                fields["error"] = outcome.as_ref().err().map(Failure::message).into();
                entries.push(fields);
            }
            outcomes.push(outcome);
        }
        let outcome = worst(outcomes);
        if as_json {
            total["status"] = status::<R>(&outcome).into();
            total["objects"] = entries.into();
            print::json(&total)?;
        } else {
            self.ignored
                .iter()
                .try_for_each(|file| print::line(format_args!("ignored: {file}")))?;
        }
        outcome
    }
}

fn labelled(name: Option<&str>, text: &str) -> String {
    name.map_or_else(|| text.into(), |name| format!("{name}: {text}"))
}

fn status<R: Report>(outcome: &Outcome) -> &'static str {
    R::STATUSES[outcome.as_ref().map_or(2, |&status| status as usize)]
}

fn worst(mut outcomes: Vec<Outcome>) -> Outcome {
    match (outcomes.len(), outcomes.iter().filter(|outcome| outcome.is_err()).count()) {
        (1, _) => outcomes.remove(0),
        (_, 0) => Ok(outcomes.into_iter().flatten().max().unwrap_or(Status::Fine)),
        (count, failed) => Err(Failure::Failed(format!(
            "found several objects, and {failed} of the {count} failed"
        ))),
    }
}

/// Adds `more` to `total`, field by field: counts are summed, flags hold if either does, lists of
/// indices become their union, and other lists are joined.
pub fn merged(mut total: Value, more: &Value) -> Value {
    for (key, value) in more.as_object().into_iter().flatten() {
        match (&mut total[key], value) {
            (Value::Array(list), Value::Array(items)) => {
                list.extend_from_slice(items);
                if items.first().is_some_and(Value::is_number) {
                    list.sort_by_key(Value::as_u64);
                    list.dedup();
                }
            }
            (Value::Bool(flag), Value::Bool(other)) => *flag |= other,
            (count @ Value::Number(_), _) => {
                let both = [count.as_u64(), value.as_u64()].into_iter().flatten();
                *count = both.fold(0, u64::saturating_add).into();
            }
            (field, _) => field.clone_from(value),
        }
    }
    total
}
