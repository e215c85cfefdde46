#!/usr/bin/env bash
# The main job on 64-bit ARM Linux, under QEMU. Needs Debian 12.
. tests/platforms/common.sh
home=$PWD/build/arm
need qemu-aarch64-static qemu-user-static

if [ ! -e "$home/root/usr/bin/python3.11" ]; then
    # apt with a state of its own, so that this machine's is left as it is.
    mkdir -p "$home"/apt/{lists,archives}/partial && touch "$home/apt/status"
    options=(-qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o "Dir::State::lists=$home/apt/lists"
        -o "Dir::State::status=$home/apt/status" -o "Dir::Cache=$home/apt")
    apt-get "${options[@]}" update
    apt-get "${options[@]}" install -y --download-only --no-install-recommends python3.11 libstdc++6 libgomp1
    for package in "$home"/apt/archives/*.deb; do dpkg-deb -x "$package" "$home/root"; done
fi
libraries "$home/site" --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64
install_into "$home/site"

# bci starts its own Python to try a new cache file, so that too must go through QEMU.
cat > "$home/python" <<END
#!/bin/sh
export PYTHONHOME="$home/root/usr" PYTHONPATH="$home/site" PYTHONDONTWRITEBYTECODE=
exec qemu-aarch64-static -cpu neoverse-n1 -L "$home/root" -0 "$home/python" "$home/root/usr/bin/python3.11" "\$@"
END
chmod +x "$home/python"
bci() { "$home/python" -c "$START" "$@"; }

rm -rf "$home/work" && mkdir "$home/work" && cd "$home/work"
export BCI_CACHE=$PWD/cache
main_job_twice
