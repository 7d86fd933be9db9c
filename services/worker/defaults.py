"""The worker's defaults, apart from its heavy imports so that `--help` can show them."""

# A save of about 6 kB every six minutes is 17 bytes a second: about one JSON sample every 10 s.
CHECKPOINT_INTERVAL_S = 360.0
MAX_BATTERIES = 250_000  # 12 GB with full histories
SESSION_TIMEOUT_S = 10.0  # how long the partitions of a worker that died go unserved
REBALANCE_TIMEOUT_S = 600.0  # how long the group waits for a worker's last checkpoint
BACKLOG_AFTER_S = 900.0  # an alert from a message that has lain in the input this long is no longer news
