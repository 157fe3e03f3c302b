"""Record what a run read and wrote in a manifest, and verify, compare and bundle runs."""
