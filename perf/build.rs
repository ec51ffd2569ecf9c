//! Links the ISA-L that `perf/run` compiled.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-search=native={}/target/isa-l", env!("CARGO_MANIFEST_DIR"));
    println!("cargo::rustc-link-lib=static=isal");
}
