//! Status codes, the last error's message, and the guard that keeps panics out of C.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use mscr::Error;

/// How a call ended. Later versions may add values.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    /// It worked.
    Ok = 0,
    /// A pointer is null or misaligned, or its length cannot be.
    BadPointer = 1,
    /// An output overlaps another buffer.
    Overlap = 2,
    /// The array for a list is too short; the count says how long it must be.
    Capacity = 3,
    /// No code or plan has these parameters.
    InvalidParameter = 4,
    /// The code would have too many rows; use another family.
    TooManyRows = 5,
    /// A shard index is out of range or given twice, or the number of shards is wrong.
    BadShard = 6,
    /// A shard or message has the wrong length.
    BadLength = 7,
    /// Fewer than `data_shards` shards are left.
    TooFewShards = 8,
    /// A message is missing, or is not part of the plan.
    BadMessage = 9,
    /// MSCR_KERNEL names a kernel that this processor cannot run.
    Kernel = 10,
    /// Work space could not be allocated.
    OutOfMemory = 11,
    /// The library computed a wrong answer: do not use it on this machine.
    SelfTest = 12,
    /// A bug in the library.
    Internal = 13,
    /// Some wanted bytes cannot be had from what is available.
    Unrecoverable = 14,
    /// The sources of a checked decode disagree, and are too few to tell which are wrong.
    Inconsistent = 15,
}

pub(crate) struct Failure {
    status: Status,
    message: String,
}

pub(crate) type Result<T = ()> = std::result::Result<T, Failure>;

impl Failure {
    pub(crate) fn new(status: Status, message: String) -> Self {
        Self { status, message }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let status = match error {
            Error::InvalidParameter { .. } => Status::InvalidParameter,
            Error::TooManyRows { .. } => Status::TooManyRows,
            Error::ShardCount { .. } | Error::ShardIndex { .. } | Error::DuplicateShard { .. } => {
                Status::BadShard
            }
            Error::BufferLength { .. }
            | Error::ShardLength { .. }
            | Error::StripeLength { .. }
            | Error::MessageLength { .. } => Status::BadLength,
            Error::TooFewShards { .. } => Status::TooFewShards,
            Error::UnexpectedMessage { .. } | Error::MissingMessage { .. } => Status::BadMessage,
            Error::Unrecoverable { .. } | Error::SingularMatrix { .. } => Status::Unrecoverable,
            Error::Inconsistent { .. } => Status::Inconsistent,
            Error::Kernel { .. } => Status::Kernel,
            Error::OutOfMemory { .. } => Status::OutOfMemory,
            Error::SelfTest { .. } => Status::SelfTest,
            _ => Status::Internal,
        };
        Self::new(status, error.to_string())
    }
}

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Runs the body of an exported function, and turns its error or panic into a status.
#[inline]
pub(crate) fn guard(body: impl FnOnce() -> Result) -> Status {
    let failure = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return Status::Ok,
        Ok(Err(failure)) => failure,
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
            Failure::new(Status::Internal, format!("a bug in mscr, please report it: {text}"))
        }
    };
    record(failure)
}

#[cold]
fn record(failure: Failure) -> Status {
    let message = CString::new(failure.message.replace('\0', " ")).unwrap_or_default();
    // In a thread's destructors the slot may be gone; the status still tells the kind.
    let _ = LAST_ERROR.try_with(|last| last.replace(message));
    failure.status
}

/// The reason for this thread's last failure, in UTF-8; empty if there was none. It stays valid
/// until the thread's next failure or its end.
#[unsafe(no_mangle)]
pub extern "C" fn mscr_last_error() -> *const c_char {
    LAST_ERROR.try_with(|last| last.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Checks the library against known answers on this processor. Call it at start-up.
#[unsafe(no_mangle)]
pub extern "C" fn mscr_self_test() -> Status {
    guard(|| Ok(mscr::self_test()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_and_a_message() {
        assert_eq!(guard(|| panic!("row {}\0", 7)), Status::Internal);
        LAST_ERROR.with_borrow(|message| assert!(message.to_string_lossy().contains("row 7")));
    }
}
