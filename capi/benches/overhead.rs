//! What the shared library adds to a call on shards of 4 KiB: `cargo bench -p mscr-capi`, on Unix.

#[path = "../../benches/embedding/timing.rs"]
mod timing;

use std::env::consts::{DLL_PREFIX, DLL_SUFFIX};
use std::error::Error;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::process::Command;

use mscr::{Code, Shard};
use timing::{Comparison, compare, repeating};

const LEN: usize = 4096;
const RTLD_NOW: c_int = 2;

unsafe extern "C" {
    fn dlopen(path: *const c_char, flags: c_int) -> *mut c_void;
    fn dlsym(library: *mut c_void, name: *const c_char) -> *mut c_void;
}

#[repr(C)]
struct CShard(usize, *mut u8);

type Handle = *const c_void;
type FromString = unsafe extern "C" fn(*const c_char, *mut Handle) -> c_int;
type Encode = unsafe extern "C" fn(Handle, *const *mut u8, *const *mut u8, usize) -> c_int;
type Reconstruct =
    unsafe extern "C" fn(Handle, *const CShard, usize, *const CShard, usize, usize) -> c_int;

/// `F` must be the function's type.
unsafe fn symbol<F>(path: &CStr, name: &CStr) -> F {
    // SAFETY: both strings end with a zero, and the caller vouches for the type.
    unsafe {
        let library = dlopen(path.as_ptr(), RTLD_NOW);
        assert!(!library.is_null(), "{path:?} cannot be loaded");
        let address = dlsym(library, name.as_ptr());
        assert!(!address.is_null(), "{name:?} is missing");
        std::mem::transmute_copy(&address)
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    // Cargo builds no shared library for a benchmark.
    let build = ["build", "--quiet", "--release", "--package", env!("CARGO_PKG_NAME")];
    if !Command::new(env!("CARGO")).args(build).status()?.success() {
        return Err("the shared library cannot be built".into());
    }
    let path = std::env::current_exe()?.with_file_name(format!("{DLL_PREFIX}mscr{DLL_SUFFIX}"));
    let path = CString::new(path.into_os_string().into_encoded_bytes())?;
    // SAFETY: these are the header's types.
    let (from_string, encode, reconstruct): (FromString, Encode, Reconstruct) = unsafe {
        let from_string = symbol(&path, c"mscr_code_from_string");
        (from_string, symbol(&path, c"mscr_encode"), symbol(&path, c"mscr_reconstruct"))
    };
    println!("code          call         Rust, ns  C ÷ Rust");
    for spec in [c"rs:4+2", c"rs:9+3", c"rs:10+4", c"rs:32+32", c"coupled:12+4"] {
        let (name, mut handle) = (spec.to_str()?, std::ptr::null());
        let code: Code = name.parse()?;
        let (k, m) = (code.data_shards(), code.parity_shards());
        let report = |call: &str, Comparison { seconds, ratio }: Comparison| {
            println!("{name:13} {call:12} {:8.0} {ratio:9.2}", seconds * 1e9);
        };
        let shard = |index: usize| Shard { index, bytes: vec![index as u8; LEN] };
        let mut shards: Vec<Shard<Vec<u8>>> = (0..k + m).map(shard).collect();
        let starts: Vec<*mut u8> = shards.iter_mut().map(|s| s.bytes.as_mut_ptr()).collect();
        let named: Vec<CShard> = (0..).zip(&starts).map(|(i, &start)| CShard(i, start)).collect();
        let (lost, kept) = named.split_at(m);
        // SAFETY: the arrays and buffers are of the code's sizes, and one side runs at a time.
        unsafe {
            assert_eq!(from_string(spec.as_ptr(), &mut handle), 0);
            let (want, have) = shards.split_at_mut(m);
            let rust = repeating(|| code.reconstruct(have, want).unwrap());
            let c = || reconstruct(handle, kept.as_ptr(), k, lost.as_ptr(), m, LEN);
            report("reconstruct", compare(rust, repeating(|| assert_eq!(c(), 0))));

            let mut shards: Vec<Vec<u8>> = shards.into_iter().map(|shard| shard.bytes).collect();
            let rust = repeating(|| code.encode_in_place(&mut shards).unwrap());
            let c = || encode(handle, starts.as_ptr(), starts[k..].as_ptr(), LEN);
            report("encode", compare(rust, repeating(|| assert_eq!(c(), 0))));
        }
    }
    Ok(())
}
