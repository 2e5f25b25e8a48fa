# Runs a cargo command on the one fully optimized build, which the searches and the stress tests share.
release() {
    CARGO_TARGET_DIR=target/sim CARGO_PROFILE_RELEASE_OVERFLOW_CHECKS=true \
        cargo "$1" --release --features sim,async-tas/remote "${@:2}"
}
