//! How a subcommand ends, and the exit code for it.

use std::collections::BTreeSet;
use std::path::Path;

use mscr::stream;

/// What a subcommand returns.
pub type Outcome = Result<Status, Failure>;

/// The end of a subcommand that has said all there is to say.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    Fine = 0,
    Repairable = 1,
}

/// The end of a subcommand, with a message for standard error.
pub enum Failure {
    /// The arguments cannot work, whatever is stored.
    Usage(String),
    Failed(String),
}

impl Failure {
    pub fn message(&self) -> &str {
        match self {
            Self::Usage(message) | Self::Failed(message) => message,
        }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Usage(_) => 2,
            Self::Failed(_) => 3,
        }
    }
}

impl From<mscr::Error> for Failure {
    fn from(error: mscr::Error) -> Self {
        use mscr::Error::{InvalidParameter, Kernel, TooManyRows};
        match error {
            InvalidParameter { .. } | TooManyRows { .. } | Kernel { .. } => {
                Self::Usage(error.to_string())
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

impl From<stream::Error> for Failure {
    fn from(error: stream::Error) -> Self {
        match error {
            stream::Error::Code(error) => error.into(),
            stream::Error::Invalid(problem) => Self::Usage(problem),
            stream::Error::Exists(_) => Self::Failed(format!("{error} with --force")),
            stream::Error::SeveralObjects(ref objects) => {
                Self::Failed(format!("{error}\n{}", how_to_pick(objects)))
            }
            stream::Error::Io { action: "sync", .. } => Self::Failed(format!(
                "{error}\nif this file system cannot sync, --no-sync does without"
            )),
            stream::Error::NoShards(ref files) if files.iter().any(is_raw) => {
                Self::Failed(format!(
                    "{error}\nraw shards need --raw, and the code flags that they were encoded with"
                ))
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// Versions of one name differ in their ids, and to a person in their age.
fn how_to_pick(objects: &[stream::ObjectInfo]) -> String {
    let stem = |object: &stream::ObjectInfo| {
        Some(Path::new(object.shards.first()?.path.file_stem()?).file_stem()?.to_owned())
    };
    if objects.iter().map(stem).collect::<BTreeSet<_>>().len() > 1 {
        return "pick one with --name, as in --name photo.tar, or by the start of its --id".into();
    }
    let choices = objects.iter().take(32).map(|object| {
        let times = object.shards.iter().flat_map(|shard| shard.path.metadata()?.modified());
        let age = times.min().and_then(|time| time.elapsed().ok()).map(indicatif::HumanDuration);
        let age = age.map_or_else(String::new, |age| format!(", first written {age} ago"));
        format!("\n  --id {:.8}   {} bytes{age}", object.id.to_string(), object.object_bytes)
    });
    format!("they are versions of one name, so pick one by its id:{}", choices.collect::<String>())
}

fn is_raw(file: &stream::Ignored) -> bool {
    file.path.extension().is_some_and(|extension| extension == "raw")
}
