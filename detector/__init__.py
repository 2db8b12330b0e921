"""The grid and the statistics, without sockets or a clock."""
