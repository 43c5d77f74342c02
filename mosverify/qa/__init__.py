"""Is a library sound? Physical rules, snapshots and acceptance figures."""
