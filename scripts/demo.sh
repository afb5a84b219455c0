#!/usr/bin/env bash
# Compares OvEP with Sionna's detectors on a TR 38.901 channel. Arguments override the options.
set -euo pipefail
source "$(dirname "$0")/environment.sh"
use_environment

sionna-ovep simulate --channel umi --antennas 64 --streams 16 --modulation 16qam --snr 0:12:2 \
    --detectors ovep,ovep-robust,novep,sionna-lmmse,sionna-ep --out run "$@"
