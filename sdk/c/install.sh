#!/usr/bin/env bash
# Builds the C kit, and installs its header, libraries and pkg-config file under PREFIX.
# SIMPLANE_BUILT names a folder that already has Cargo's libsimplane_c.so and libsimplane_c.a.
set -euo pipefail
if [ $# -ne 1 ] || [[ $1 == -* ]]; then
    echo "usage: $0 PREFIX" >&2
    exit 2
fi
root=$(cd "$(dirname "$0")/../.." && pwd)
built=${SIMPLANE_BUILT:-}
if [ -z "$built" ]; then
    cargo build --release --locked --manifest-path "$root/Cargo.toml" -p simplane -p simplane-c
    built=${CARGO_TARGET_DIR:-$root/target}/release
fi

mkdir -p "$1"/{include,lib/pkgconfig}
prefix=$(cd "$1" && pwd)
install -p -m 644 "$root/sdk/c/include/simplane.h" "$prefix/include"
install -p -m 755 "$built/libsimplane_c.so" "$prefix/lib/libsimplane.so.1"
install -p -m 644 "$built/libsimplane_c.a" "$prefix/lib/libsimplane.a"
ln -sf libsimplane.so.1 "$prefix/lib/libsimplane.so"
cat > "$prefix/lib/pkgconfig/simplane.pc" <<END
prefix=${prefix// /\\ }
libdir=\${prefix}/lib
includedir=\${prefix}/include

Name: simplane
Description: Attach a C or C++ simulator to a Simplane run
Version: $(sed -n 's/^version = "\(.*\)"$/\1/p' "$root/Cargo.toml")
Cflags: -I\${includedir}
Libs: -L\${libdir} -Wl,-rpath,\${libdir} -lsimplane
Libs.private: -lpthread -ldl -lm
END
echo "installed; use it with PKG_CONFIG_PATH=$prefix/lib/pkgconfig"
