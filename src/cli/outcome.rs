//! How a subcommand ends, and the exit code for it.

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
            stream::Error::SeveralObjects(_) => {
                Self::Failed(format!("{error}\npick one with --name, as in --name photo.tar"))
            }
            stream::Error::NoShards(ref files) if files.iter().any(is_raw) => {
                Self::Failed(format!(
                    "{error}\nraw shards need --raw, and the code flags that they were encoded with"
                ))
            }
            _ => Self::Failed(error.to_string()),
        }
    }
}

fn is_raw(file: &stream::Ignored) -> bool {
    file.path.extension().is_some_and(|extension| extension == "raw")
}
