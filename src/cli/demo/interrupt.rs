//! Lets the demo clean up after Ctrl-C.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::cli::outcome::Failure;

/// Puts off the signals that end a process for as long as there are files to remove.
pub struct Interrupt {
    is_unguarded: Arc<AtomicBool>,
    has_come: Arc<AtomicBool>,
}

impl Interrupt {
    pub fn watch() -> Self {
        let watch = Self { is_unguarded: Arc::new(true.into()), has_come: Arc::default() };
        #[cfg(unix)]
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
            // Without the handlers the demo still runs, and a signal ends it at once.
            let _ =
                signal_hook::flag::register_conditional_default(signal, watch.is_unguarded.clone());
            let _ = signal_hook::flag::register(signal, watch.has_come.clone());
        }
        watch
    }

    /// Runs `work` to its end, and fails if a signal has come meanwhile.
    pub fn guard(&self, work: impl FnOnce() -> Result<(), Failure>) -> Result<(), Failure> {
        self.is_unguarded.store(false, Ordering::SeqCst);
        let outcome = work();
        self.is_unguarded.store(true, Ordering::SeqCst);
        match self.has_come.load(Ordering::SeqCst) {
            true => Err(Failure::Failed("interrupted".into())),
            false => outcome,
        }
    }
}
