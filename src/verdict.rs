//! What a checked decode found.

/// What the surplus sources of a checked decode say about the bytes that it rebuilt.
///
/// Sources that disagree, where the surplus is too small to tell which are wrong, give
/// [`Error::Inconsistent`](crate::Error::Inconsistent) in place of a verdict.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// There was no surplus, or none that covers every source, so the sources were trusted.
    Unchecked,
    /// The sources agree with each other.
    Agreed,
    /// Some sources are wrong, and the result was made from the rest.
    Corrected {
        /// The indices of the wrong shards, in ascending order. From a read plan it is empty if
        /// several could be to blame, and the result is the same whichever is.
        wrong: Vec<usize>,
    },
}
