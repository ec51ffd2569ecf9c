//! From C's pointers to Rust's references, refusing whatever can be seen to be wrong.
//!
//! The caller of each function promises that a pointer which is not null is valid for its length
//! throughout `'a`, and that no other thread interferes: the header's contract.

use std::ffi::{CStr, c_char};
use std::slice;

use smallvec::SmallVec;

use crate::status::{Failure, Result, Status};

/// Stripes of usual widths need no allocation.
pub(crate) type List<T> = SmallVec<[T; 32]>;

fn check<T>(name: &str, pointer: *const T, count: usize) -> Result {
    let bytes = count.checked_mul(size_of::<T>()).filter(|&bytes| bytes <= isize::MAX as usize);
    let fault = if pointer.is_null() {
        "is null"
    } else if !pointer.is_aligned() {
        "is misaligned"
    } else if bytes.and_then(|bytes| pointer.addr().checked_add(bytes)).is_none() {
        "is longer than memory"
    } else {
        return Ok(());
    };
    Err(Failure::new(Status::BadPointer, format!("{name} {fault}")))
}

pub(crate) unsafe fn handle<'a, T>(name: &str, pointer: *const T) -> Result<&'a T> {
    check(name, pointer, 1)?;
    // SAFETY: not null, aligned, and valid by the contract.
    Ok(unsafe { &*pointer })
}

pub(crate) unsafe fn handle_mut<'a, T>(name: &str, pointer: *mut T) -> Result<&'a mut T> {
    check(name, pointer, 1)?;
    // SAFETY: not null, aligned, and valid and unshared by the contract.
    Ok(unsafe { &mut *pointer })
}

/// Copies an array, so that it does not matter if an output overlaps it.
pub(crate) unsafe fn array<T: Copy>(name: &str, items: *const T, count: usize) -> Result<List<T>> {
    let mut list = List::new();
    if count > 0 {
        check(name, items, count)?;
        list.try_reserve(count).map_err(|_| {
            Failure::new(Status::OutOfMemory, format!("no memory for the {count} items of {name}"))
        })?;
        // SAFETY: not null, aligned, of a possible length, and valid by the contract.
        list.extend_from_slice(unsafe { slice::from_raw_parts(items, count) });
    }
    Ok(list)
}

/// Copies a string that ends with a zero. Bytes that are not UTF-8 become U+FFFD.
pub(crate) unsafe fn text(name: &str, string: *const c_char) -> Result<String> {
    check(name, string, 1)?;
    // SAFETY: not null, and valid up to its zero by the contract.
    Ok(unsafe { CStr::from_ptr(string) }.to_string_lossy().into_owned())
}

pub(crate) unsafe fn put<T>(name: &str, out: *mut T, value: T) -> Result {
    check(name, out, 1)?;
    // SAFETY: not null, aligned, and valid by the contract.
    unsafe { out.write(value) };
    Ok(())
}

/// Hands a new object to C, or null if `make` fails.
pub(crate) unsafe fn put_new<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T>) -> Result {
    // SAFETY: the contract. The first call checks `out`, so the second cannot fail and leak.
    unsafe {
        put("out", out, std::ptr::null_mut())?;
        put("out", out, Box::into_raw(Box::new(make()?)))
    }
}

/// Takes back an object of `put_new`.
pub(crate) unsafe fn free<T>(object: *mut T) {
    if !object.is_null() {
        // SAFETY: by the contract it came from `put_new` and has not been freed.
        drop(unsafe { Box::from_raw(object) });
    }
}

/// Writes the number of `items` to `count`, and the items to `out` unless C asks for the number
/// alone by passing no array.
pub(crate) unsafe fn put_list<T>(
    items: impl ExactSizeIterator<Item = T>,
    out: *mut T,
    capacity: usize,
    count: *mut usize,
) -> Result {
    let needed = items.len();
    // SAFETY: the contract.
    unsafe { put("count", count, needed)? };
    if out.is_null() && capacity == 0 {
        return Ok(());
    }
    check("out", out, capacity)?;
    if capacity < needed {
        let message = format!("the list has {needed} items, but the array holds {capacity}");
        return Err(Failure::new(Status::Capacity, message));
    }
    for (position, item) in items.enumerate().take(capacity) {
        // SAFETY: checked above, and within the capacity.
        unsafe { out.add(position).write(item) };
    }
    Ok(())
}

/// A buffer as C gave it.
#[derive(Clone, Copy)]
pub(crate) struct Region {
    pub start: *const u8,
    pub len: usize,
}

/// The buffers of one call.
pub(crate) struct Buffers<'a> {
    pub inputs: List<&'a [u8]>,
    pub outputs: List<&'a mut [u8]>,
}

/// Borrows all buffers of a call at once. Inputs may overlap each other; an output nothing.
pub(crate) unsafe fn borrow<'a>(
    inputs: impl IntoIterator<Item = Region>,
    outputs: impl IntoIterator<Item = Region>,
) -> Result<Buffers<'a>> {
    let usable = |region: Region| match region.len {
        0 => Region { start: std::ptr::dangling(), len: 0 },
        _ => region,
    };
    let inputs: List<Region> = inputs.into_iter().map(usable).collect();
    let outputs: List<Region> = outputs.into_iter().map(usable).collect();
    inputs.iter().try_for_each(|region| check("an input buffer", region.start, region.len))?;
    outputs.iter().try_for_each(|region| check("an output buffer", region.start, region.len))?;
    if overlap(&inputs, &outputs) {
        let message = "an output overlaps another buffer; give each output its own memory";
        return Err(Failure::new(Status::Overlap, message.into()));
    }
    // SAFETY: none is null or of an impossible length, all are valid by the contract, and no
    // output shares a byte with another buffer.
    unsafe {
        Ok(Buffers {
            inputs: inputs.iter().map(|r| slice::from_raw_parts(r.start, r.len)).collect(),
            outputs: (outputs.iter())
                .map(|r| slice::from_raw_parts_mut(r.start.cast_mut(), r.len))
                .collect(),
        })
    }
}

fn overlap(inputs: &[Region], outputs: &[Region]) -> bool {
    let end = |region: &Region| region.start.addr() + region.len;
    let mut sorted: List<Region> = outputs.iter().copied().filter(|r| r.len > 0).collect();
    sorted.sort_unstable_by_key(|region| region.start);
    sorted.windows(2).any(|pair| end(&pair[0]) > pair[1].start.addr())
        || inputs.iter().filter(|input| input.len > 0).any(|input| {
            let next = sorted.partition_point(|output| end(output) <= input.start.addr());
            sorted.get(next).is_some_and(|output| output.start.addr() < end(input))
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlap_agrees_with_counting_bytes() {
        let memory = [0; 6];
        let regions: Vec<Region> = (0..=6)
            .flat_map(|start| (start..=6).map(move |end| start..end))
            .map(|range| Region { len: range.len(), start: memory[range].as_ptr() })
            .collect();
        let share = |a: Region, b: Region| {
            let bytes = |region: Region| region.start.addr()..region.start.addr() + region.len;
            bytes(a).any(|byte| bytes(b).contains(&byte))
        };
        for &input in &regions {
            for &first in &regions {
                for &second in &regions {
                    let expected =
                        share(input, first) || share(input, second) || share(first, second);
                    assert_eq!(overlap(&[input, input], &[first, second]), expected);
                }
            }
        }
    }
}
