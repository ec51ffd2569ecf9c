//! A code as bytes and as a string, to keep with the data.

use std::ffi::c_char;

use crate::code::Code;
use crate::pointers::{array, handle, put_list, put_new, text};
use crate::status::{Status, guard};

/// Lists the few bytes that describe the code. Every later version reads them.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_to_bytes(
    code: *const Code,
    out: *mut u8,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_list(handle("code", code)?.0.to_bytes().into_iter(), out, capacity, count)
    })
}

/// Makes the code that `mscr_code_to_bytes` described.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_from_bytes(
    bytes: *const u8,
    len: usize,
    out: *mut *mut Code,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        put_new(out, || Ok(Code(mscr::Code::from_bytes(&array("bytes", bytes, len)?)?)))
    })
}

/// Lists the characters of a string that describes the code, such as "paired:10+4,d=11". They
/// include its closing zero, and so does `count`. Every later version reads the string.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_to_string(
    code: *const Code,
    out: *mut c_char,
    capacity: usize,
    count: *mut usize,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe {
        let string = handle("code", code)?.0.spec() + "\0";
        put_list(string.bytes(), out.cast(), capacity, count)
    })
}

/// Makes the code that a string describes. Options that it leaves out are picked for you.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mscr_code_from_string(
    string: *const c_char,
    out: *mut *mut Code,
) -> Status {
    // SAFETY: the header's contract.
    guard(|| unsafe { put_new(out, || Ok(Code(text("string", string)?.parse()?))) })
}
