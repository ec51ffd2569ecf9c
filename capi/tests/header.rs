//! The header that is checked in must be the one that the source generates.

use std::{env, error::Error, fs, path::Path};

/// cbindgen names a type by its tag if it has one. The tags must stay for programs that use them,
/// but cgo takes `enum mscr_status` for a bare integer, which is not a `C.mscr_status`.
fn with_status_typedef(header: &str) -> String {
    let (mut lines, mut in_prototype) = (String::new(), false);
    for line in header.split_inclusive('\n') {
        in_prototype |= line.starts_with("enum mscr_status ");
        // The arguments on further lines move left with the first.
        lines += if in_prototype { &line["enum ".len()..] } else { line };
        in_prototype &= !line.trim_end().ends_with(';');
    }
    lines
}

#[test]
fn header_is_current() -> Result<(), Box<dyn Error>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml"))?;
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let mut generated = Vec::new();
    builder.generate()?.write(&mut generated);
    let generated = with_status_typedef(str::from_utf8(&generated)?).into_bytes();

    let header = root.join("include/mscr.h");
    if env::var_os("MSCR_WRITE_HEADER").is_some() {
        fs::write(&header, &generated)?;
    }
    assert!(fs::read(header)? == generated, "the header is stale; run `make -C capi header`");
    Ok(())
}
