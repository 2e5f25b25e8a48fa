# Puts Debian's Rust in use, with its unstable flags allowed, for builds that need `-Zbuild-std`.

bash .ci/install rustc-web cargo-web rust-web-src rust-web-clippy rustfmt-web lld llvm

# Debian's tools go before rustup's. Cargo looks in its own home first unless that is on the path.
export PATH=/usr/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin RUSTC_BOOTSTRAP=1
unset RUSTFLAGS CARGO_ENCODED_RUSTFLAGS
