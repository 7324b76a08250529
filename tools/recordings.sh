#!/bin/sh
# Write the examples in recordings/, and their true values: `make recordings`.
set -eu
cd "$(dirname "$0")/../recordings"
simulate() { rtrest simulate --json --overwrite --rate 24000 "$@"; }
{
    simulate office_claps.flac --rt60 0.45 --seconds 12 --seed 1
    simulate classroom_speech.flac --rt60 0.8 --sound speech --snr 38 --seconds 18 --seed 2
    simulate hall_mixed.flac --rt60 2.0 --sound mixed --direct -4 --seconds 18 --seed 3
} >truth.jsonl
