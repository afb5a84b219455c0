"""Speed and memory as ratios to a peer in the same run. Private: use `sionna-ovep benchmark`."""
