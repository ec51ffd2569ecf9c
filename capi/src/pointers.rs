//! From C's pointers to Rust's references, refusing whatever can be seen to be wrong.
//!
//! The caller of each function promises that a pointer which is not null is valid for its length
//! throughout `'a`, and that no other thread interferes: the header's contract.

use std::ffi::{CStr, c_char};
use std::ops::Range;
use std::slice;

use smallvec::SmallVec;

use crate::status::{Failure, Result, Status};

/// Stripes of usual widths need no allocation.
pub(crate) type List<T> = SmallVec<[T; 32]>;

/// Up to this many outputs, comparing each with every other buffer is quicker than sorting.
const MAX_COMPARED_OUTPUTS: usize = 8;

#[inline]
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
    Err(bad_pointer(name, fault))
}

#[cold]
fn bad_pointer(name: &str, fault: &str) -> Failure {
    Failure::new(Status::BadPointer, format!("{name} {fault}"))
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

/// An array where it lies. An output may overlap it, so it must not be used once one is written.
pub(crate) unsafe fn view<'a, T>(name: &str, items: *const T, count: usize) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check(name, items, count)?;
    // SAFETY: not null, aligned, of a possible length, and valid by the contract.
    Ok(unsafe { slice::from_raw_parts(items, count) })
}

/// Copies an array, so that it does not matter if an output overlaps it.
#[inline]
pub(crate) unsafe fn array<T: Copy>(name: &str, items: *const T, count: usize) -> Result<List<T>> {
    // SAFETY: the contract.
    let (items, mut list) = (unsafe { view(name, items, count)? }, List::new());
    list.try_reserve(count).map_err(|_| no_memory(count))?;
    list.extend_from_slice(items);
    Ok(list)
}

#[cold]
fn no_memory(count: usize) -> Failure {
    Failure::new(Status::OutOfMemory, format!("no memory for a list of {count} items"))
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

impl Region {
    fn span(self) -> Range<usize> {
        self.start.addr()..self.start.addr().wrapping_add(self.len)
    }

    /// One comparison, where all have the same length: if our last byte lies before the other's
    /// start, the distance wraps round to more than any two buffers hold.
    #[inline(always)]
    fn meets(self, other: Self) -> bool {
        self.len > 0
            && other.len > 0
            && (self.span().end - 1).wrapping_sub(other.start.addr()) < self.len + other.len - 1
    }

    /// An empty buffer may be null.
    fn pointer(self) -> *mut u8 {
        if self.len == 0 { std::ptr::dangling_mut() } else { self.start.cast_mut() }
    }

    /// It must have passed `check_buffers`, as an input.
    unsafe fn input<'a>(self) -> &'a [u8] {
        // SAFETY: not null, of a possible length, valid by the contract, and in no output.
        unsafe { slice::from_raw_parts(self.pointer(), self.len) }
    }

    /// It must have passed `check_buffers`, as an output, and be borrowed only once.
    unsafe fn output<'a>(self) -> &'a mut [u8] {
        // SAFETY: not null, of a possible length, valid by the contract, and in no other buffer.
        unsafe { slice::from_raw_parts_mut(self.pointer(), self.len) }
    }
}

/// The buffers of one call.
pub(crate) struct Buffers<'a> {
    pub inputs: List<&'a [u8]>,
    pub outputs: List<&'a mut [u8]>,
}

/// Borrows all buffers of a call at once. Inputs may overlap each other; an output nothing.
#[inline]
pub(crate) unsafe fn borrow<'a>(
    inputs: impl IntoIterator<Item = Region>,
    outputs: impl IntoIterator<Item = Region>,
) -> Result<Buffers<'a>> {
    let (mut read, mut written) = (List::new(), List::new());
    read.extend(inputs);
    written.extend(outputs);
    check_buffers(read.iter().copied(), written.iter().copied())?;
    let mut buffers = Buffers { inputs: List::new(), outputs: List::new() };
    // SAFETY: just checked.
    unsafe {
        buffers.inputs.extend(read.iter().map(|region| region.input()));
        buffers.outputs.extend(written.iter().map(|region| region.output()));
    }
    Ok(buffers)
}

/// How C names a whole shard, and how the codec takes the same.
pub(crate) trait Named: Copy {
    type With<B>;
    fn start(self) -> *const u8;
    fn with<B>(self, bytes: B) -> Self::With<B>;
}

impl Named for *const u8 {
    type With<B> = B;

    fn start(self) -> *const u8 {
        self
    }

    fn with<B>(self, bytes: B) -> B {
        bytes
    }
}

/// As `borrow`, for whole shards of `len` bytes, which it lends to `call`. These calls are the
/// shortest, so it builds each list once and never moves it.
#[inline(always)]
pub(crate) unsafe fn lend<'a, N: Named, R>(
    inputs: *const [N],
    outputs: *const [N],
    len: usize,
    call: impl FnOnce(&[N::With<&'a [u8]>], &mut [N::With<&'a mut [u8]>]) -> mscr::Result<R>,
) -> Result<R> {
    let region = move |shard: &N| Region { start: shard.start(), len };
    let (mut read, mut written) = (List::new(), List::new());
    // SAFETY: the arrays are views that are done with before `call`, and the buffers are checked.
    unsafe {
        let (inputs, outputs) = (&*inputs, &*outputs);
        check_buffers(inputs.iter().map(region), outputs.iter().map(region))?;
        fill(&mut read, inputs, |shard| shard.with(region(shard).input()))?;
        fill(&mut written, outputs, |shard| shard.with(region(shard).output()))?;
    }
    Ok(call(&read, &mut written)?)
}

/// `extend` for an empty list, without its test of the capacity for each item.
#[inline(always)]
fn fill<S, T>(list: &mut List<T>, items: &[S], convert: impl Fn(&S) -> T) -> Result {
    if items.len() > list.capacity() {
        list.try_reserve_exact(items.len()).map_err(|_| no_memory(items.len()))?;
    }
    let start = list.as_mut_ptr();
    // SAFETY: there is room for every item, and each is written before it is counted.
    unsafe {
        items.iter().enumerate().for_each(|(at, item)| start.add(at).write(convert(item)));
        list.set_len(items.len());
    }
    Ok(())
}

#[inline(always)]
fn check_buffers(
    inputs: impl ExactSizeIterator<Item = Region> + Clone,
    outputs: impl ExactSizeIterator<Item = Region> + Clone,
) -> Result {
    let check_one = |name: &str, region: Region| check(name, region.pointer(), region.len);
    inputs.clone().try_for_each(|region| check_one("an input buffer", region))?;
    outputs.clone().try_for_each(|region| check_one("an output buffer", region))?;
    if overlap(inputs, outputs) {
        let message = "an output overlaps another buffer; give each output its own memory";
        return Err(Failure::new(Status::Overlap, message.into()));
    }
    Ok(())
}

#[inline(always)]
fn overlap(
    inputs: impl Iterator<Item = Region> + Clone,
    mut outputs: impl ExactSizeIterator<Item = Region> + Clone,
) -> bool {
    if outputs.len() > MAX_COMPARED_OUTPUTS {
        return overlap_by_sorting(inputs.map(Region::span), outputs.map(Region::span));
    }
    while let Some(output) = outputs.next() {
        if inputs.clone().any(|input| output.meets(input))
            || outputs.clone().any(|later| output.meets(later))
        {
            return true;
        }
    }
    false
}

#[inline(never)]
fn overlap_by_sorting(
    inputs: impl Iterator<Item = Range<usize>>,
    outputs: impl Iterator<Item = Range<usize>>,
) -> bool {
    let mut sorted = List::new();
    sorted.extend(outputs.filter(|output| !output.is_empty()));
    sorted.sort_unstable_by_key(|output| output.start);
    sorted.windows(2).any(|pair| pair[0].end > pair[1].start)
        || inputs.filter(|input| !input.is_empty()).any(|input| {
            let next = sorted.partition_point(|output| output.end <= input.start);
            sorted.get(next).is_some_and(|output| output.start < input.end)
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
                    let [inputs, outputs] =
                        [[input, input], [first, second]].map(IntoIterator::into_iter);
                    assert_eq!(overlap(inputs.clone(), outputs.clone()), expected);
                    let (inputs, outputs) = (inputs.map(Region::span), outputs.map(Region::span));
                    assert_eq!(overlap_by_sorting(inputs, outputs), expected);
                }
            }
        }
    }
}
