//! Read-only mappings that survive the file's shrinking or its disk's failing.
//!
//! `PopulateRead` reports a page that cannot be read as an error. A page that goes away later
//! raises `SIGBUS`; the handler here then maps zeros over the whole mapping and flags it, and
//! the user of the mapping discards what it computed.

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
pub(super) use absent::Mapping;
#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
pub(super) use guarded::Mapping;

#[cfg(not(all(target_os = "linux", target_pointer_width = "64")))]
mod absent {
    /// Without `PopulateRead`, files are always read.
    pub enum Mapping {}

    impl Mapping {
        pub fn new(_: &std::fs::File, _: u64, _: usize) -> Option<Self> {
            None
        }

        pub fn bytes(&self) -> &[u8] {
            match *self {}
        }

        pub fn has_faulted(&self) -> bool {
            match *self {}
        }
    }
}

#[cfg(all(target_os = "linux", target_pointer_width = "64"))]
#[allow(unsafe_code)]
mod guarded {
    use std::ffi::{c_int, c_void};
    use std::fs::File;
    use std::ops::Range;
    use std::sync::OnceLock;
    use std::sync::atomic::Ordering::SeqCst;
    use std::sync::atomic::{AtomicBool, AtomicUsize};
    use std::{mem, ptr};

    use memmap2::{Advice, Mmap, MmapOptions};

    /// Addresses are kept in units of the smallest page.
    const UNIT_BITS: u32 = 12;
    const LEN_BITS: u32 = 20;

    struct Slot {
        /// Start and length in one word, so that the handler never sees half of a change. 0 if free.
        span: AtomicUsize,
        faulted: AtomicBool,
    }

    static SLOTS: [Slot; 1024] =
        [const { Slot { span: AtomicUsize::new(0), faulted: AtomicBool::new(false) } }; 1024];
    static PREVIOUS: OnceLock<libc::sigaction> = OnceLock::new();
    /// Whether a signal has been passed to `PREVIOUS`.
    static HAS_RUN: AtomicBool = AtomicBool::new(false);

    fn pack(pages: Range<usize>) -> Option<usize> {
        let (start, len) = (pages.start >> UNIT_BITS, pages.len() >> UNIT_BITS);
        (start.leading_zeros() >= LEN_BITS && len < 1 << LEN_BITS)
            .then_some(start << LEN_BITS | len)
    }

    fn unpack(span: usize) -> Range<usize> {
        let start = span >> LEN_BITS << UNIT_BITS;
        start..start + ((span & ((1 << LEN_BITS) - 1)) << UNIT_BITS)
    }

    /// Calls only atomics, `mmap`, `signal` and `raise`, which are safe in a handler on Linux.
    extern "C" fn on_sigbus(signal: c_int, info: *mut libc::siginfo_t, context: *mut c_void) {
        // SAFETY: the kernel passes a valid `siginfo_t` to a handler installed with SA_SIGINFO. A
        // positive code means a fault, for which the address is the member that is set.
        let address = unsafe { ((*info).si_code > 0).then(|| (*info).si_addr().addr()) };
        for slot in &SLOTS {
            let pages = unpack(slot.span.load(SeqCst));
            if address.is_some_and(|address| pages.contains(&address)) {
                slot.faulted.store(true, SeqCst);
                let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_FIXED;
                let start = ptr::without_provenance_mut(pages.start);
                // SAFETY: these are exactly the pages of a `Mapping`, which the interrupted code
                // borrows and so keeps alive. They stay readable, and are unmapped as before.
                let zeros =
                    unsafe { libc::mmap(start, pages.len(), libc::PROT_READ, flags, -1, 0) };
                if zeros != libc::MAP_FAILED {
                    return;
                }
            }
        }
        let Some(previous) = PREVIOUS.get() else { return };
        // A handler with SA_RESETHAND runs once. If it ran again, a fault would repeat for ever.
        let is_spent = previous.sa_flags & libc::SA_RESETHAND != 0 && HAS_RUN.swap(true, SeqCst);
        // SAFETY: `previous` came from `sigaction`, so any value but the two constants is a
        // function with the signature that its flags announce.
        unsafe {
            match previous.sa_sigaction {
                // Only a signal that was sent can be ignored, not a fault.
                libc::SIG_IGN if address.is_none() => {}
                handler if is_spent || handler == libc::SIG_DFL || handler == libc::SIG_IGN => {
                    libc::signal(signal, libc::SIG_DFL);
                    libc::raise(signal);
                }
                handler if previous.sa_flags & libc::SA_SIGINFO != 0 => {
                    type Handler = extern "C" fn(c_int, *mut libc::siginfo_t, *mut c_void);
                    mem::transmute::<usize, Handler>(handler)(signal, info, context);
                }
                handler => mem::transmute::<usize, extern "C" fn(c_int)>(handler)(signal),
            }
        }
    }

    /// Installs the handler once. Returns the page size, or `None` if that failed.
    fn install() -> Option<usize> {
        static PAGE: OnceLock<Option<usize>> = OnceLock::new();
        // SAFETY: all zeros is a valid `sigaction`, the pointers are to live locals or null, and
        // the handler has the signature that SA_SIGINFO asks for.
        *PAGE.get_or_init(|| unsafe {
            let mut action: libc::sigaction = mem::zeroed();
            if libc::sigaction(libc::SIGBUS, ptr::null(), &mut action) != 0 {
                return None;
            }
            PREVIOUS.get_or_init(|| action);
            action.sa_sigaction = on_sigbus as *const () as usize;
            action.sa_flags = libc::SA_SIGINFO | libc::SA_ONSTACK;
            if libc::sigaction(libc::SIGBUS, &action, ptr::null_mut()) != 0 {
                return None;
            }
            usize::try_from(libc::sysconf(libc::_SC_PAGESIZE)).ok()
        })
    }

    /// A range of a file, resident and guarded.
    pub struct Mapping {
        map: Mmap,
        slot: &'static Slot,
    }

    impl Mapping {
        /// `None` for any failure: reading instead then either works or names the cause.
        pub fn new(file: &File, offset: u64, len: usize) -> Option<Self> {
            let page = install()?;
            // SAFETY: another process may change the file under this slice. Its bytes are only
            // hashed, copied and multiplied; no length, index or branch that memory safety rests on
            // comes from them, and whatever is kept is copied first, or checked afterwards.
            let map = unsafe { MmapOptions::new().offset(offset).len(len).map(file) }.ok()?;
            map.advise(Advice::PopulateRead).ok()?;
            let start = map.as_ptr().addr();
            let span = pack(start - start % page..(start + len).next_multiple_of(page))?;
            let claim = |slot: &&Slot| slot.span.compare_exchange(0, span, SeqCst, SeqCst).is_ok();
            let slot = SLOTS.iter().find(claim)?;
            slot.faulted.store(false, SeqCst);
            Some(Self { map, slot })
        }

        pub fn bytes(&self) -> &[u8] {
            &self.map
        }

        /// Whether zeros have taken the place of the file.
        pub fn has_faulted(&self) -> bool {
            self.slot.faulted.load(SeqCst)
        }
    }

    impl Drop for Mapping {
        // Runs before `map` is unmapped, so a slot never names pages that are someone else's.
        fn drop(&mut self) {
            self.slot.span.store(0, SeqCst);
        }
    }

    #[cfg(test)]
    mod tests {
        use std::hint::black_box;
        use std::io::Write;

        use super::*;

        #[test]
        fn a_file_that_shrinks_under_its_mapping_reads_as_flagged_zeros() {
            let mut file = tempfile::tempfile().unwrap();
            file.write_all(&vec![9; 1 << 20]).unwrap();
            let Some(mapping) = Mapping::new(&file, 100, 900_000) else {
                return eprintln!("skipped: this kernel has no MADV_POPULATE_READ");
            };
            let other = Mapping::new(&file, 0, 4096).unwrap();
            assert_eq!(black_box(mapping.bytes())[800_000], 9);
            assert!(!mapping.has_faulted());
            file.set_len(4096).unwrap();
            assert_eq!(black_box(mapping.bytes())[800_000], 0);
            assert!(mapping.has_faulted());
            assert!(other.bytes()[0] == 9 && !other.has_faulted());
            assert!(Mapping::new(&file, 0, 900_000).is_none());
        }

        /// Handlers belong to the process, so the test runs itself again as a process of its own.
        #[test]
        fn a_foreign_fault_reaches_a_one_shot_handler_once_and_then_kills() {
            use std::os::unix::process::ExitStatusExt;

            if std::env::var_os("MSCR_TEST_FAULT").is_none() {
                let mut child = std::process::Command::new(std::env::current_exe().unwrap());
                let child = child.arg("a_foreign_fault").env("MSCR_TEST_FAULT", "1");
                let output = child.current_dir(tempfile::tempdir().as_ref().unwrap()).output();
                let output = output.unwrap();
                assert_eq!(output.status.signal(), Some(libc::SIGBUS));
                return assert_eq!(output.stderr, b"handled");
            }
            extern "C" fn report(_: c_int) {
                static HAS_REPORTED: AtomicBool = AtomicBool::new(false);
                if HAS_REPORTED.swap(true, SeqCst) {
                    std::process::abort();
                }
                std::io::stderr().write_all(b"handled").unwrap();
            }
            let file = tempfile::tempfile().unwrap();
            file.set_len(8192).unwrap();
            // SAFETY: all zeros is a valid `sigaction`, and the fault is what is being tested.
            let foreign = unsafe {
                let mut action: libc::sigaction = mem::zeroed();
                action.sa_sigaction = report as *const () as usize;
                action.sa_flags = libc::SA_RESETHAND;
                libc::sigaction(libc::SIGBUS, &action, ptr::null_mut());
                Mmap::map(&file).unwrap()
            };
            install().unwrap();
            file.set_len(0).unwrap();
            black_box(black_box(&foreign)[5000]);
        }
    }
}
