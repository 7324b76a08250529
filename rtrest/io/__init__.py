"""Read and write the files that rtrest uses: audio, measured responses, TOML and CSV."""
