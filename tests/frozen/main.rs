//! What one version sends to another, and what it picks unasked, as release 18ecde8 did.
//!
//! The files in `vectors` were recorded by running this suite on that release, so it must use only
//! that release's interface. The exceptions are `reading` and `stored`, which are newer. If a test
//! fails, repairs between two versions are at risk: fix the code, and never the vectors.

mod choices;
mod messages;
#[cfg(feature = "stream")]
mod reading;
mod record;
mod stored;
#[cfg(feature = "stream")]
mod wire;
