//! What one version sends to another, and what it picks unasked, as release 18ecde8 did.
//!
//! The files in `vectors` were recorded by running this suite on that release, so it must use only
//! that release's interface. If a test fails, repairs between two versions are at risk: fix the
//! code, and never the vectors.

mod choices;
mod messages;
mod record;
#[cfg(feature = "stream")]
mod wire;
