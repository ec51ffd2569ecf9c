//! The header that is checked in must be the one that the source generates.

use std::{env, error::Error, fs, path::Path};

#[test]
fn header_is_current() -> Result<(), Box<dyn Error>> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml"))?;
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let mut generated = Vec::new();
    builder.generate()?.write(&mut generated);

    let header = root.join("include/mscr.h");
    if env::var_os("MSCR_WRITE_HEADER").is_some() {
        fs::write(&header, &generated)?;
    }
    assert!(fs::read(header)? == generated, "the header is stale; run `make -C capi header`");
    Ok(())
}
