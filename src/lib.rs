//! Erasure coding with the least possible repair traffic.
