//! Cleans up after Ctrl-C, and then ends by the signal that came.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};

static HAS_COME: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// Held by work that removes its own files.
static BUSY: Mutex<()> = Mutex::new(());
static CLEANUP: OnceLock<Box<dyn Fn() + Send + Sync>> = OnceLock::new();

/// Starts the thread that waits for a signal, since the main one may be blocked in a read. If that
/// fails, a signal ends the process at once, and the next writer in the folder cleans up.
#[cfg(unix)]
pub fn watch() {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    use signal_hook::{flag, low_level};

    share_one_heap_under_a_cap();
    let Ok(mut signals) = signal_hook::iterator::Signals::new::<_, i32>([]) else { return };
    let handle = signals.handle();
    let watcher = std::thread::Builder::new().stack_size(128 << 10).spawn(move || {
        if let Some(signal) = signals.forever().next() {
            let _idle = BUSY.lock();
            CLEANUP.get().into_iter().for_each(|cleanup| cleanup());
            mscr::stream::discard_unfinished();
            let _ = low_level::emulate_default_handler(signal);
            low_level::exit(128 + signal);
        }
    });
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        if watcher.is_ok() && !is_ignored(signal) && handle.add_signal(signal).is_ok() {
            // A second signal does not wait for a disk that hangs.
            let _ = flag::register_conditional_default(signal, HAS_COME.clone());
            let _ = flag::register(signal, HAS_COME.clone());
        }
    }
}

/// As under `nohup`.
#[cfg(unix)]
#[allow(unsafe_code)]
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`, and with no new action the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// glibc reserves 64 MiB of address space for each thread, even an idle one, and `ulimit -v`
/// counts that.
#[cfg(unix)]
#[allow(unsafe_code)]
fn share_one_heap_under_a_cap() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    if rustix::process::getrlimit(rustix::process::Resource::As).current.is_some() {
        // SAFETY: it takes no pointer, and no other thread runs yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// Sets what is done after a signal, before the process ends. A second signal does not wait for it.
#[cfg_attr(not(feature = "store"), expect(dead_code))]
pub fn before_exit(cleanup: impl Fn() + Send + Sync + 'static) {
    CLEANUP.get_or_init(|| Box::new(cleanup));
}

/// Runs `work` to its end before any signal takes effect.
pub fn put_off<T>(work: impl FnOnce() -> T) -> T {
    give_way();
    let _busy = BUSY.lock();
    work()
}

/// Does not return if a signal has come.
pub fn give_way() {
    while HAS_COME.load(Ordering::SeqCst) {
        std::thread::park();
    }
}
