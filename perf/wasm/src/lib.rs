//! What `host.mjs` calls. A module has no clock and no console, so the host has both.

mod oracle;

use std::cell::RefCell;

use mscr::{Code, Family, Shard};

#[link(wasm_import_module = "host")]
unsafe extern "C" {
    #[link_name = "say"]
    safe fn host_say(text: *const u8, len: usize);
}

fn say(text: &str) {
    host_say(text.as_ptr(), text.len());
}

#[unsafe(no_mangle)]
extern "C" fn test() {
    std::panic::set_hook(Box::new(|panic| say(&panic.to_string())));
    oracle::check_kernels();
}

struct Case {
    family: Family,
    data: usize,
    parity: usize,
    shard_len: usize,
    /// Whether to find the first shards from the last, and not the last from the first.
    decodes: bool,
}

const USUAL: Case =
    Case { family: Family::Rs, data: 10, parity: 4, shard_len: 64 << 10, decodes: false };
const CASES: [Case; 6] = [
    USUAL,
    Case { decodes: true, ..USUAL },
    Case { parity: 20, ..USUAL },
    Case { data: 334, parity: 666, shard_len: 1 << 10, ..USUAL },
    Case { family: Family::Coupled, ..USUAL },
    Case { family: Family::Paired, ..USUAL },
];

thread_local! {
    static WORK: RefCell<Box<dyn FnMut()>> = RefCell::new(Box::new(|| ()));
}

#[unsafe(no_mangle)]
extern "C" fn prepare(number: usize) -> usize {
    let Some(&Case { family, data, parity, shard_len, decodes }) = CASES.get(number) else {
        return 0;
    };
    let job = if decodes { format!("decode {parity}") } else { "encode".into() };
    say(&format!("`{family}` {data}+{parity}, {job}, {} KiB", shard_len >> 10));
    let code = Code::builder(data, parity).family(family).build().expect("a valid code");
    let sources = oracle::noise(data, shard_len);
    let mut targets = oracle::noise(parity, shard_len);
    WORK.set(if decodes {
        let have: Vec<_> =
            (parity..).zip(sources).map(|(index, bytes)| Shard { index, bytes }).collect();
        let mut want: Vec<_> =
            (0..).zip(targets).map(|(index, bytes)| Shard { index, bytes }).collect();
        Box::new(move || code.reconstruct(&have, &mut want).expect("a valid call"))
    } else {
        Box::new(move || code.encode(&sources, &mut targets).expect("a valid call"))
    });
    data * shard_len
}

#[unsafe(no_mangle)]
extern "C" fn run(repeats: usize) {
    WORK.with_borrow_mut(|work| (0..repeats).for_each(|_| work()));
}
