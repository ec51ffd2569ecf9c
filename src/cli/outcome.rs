//! How a subcommand ends, and the exit code for it.

use std::process::ExitCode;

use mscr::stream;

use super::print;

/// What a subcommand returns.
pub type Outcome = Result<Status, Failure>;

/// The end of a subcommand that has said all there is to say.
#[derive(Clone, Copy)]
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

pub fn exit_code(outcome: Outcome) -> ExitCode {
    let (code, message) = match outcome {
        Ok(status) => return ExitCode::from(status as u8),
        Err(Failure::Usage(message)) => (2, message),
        Err(Failure::Failed(message)) => (3, message),
    };
    print::note(format_args!("error: {message}"));
    ExitCode::from(code)
}
