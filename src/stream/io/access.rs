//! Who may read new files.

#[cfg(not(unix))]
pub(super) use other::*;
#[cfg(unix)]
pub(super) use unix::*;

#[cfg(unix)]
mod unix {
    use std::fs::{File, Metadata, Permissions};
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};

    /// Permissions for output that are no wider than those of the file that it comes from.
    pub fn within(model: Option<&Metadata>) -> Option<Permissions> {
        Some(Permissions::from_mode(model.map_or(0o666, Metadata::mode) & 0o666 | 0o600))
    }

    /// Gives `file` the owner, the group and the mode of `model`, as far as this process may.
    pub fn inherit(file: &File, model: &Metadata) {
        let mut mode = model.mode() & if model.is_dir() { 0o3777 } else { 0o777 };
        if fchown(file, Some(model.uid()), Some(model.gid())).is_err()
            && fchown(file, None, Some(model.gid())).is_err()
        {
            // Another group gets only what everybody has.
            mode &= !0o070 | mode << 3;
        }
        // Some file systems have no modes.
        let _ = file.set_permissions(Permissions::from_mode(mode));
    }
}

#[cfg(not(unix))]
mod other {
    use std::fs::{File, Metadata, Permissions};

    pub fn within(_: Option<&Metadata>) -> Option<Permissions> {
        None
    }

    pub fn inherit(_: &File, _: &Metadata) {}
}
